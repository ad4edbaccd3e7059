"""One module a mesh format, each with `read` and `write`. Readers raise ValueError on damage.

A file `is_dressed` if it holds more than a bare surface. `rewrite` gives that file with a mesh's positions and normals.
"""
