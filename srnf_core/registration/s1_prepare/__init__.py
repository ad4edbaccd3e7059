"""Stage 1: all the work on one mesh that does not depend on what it is matched with."""
