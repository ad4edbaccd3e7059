"""The measures that docs/benchmarks.md defines, for the benchmarks and the tests."""

import re
import time

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from kit.cast import Subject
from kit.characters import Array
from srnf_core import Correspondence, Mesh, Rig
from srnf_core.api.correspondence import match_of
from srnf_core.geometry.closest_points import Projector, surface_distances
from srnf_core.geometry.laplacian import graph_laplacian
from srnf_core.geometry.measures import area_normals, diagonal, face_areas, lengths, unit, vertex_areas, vertex_normals
from srnf_core.geometry.procrustes import fit_similarity
from srnf_core.geometry.skinning import forward_kinematics, linear_blend_skinning, topological_order
from srnf_core.geometry.topology import adjacency_matrix, half_edges, unique_edges
from srnf_core.inversion.vertex_basis import mesh_srnf
from srnf_core.mesh.prepared import Prepared

_FINGERS = "thumb", "index", "middle", "ring", "pinky"


def area(points: Array, faces: Array) -> float:
    return float(face_areas(points, faces).sum())


def aligned(points: Array, onto: Array) -> Array:
    return fit_similarity(points, onto).rigid()(points)


def area_ratio(frame: Array, a: Mesh, b: Mesh, time: float = 0.5) -> float:
    return area(frame, a.faces) / ((1 - time) * area(a.vertices, a.faces) + time * area(b.vertices, a.faces))


def edge_lengths(points: Array, faces: Array) -> Array:
    edges = unique_edges(half_edges(faces))
    return lengths(points[edges[:, 0]] - points[edges[:, 1]])


def edge_error(frame: Array, a: Mesh, b: Mesh, time: float = 0.5) -> float:
    """In percent."""
    blended = (1 - time) * edge_lengths(a.vertices, a.faces) + time * edge_lengths(b.vertices, a.faces)
    return float(100 * np.abs(edge_lengths(frame, a.faces) - blended).sum() / blended.sum())


def misfit(frame: Array, a: Mesh, b: Mesh, time: float = 0.5) -> float:
    line = (1 - time) * mesh_srnf(a.vertices, a.faces) + time * mesh_srnf(b.vertices, a.faces)
    return float(np.sum((mesh_srnf(frame, a.faces) - line) ** 2) / area(a.vertices, a.faces))


def pose_error(points: Array, expected: Array, rest: Array) -> float:
    """In percent of the rest shape's diagonal."""
    return float(100 * lengths(aligned(points, expected) - expected).mean() / diagonal(rest))


def surface_gap(points: Array, faces: Array, other: Mesh) -> float:
    """The mean distance between two surfaces, both ways, in percent of the second's diagonal."""
    there, back = (
        surface_distances(points, other.vertices, other.faces),
        surface_distances(other.vertices, points, faces),
    )
    return float(50 * (there.mean() + back.mean()) / diagonal(other.vertices))


def path_lengths(mesh: Mesh, starts: Array, ends: Array) -> Array:
    """Along the surface, × 100 at unit area. Paths may cut across two edges, which straightens them."""
    near = adjacency_matrix(unique_edges(half_edges(mesh.faces)), len(mesh.vertices))
    rows, columns = (near @ near + near).nonzero()
    chords = sparse.csr_matrix((lengths(mesh.vertices[rows] - mesh.vertices[columns]) + 1e-12, (rows, columns)))
    return (
        100
        * csgraph.dijkstra(chords, indices=starts)[np.arange(len(starts)), ends]
        / np.sqrt(area(mesh.vertices, mesh.faces))
    )


def match_error(match: Correspondence, own: Array, true: Array) -> float:
    """`own` and `true` are vertices that correspond. A matched point counts as its face's nearest corner."""
    return float(
        path_lengths(match.target, true, match_of(match).source_to_target.points.nearest_vertices()[own]).mean()
    )


def nearest_vertices(points: Array, among: Array) -> Array:
    return cKDTree(among).query(points)[1]


