"""The search for a rough match, on stand-ins of a few hundred nodes."""
