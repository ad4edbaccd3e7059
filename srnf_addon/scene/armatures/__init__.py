"""Rigs, weights and actions."""