def yardstick(mesh: Mesh, repeats: int = 3) -> float:
    """Seconds."""
    count = len(mesh.vertices)
    matrix = (graph_laplacian(unique_edges(half_edges(mesh.faces)), count) + sparse.identity(count)).tocsc()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        splu(matrix).solve(np.array(mesh.vertices))
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def asymmetry(source: Array, matched: Array, target: Array) -> float:
    """In percent of the target's height, over the vertices that have a twin across x = 0."""
    mirror = np.array([-1, 1, 1])
    apart, twin = cKDTree(source).query(source * mirror)
    paired = apart < 0.004 * np.ptp(source[:, 2])
    return float(100 * lengths(matched - matched[twin] * mirror)[paired].mean() / np.ptp(target[:, 2]))


def opened_seam(subject: Subject, poses: Array) -> float:
    """In percent of the height."""
    first, second = cKDTree(subject.points).query_pairs(0.004 * subject.height, output_type="ndarray").T
    apart = subject.piece[first] != subject.piece[second]
    first, second = first[apart], second[apart]
    alike = np.abs(subject.weights[first] - subject.weights[second]).sum(axis=1) < 0.2
    first, second = first[alike], second[alike]
    before = lengths(subject.points[first] - subject.points[second])
    return float(100 * (lengths(poses[:, first] - poses[:, second]) - before).max(initial=0) / subject.height)


def share_missed(moves: Array, true: Array) -> float:
    """In percent."""
    return float(100 * lengths(moves - true).sum() / lengths(true).sum())


def legs_right(source: Subject, target: Subject, landed: Array) -> bool:
    """For animals: by most of their area, the head and each lower leg land on that same limb of the target."""

    def on(subject: Subject, pattern: str) -> Array:
        return np.array([bool(re.search(pattern, bone)) for bone in subject.bones])[subject.weights.argmax(axis=1)]

    limbs = [("Head", "Head|Neck|Ear")] + [
        (rf"({end}(Low|Foot).*|IK{end}.*|{hoof})\.{side}", rf"({end}.*|{hoof})\.{side}")
        for end, hoof in (("Front", "FF"), ("Back", "FFB"))
        for side in "LR"
    ]
    area = vertex_areas(source.points, source.faces)
    return all(np.average(on(target, whole)[landed], weights=area * on(source, end)) > 0.5 for end, whole in limbs)


def _footsteps(rest: Array, frames: Array) -> tuple[Array, Array]:
    """(feet, t - 1, 2): each sole's step between frames, in percent of the height; and whether it is down."""
    height, floor = np.ptp(rest[:, 2]), rest[:, 2].min()
    low = np.flatnonzero(rest[:, 2] < floor + 0.04 * height)
    across, along = (rest[low, axis] - (rest[low, axis].max() + rest[low, axis].min()) / 2 for axis in (0, 1))
    foot = (across > 0) + 2 * (along > 0) * (np.ptp(along) > 0.45 * height)
    steps, downs = [], []
    for own in (low[foot == number] for number in np.unique(foot)):
        lift = np.maximum(frames[1:, own, 2], frames[:-1, own, 2]) - floor
        touch = np.exp((lift.min(axis=1, keepdims=True) - lift) / (0.005 * height))
        steps.append(
            np.einsum("tk,tki->ti", touch / touch.sum(axis=1, keepdims=True), np.diff(frames[:, own, :2], axis=0))
        )
        downs.append(lift.min(axis=1) < 0.012 * height)
    return 100 * np.array(steps) / height, np.array(downs)


def planted_feet(rest: Array, frames: Array) -> Array:
    """(feet, t - 1): down, and keeping pace with the ground. A toe that is dragged forward is not planted."""
    steps, down = _footsteps(rest, frames)
    ground = np.median(steps[down], axis=0)
    return down & (lengths(steps - ground) < 0.5 * lengths(ground) + 0.1)


