"""One body's motion on another's own bones."""
