"""The ways in which artists' meshes are untidy. Each form gives a mesh, and where each clean vertex is in it."""

from collections.abc import Callable

import numpy as np

from kit.characters import Array
from srnf_core import Mesh
from srnf_core.geometry.measures import diagonal, lengths
from srnf_core.geometry.topology import half_edges, twin_half_edges

Form = tuple[Mesh, Array]


def _same(mesh: Mesh, faces: object, extra: Array | None = None) -> Form:
    points = mesh.vertices if extra is None else np.vstack([mesh.vertices, extra])
    return Mesh(points, faces), np.arange(len(mesh.vertices))  # type: ignore[arg-type]


def _some(mesh: Mesh, share: float) -> Array:
    return np.random.default_rng(1).random(len(mesh.faces)) < share


def _split(mesh: Mesh, island: Array) -> Form:
    copies, faces = np.unique(island[:, None] * len(mesh.vertices) + mesh.faces, return_inverse=True)
    original = copies % len(mesh.vertices)
    return Mesh(mesh.vertices[original], faces.reshape(-1, 3)), np.unique(original, return_index=True)[1]


def split_seams(mesh: Mesh) -> Form:
    cells = np.floor(8 * mesh.vertices[mesh.faces].mean(axis=1) / diagonal(mesh.vertices))
    return _split(mesh, np.unique(cells, axis=0, return_inverse=True)[1].ravel())


def split_faces(mesh: Mesh) -> Form:
    return _split(mesh, np.arange(len(mesh.faces)))


def polygons(mesh: Mesh) -> Form:
    """Neighbouring triangles, joined into quads and pentagons."""
    rows, owner = mesh.faces.tolist(), list(range(len(mesh.faces)))
    edges = half_edges(mesh.faces)
    for first, second in twin_half_edges(mesh.faces)[0][::2].tolist():
        ring, apex = rows[owner[first // 3]], int(mesh.faces[second // 3, (second + 2) % 3])
        if len(ring) < 5 and len(rows[second // 3]) == 3 and apex not in ring:
            ring.insert(ring.index(edges[first, 0]) + 1, apex)
            rows[second // 3], owner[second // 3] = [], owner[first // 3]
    return _same(mesh, [row for row in rows if row])


def holes(mesh: Mesh) -> Form:
    centres = mesh.vertices[mesh.faces].mean(axis=1)
    spots = centres[:: len(centres) // 7]
    return _same(mesh, mesh.faces[lengths(centres[:, None] - spots).min(axis=1) > 0.012 * diagonal(mesh.vertices)])


def handle(mesh: Mesh) -> Form:
    """A tube between two faces that lie a little apart."""
    centres = mesh.vertices[mesh.faces].mean(axis=1)
    first = int(lengths(centres - centres.mean(axis=0)).argmin())
    away = np.abs(lengths(centres - centres[first]) - 0.05 * diagonal(mesh.vertices))
    second = int((away + 1e9 * np.isin(mesh.faces, mesh.faces[first]).any(axis=1)).argmin())
    a, b = mesh.faces[first], mesh.faces[second][::-1]
    tube = [row for i, j in ((0, 1), (1, 2), (2, 0)) for row in ([a[i], a[j], b[j]], [a[i], b[j], b[i]])]
    return _same(mesh, np.vstack([np.delete(mesh.faces, [first, second], axis=0), tube]))


def fins(mesh: Mesh) -> Form:
    """Three faces on an edge."""
    a, b, c = mesh.faces[_some(mesh, 0.005)].T
    along, points = mesh.vertices[b] - mesh.vertices[a], mesh.vertices
    normal = np.cross(along, points[c] - points[a])
    tips = points[a] + along / 2 + normal * (lengths(along) / lengths(normal))[:, None] / 2
    return _same(mesh, np.vstack([mesh.faces, np.column_stack([a, b, len(points) + np.arange(len(a))])]), tips)


def doubled_faces(mesh: Mesh) -> Form:
    return _same(mesh, np.vstack([mesh.faces, mesh.faces[_some(mesh, 0.1)], mesh.faces[_some(mesh, 0.03), ::-1]]))


def zero_area_faces(mesh: Mesh) -> Form:
    a, b, _ = mesh.faces[_some(mesh, 0.02)].T
    flat = np.column_stack([a, b, len(mesh.vertices) + np.arange(len(a))])
    return _same(
        mesh, np.vstack([mesh.faces, flat, np.column_stack([a, a, b])]), (mesh.vertices[a] + mesh.vertices[b]) / 2
    )


def flipped_faces(mesh: Mesh) -> Form:
    return _same(mesh, np.where(_some(mesh, 0.3)[:, None], mesh.faces[:, ::-1], mesh.faces))


def inside_out(mesh: Mesh) -> Form:
    return _same(mesh, mesh.faces[:, ::-1])


def loose_vertices(mesh: Mesh) -> Form:
    return _same(mesh, mesh.faces, mesh.vertices[::200] + 0.02 * diagonal(mesh.vertices))


def millimetres(mesh: Mesh) -> Form:
    return Mesh(1000 * mesh.vertices + 5e4, mesh.faces), np.arange(len(mesh.vertices))


def shuffled(mesh: Mesh) -> Form:
    order = np.random.default_rng(1).permutation(len(mesh.vertices))
    return Mesh(mesh.vertices[order], np.argsort(order)[mesh.faces]), np.argsort(order)


FORMS: dict[str, Callable[[Mesh], Form]] = {
    form.__name__: form
    for form in (
        split_seams,
        split_faces,
        polygons,
        holes,
        handle,
        fins,
        doubled_faces,
        zero_area_faces,
        flipped_faces,
        inside_out,
        loose_vertices,
        millimetres,
        shuffled,
    )
}
