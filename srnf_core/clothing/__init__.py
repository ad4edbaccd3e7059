"""Clothes from one body onto another."""
