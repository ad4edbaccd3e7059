"""The sidebar, what it remembers, and what is drawn in the viewport."""
