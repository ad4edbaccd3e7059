"""Become's copies and materials."""
