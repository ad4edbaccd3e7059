"""The sections on single meshes and on the paper."""
