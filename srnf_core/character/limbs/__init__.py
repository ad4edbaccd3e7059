"""The limb graph: a tree of chains through any body, from its volume or from its bones, with a role on each chain."""
