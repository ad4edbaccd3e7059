"""Carrying a skeleton through a match, and moving bones. A bone's *move* is (3, 4), from rest, in the world."""