def foot_slide(rest: Array, frames: Array, planted: Array) -> float:
    """The most that one foot slides while it is `planted`, in percent of the height.

    A clip may walk on the spot, so the ground is taken to pass at the one steady speed that suits the soles best.
    """
    steps = _footsteps(rest, frames)[0]
    ground, worst = np.median(steps[planted], axis=0), 0.0
    for own, down in zip(steps, planted, strict=True):
        for stance in np.unique(np.cumsum(~down)[down]):
            path = np.cumsum([[0, 0], *(own - ground)[down & (np.cumsum(~down) == stance)]], axis=0)
            worst = max(worst, float(lengths(path[:, None] - path).max()))
    return worst


def astray(first: Mesh, second: Mesh) -> float:
    """In percent. With both boxes centred, the larger share of a surface that lies off the other."""
    meshes = [
        (mesh.vertices - (mesh.vertices.max(axis=0) + mesh.vertices.min(axis=0)) / 2, mesh.faces)
        for mesh in (first, second)
    ]
    far = 0.03 * np.ptp(second.vertices, axis=0).max()
    return 100 * max(
        float(np.average(surface_distances(own[0][own[1]].mean(axis=1), *other) > far, weights=face_areas(*own)))
        for own, other in (meshes, meshes[::-1])
    )


def sunk(points: Array, body: Array, faces: Array) -> Array:
    """Which points lie over a millimetre under the skin of a body in metres."""
    under = Projector(body, faces)(points, candidates=12)
    return np.einsum("ij,ij->i", points - under.sample(body), unit(under.sample(vertex_normals(body, faces)))) < -0.001


def fingers_right(source: Subject, target: Subject, landed: Array) -> float:
    """The share of the fingers' area that lands on the same finger, in percent; NaN unless both have five."""
    labels = []
    for subject in (source, target):
        named = np.array([[finger in bone.lower() for finger in _FINGERS] for bone in subject.bones])
        labels.append(np.where(named.any(axis=1), named.argmax(axis=1), -1)[subject.weights.argmax(axis=1)])
    if min(len(np.unique(own)) for own in labels) <= len(_FINGERS):
        return np.nan
    area = vertex_areas(source.points, source.faces) * (labels[0] >= 0)
    return float(100 * np.average(labels[1][landed] == labels[0], weights=area))


def web(own: Array, middle: Array, faces: Array, height: float) -> float:
    """In percent of the middle's area: faces with an edge four times its `own` length, and over 5% of the height."""
    before, now = (lengths(each[faces] - each[faces[:, [1, 2, 0]]]) for each in (own, middle))
    return float(
        100 * np.average(np.any((now > 4 * before) & (now > 0.05 * height), axis=1), weights=face_areas(middle, faces))
    )


def crumple(mesh: Mesh, shape: Array, at: Array | None = None) -> float:
    """In percent of the edges' length in this shape: those whose dihedral angle is over 60° from the mesh's own.

    Seams are welded first. With the (n,) flags `at`, only edges at those vertices count.
    """
    surface = Prepared(mesh).surface
    first, second = surface.faces[surface.neighbours.T]
    apex = (first[:, :, None] != second[:, None, :]).all(axis=2).argmax(axis=1)
    edges = surface.originals[np.take_along_axis(first, (apex[:, None] + [1, 2]) % 3, axis=1)]

    def dihedral_angles(points: Array) -> Array:
        left, right = unit(area_normals(points[surface.originals], surface.faces))[surface.neighbours.T]
        along = unit(points[edges[:, 1]] - points[edges[:, 0]])
        return np.arctan2(np.sum(np.cross(left, right) * along, axis=1), np.sum(left * right, axis=1))

    changes = np.abs((dihedral_angles(shape) - dihedral_angles(mesh.vertices) + np.pi) % (2 * np.pi) - np.pi)
    weights = lengths(shape[edges[:, 1]] - shape[edges[:, 0]]) * (1 if at is None else at[edges].any(axis=1))
    return float(100 * np.average(changes > np.pi / 3, weights=weights))


def cutting_faces(points: Array, faces: Array, piece: Array) -> Array:
    """Which faces cut a face of another piece. `piece` has a number for each vertex."""
    return _cutting(points, faces, piece[faces[:, :1]])


