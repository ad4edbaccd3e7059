"""Stage 3: the winner is bent onto the target on ever finer stand-ins."""
