"""The user's mesh, and what a job first makes of it: its repaired surface, its parts and its stand-ins."""
