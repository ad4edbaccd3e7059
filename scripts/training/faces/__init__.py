"""Training the network that finds a face's points."""
