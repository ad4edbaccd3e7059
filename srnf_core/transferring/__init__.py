"""One character's poses on another. api/transferring.py picks the route of each."""