def self_cutting_faces(points: Array, faces: Array) -> Array:
    """Which faces cut a face with which they share no vertex."""
    return _cutting(points, faces, faces)


def _cutting(points: Array, faces: Array, tags: Array) -> Array:
    """Two faces that share one of their (m, k) tags may touch."""
    corners = points[faces]
    centres = corners.mean(axis=1)
    radii = lengths(corners - centres[:, None]).max(axis=1)
    near = cKDTree(centres).query_ball_point(centres, 2 * radii)
    first, second = np.repeat(np.arange(len(faces)), list(map(len, near))), np.concatenate(near)
    is_candidate = (tags[first, :, None] != tags[second, None, :]).all(axis=(1, 2))
    is_candidate &= lengths(centres[first] - centres[second]) < radii[first] + radii[second]
    first, second = first[is_candidate], second[is_candidate]

    def volumes(apex: Array, a: Array, b: Array, c: Array) -> Array:
        return np.sum(np.cross(a - apex, b - apex) * (c - apex), axis=1)

    cuts = np.zeros(len(first), bool)
    for piercing, pierced in ((first, second), (second, first)):
        a, b, c = corners[pierced].swapaxes(0, 1)
        for side in range(3):
            start, end = corners[piercing, side], corners[piercing, side - 1]
            around = np.array([volumes(start, end, *edge) for edge in ((a, b), (b, c), (c, a))])
            is_inside = (around > 0).all(axis=0) | (around < 0).all(axis=0)
            cuts |= is_inside & (volumes(start, a, b, c) * volumes(end, a, b, c) < 0)
    return np.isin(np.arange(len(faces)), np.concatenate([first[cuts], second[cuts]]))


def layer_cuts(outfit: Mesh, shape: Array, piece: Array) -> float:
    """In percent of the area: the faces that cut another piece in this shape, less those that do on the outfit."""
    before, after = (
        np.average(cutting_faces(points, outfit.faces, piece), weights=face_areas(points, outfit.faces))
        for points in (outfit.vertices, shape)
    )
    return float(100 * (after - before))


def animal_joint_error(own: Subject, made: Rig) -> float:
    """In percent of the height. Makers give a leg more or fewer bones, so each joint counts against the nearest."""
    legs = (f"{side}{name}" for side in ("Left", "Right") for name in ("UpLeg", "Leg", "Foot"))
    names = {"Head", *legs}
    chosen = np.array([bone.replace("Front", "") in names or "Arm" in bone for bone in made.names])
    return 100 * float(lengths(made.joints[chosen, None] - own.joints).min(axis=1).mean()) / own.height


def pose_missed(own: Rig, made: Rig, mesh: Mesh, seed: int = 0, poses: int = 4) -> float:
    """In percent: what a new rig cannot follow of random poses of a mesh's own rig, against the best rigid move."""
    assert own.weights is not None and made.weights is not None
    random = np.random.default_rng(seed)
    points = mesh.vertices
    areas = vertex_areas(points, mesh.faces) + 1e-12
    missed = unmoved = 0.0
    for _ in range(poses):
        rotations = Rotation.from_rotvec(np.radians(random.normal(0, 7, (len(own.joints), 3)))).as_matrix()
        for bone in topological_order(own.parents):
            if own.parents[bone] >= 0:
                rotations[bone] = rotations[own.parents[bone]] @ rotations[bone]
        posed = linear_blend_skinning(points, own.weights, forward_kinematics(rotations, own.joints, own.parents))
        fits = [fit_similarity(points, posed, areas * (weights + 1e-12)).rigid() for weights in made.weights.T]
        transforms = np.array([fit.matrix()[:3] for fit in fits])
        missed += float(areas @ lengths(linear_blend_skinning(points, made.weights, transforms) - posed))
        unmoved += float(areas @ lengths(fit_similarity(points, posed, areas).rigid()(points) - posed))
    return 100 * missed / unmoved
