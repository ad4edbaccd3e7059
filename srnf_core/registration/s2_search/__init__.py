"""Stage 2: many rough starts are grown on the coarse stand-ins, and the best one wins."""
