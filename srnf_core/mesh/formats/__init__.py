"""One module a mesh format, each with `read` and `write`. Readers raise ValueError on damage."""
