"""The data, the network and the loop that make srnf_core/character/anatomy.npz."""
