"""One module for each mesh format. All have the same four functions.

read(data, label)
    Returns the (n, 3) vertices and the `Polygons` in a file's bytes, or raises ValueError if they are damaged.
    `label` names the file in the error for a mesh that is too large.
write(mesh)
    Returns the bytes of a file with the bare surface.
has_extra_data(data)
    Tells whether a file holds more than a bare surface, such as UVs, colours or arrays.
rewrite(original, mesh)
    Returns such a file with the positions and normals of `mesh`, and all else as it was.
"""
