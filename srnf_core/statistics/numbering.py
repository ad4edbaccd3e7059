"""Meshes with the same faces whose numbering is turned on one of them, as SPHARM-PDM sometimes leaves it."""

import numpy as np
from scipy.linalg import orth
from scipy.spatial import cKDTree

from ..character.character import Character
from ..geometry.closest_points import Projector
from ..geometry.measures import lengths, principal_axes, vertex_areas, vertex_normals
from ..geometry.procrustes import fit_similarity
from ..geometry.sampling import systematic_sample
from ..matching.coarse.shape import Shape
from ..matching.whole import match_shapes
from ..mesh.model import Mesh, label_of, share_faces, with_vertices
from ..mesh.prepared import Prepared
from ..support.errors import warn
from ..support.progress import listening
from ..support.types import Floats

_SAMPLES, _CANDIDATES = 300, 12  # vertices; and the shapes among which the most typical is sought
_FAR = 2.5  # times the usual misfit, from which a shape is looked at
_BETTER = 0.5  # of its misfit, that another numbering may leave
_HALF_TURNS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
_ICP_STEPS, _SLIDES = 12, 40
_NORMAL = 0.02  # weight, of the size


def _misfit(points: Floats, typical: Floats) -> float:
    return float(lengths(fit_similarity(points, typical)(points) - typical).mean())


def _misfit_in_any_numbering(points: Floats, typical: Floats, whole: cKDTree) -> float:
    """By rigid ICP (Besl and McKay, 1992) from the axes of inertia. It is quick, and spares most shapes a match."""
    even, best = np.ones(len(points)), np.inf
    own = fit_similarity(points, typical).scale * (points - points.mean(axis=0)) @ principal_axes(points, even)
    for signs in _HALF_TURNS:
        laid = (signs * own) @ principal_axes(typical, even).T + typical.mean(axis=0)
        for _ in range(_ICP_STEPS):
            apart, near = whole.query(laid)
            laid = fit_similarity(laid, whole.data[near]).rigid()(laid)
        best = min(best, apart.mean())
    return best


def _slid_to_the_usual(points: Floats, mesh: Mesh, usual: list[Floats]) -> Floats:
    """A match slides in its own way, which would be a mode. An active shape model (Cootes and others, 1995) of the
    `usual` shapes puts the points where their numbering would, and on the mesh's own vertices if it all but does.
    """
    shapes = np.array([fit_similarity(each, usual[0])(each) for each in usual])
    mean = shapes.mean(axis=0)
    modes = orth((shapes - mean).reshape(len(shapes), -1).T, 1e-6)
    projector = Projector(mesh.vertices, mesh.faces, normal_weight=_NORMAL * np.ptp(mesh.vertices, axis=0).max())
    for _ in range(_SLIDES):
        place = fit_similarity(points, mean)
        model = place.inverse()(mean + (modes @ (modes.T @ (place(points) - mean).ravel())).reshape(-1, 3))
        points = (onto := projector(model, vertex_normals(model, mesh.faces))).sample(mesh.vertices)
    nearest = onto.nearest_vertices()
    return mesh.vertices[nearest] if len(np.unique(nearest)) == len(nearest) else points


def in_one_numbering(meshes: list[Mesh]) -> tuple[list[Mesh], dict[int, float]]:
    """Those that are turned against the most are matched afresh. Also gives the confidence of each of those."""
    alike = [number for number, mesh in enumerate(meshes) if share_faces(meshes[0], mesh)]
    if len(alike) < 3:
        return meshes, {}
    mass = vertex_areas(meshes[0].vertices, meshes[0].faces)
    chosen = systematic_sample(mass + 1e-300, _SAMPLES)
    samples = {number: meshes[number].vertices[chosen] for number in alike}
    few = alike[:: -(-len(alike) // _CANDIDATES)]
    typical = min(
        few, key=lambda own: float(np.median([_misfit(samples[each], samples[own]) for each in few if each != own]))
    )
    misfits = {number: _misfit(samples[number], samples[typical]) for number in alike if number != typical}
    far = _FAR * np.quantile(list(misfits.values()), 0.3) + 1e-3 * np.ptp(samples[typical], axis=0).max()
    meshes, found, reference = list(meshes), {}, meshes[typical]
    for number, misfit in misfits.items():
        if (
            misfit < far
            or _misfit_in_any_numbering(samples[number], samples[typical], cKDTree(reference.vertices))
            > _BETTER * misfit
        ):
            continue
        with listening(None):
            own, other = (Shape(Character(Prepared(each))) for each in (reference, meshes[number]))
            match = match_shapes(own, other, np.empty((0, 2), int))
        points = match.there.onto.sample(meshes[number].vertices)
        if _misfit(points[chosen], samples[typical]) < _BETTER * misfit:
            usual = [meshes[each].vertices for each in few if misfits.get(each, 0) < far]
            meshes[number] = with_vertices(meshes[number], _slid_to_the_usual(points, meshes[number], usual))
            found[number] = match.confidence
    if names := ", ".join(label_of(meshes[number]) for number in found):
        warn(
            f"These have the faces of the others, but their numbering is turned, so they were matched afresh: {names}."
        )
    return meshes, found
