"""A rig as game engines take it: one tree under one root, with the names that each expects."""
