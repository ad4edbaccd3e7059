"""The SRNF map, its differential, the bases and the optimiser. Private."""
