"""One character as a file for an engine: its takes, a clean copy on a stage of its own, and the two exporters."""
