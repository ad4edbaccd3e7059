"""Which point of one character belongs to which of another. choice.py picks the kind of match.

Lengths here are at unit area. Weights are against 1 for position.
Scores are logarithms of residuals, so 0.1 is a tenth more, and lower is better.
"""
