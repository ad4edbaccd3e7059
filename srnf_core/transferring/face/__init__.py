"""Expressions, which need a match at close range."""
