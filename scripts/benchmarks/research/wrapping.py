"""Wrap on scans whose true shape is known, beside MeshMonk and trimesh's Amberg, which get the true alignment."""

from argparse import Namespace
from collections import defaultdict

import numpy as np
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit import measures
from kit.characters import Array
from kit.primitives import subdivided
from kit.scans import another_person, scan_of
from srnf_core.geometry.measures import lengths
from srnf_core.geometry.procrustes import fit_similarity
from srnf_core.geometry.topology import submesh

from ..common import peak_memory, show, summary, timed

_UPRIGHT = 10 * np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # to millimetres with z up
_FACE, _WITH_EARS, _SKIN = 6706, 9409, 11_248  # ICT's first so many vertices
_PEOPLE = range(10, 16)  # seeds that were not tuned on
_WITH_AMBERG = 2  # of them, since it is slow
_BODIES = (0, 5), (3, 20), (12, 7), (17, 22)
_ANIMALS = ("cat", "02"), ("cat", "07"), ("lion", "03"), ("lion", "08")


def _meshmonk(template: srnf.Mesh, scan: srnf.Mesh) -> Array:
    import meshmonk

    features = [
        meshmonk.features_from_vertices(mesh.vertices.astype(np.float32), mesh.faces.astype(np.int32))
        for mesh in (template, scan)
    ]
    result = meshmonk.pyramid_register(
        floating_features=features[0],
        target_features=features[1],
        floating_faces=template.faces.astype(np.int32),
        target_faces=scan.faces.astype(np.int32),
    )
    return np.array(result.aligned_features[:, :3])


def _amberg(template: srnf.Mesh, scan: srnf.Mesh) -> Array:
    import trimesh

    meshes = [
        trimesh.Trimesh(np.array(mesh.vertices), np.array(mesh.faces), process=False) for mesh in (template, scan)
    ]
    return trimesh.registration.nricp_amberg(*meshes, use_faces=False)


def _heads(head: srnf.Mesh, identity: Array) -> None:
    figures = defaultdict[str, list[float]](list)
    skin_faces = submesh(head.faces, np.arange(len(head.vertices)) < _SKIN)[0]
    for number, seed in enumerate(_PEOPLE):
        true = another_person(head.vertices, identity, seed)
        scan = scan_of(true, skin_faces, 30_000, 0.1, seed)
        wrapped, seconds = timed(srnf.wrap, head, scan)
        figures["whole faces: wrap error, mm"].append(lengths(wrapped.vertices - true)[:_FACE].mean())
        figures["  seconds"].append(seconds)
        figures["  crumple, %"].append(measures.crumple(head, wrapped.vertices))
        aligned = srnf.Mesh(fit_similarity(head.vertices[:_SKIN], true[:_SKIN])(head.vertices[:_SKIN]), skin_faces)
        for name, peer in (("MeshMonk", _meshmonk), ("Amberg", _amberg))[: 2 if number < _WITH_AMBERG else 1]:
            points, seconds = timed(peer, aligned, scan)
            figures[f"{name}: wrap error, mm"].append(lengths(points - true[:_SKIN])[:_FACE].mean())
            figures[f"  {name}'s seconds"].append(seconds)

        true = true @ Rotation.random(None, seed).as_matrix()
        has_skull = number % 2
        scan = scan_of(
            true, skin_faces if has_skull else skin_faces[(skin_faces < _WITH_EARS).all(axis=1)], 30_000, 0.1, seed
        )
        points = srnf.wrap(head, scan).vertices
        figures["rotated, half with no skull: wrap error, mm"].append(lengths(points - true)[:_FACE].mean())
        figures["  from the scan, mm"].append(
            measures.surface_distances(points[:_FACE], scan.vertices, scan.faces).mean()
        )
        if not has_skull:
            figures["  the missing skull, mm"].append(lengths(points - true)[_WITH_EARS:_SKIN].mean())
    for name, values in figures.items():
        show(name, summary(values))


def _other_shapes(options: Namespace) -> dict[str, list[tuple[srnf.Mesh, Array]]]:
    """Templates, each with the true places of its vertices on another shape."""
    arrays = np.load(options.data / "bodies" / "bodies.npz")
    shapes = arrays["vertices"].astype(float)
    bodies = [(srnf.Mesh(shapes[first], arrays["quads"]), shapes[second]) for first, second in _BODIES]
    body = bodies[0][0]
    on_hand = lengths(body.vertices - body.vertices[body.vertices[:, 0].argmax()]) < 0.13 * np.ptp(body.vertices)
    hand_faces = submesh(body.faces, on_hand)[0]
    hands = [(srnf.Mesh(template.vertices[on_hand], hand_faces), true[on_hand]) for template, true in bodies]

    def pair(folder: str, template: str, other: str) -> tuple[srnf.Mesh, Array]:
        return srnf.load(options.data / folder / template), srnf.load(options.data / folder / other).vertices

    animals = [pair("cat-lion", f"{kind}-reference.obj", f"{kind}-{pose}.obj") for kind, pose in _ANIMALS]
    names = sorted(path.name for path in (options.data / "two-groups" / "meshes").iterdir())
    bones = [pair("two-groups/meshes", names[0], name) for name in names[5::8]]
    return {"bodies": bodies, "hands": hands, "animals in another pose": animals, "bones": bones}


def _others(options: Namespace) -> None:
    for kind, pairs in _other_shapes(options).items():
        errors, crumples = [], []
        for template, true in pairs:
            size = np.ptp(true, axis=0).max()
            points = srnf.wrap(template, scan_of(true, template.faces, 30_000, 2e-4 * size)).vertices
            errors.append(100 * lengths(points - true).mean() / size)
            crumples.append(measures.crumple(template, points))
        show(f"{kind}: wrap error, % of the longest side", summary(errors))
        show("  crumple, %", summary(crumples))


def _huge(head: srnf.Mesh, identity: Array) -> str:
    true = another_person(head.vertices, identity, 0)
    points, faces = subdivided(true[:_SKIN], submesh(head.faces, np.arange(len(true)) < _SKIN)[0], 3)
    points, more = subdivided(points, faces[: (2_000_000 - len(faces)) // 3])
    scan = srnf.Mesh(points, np.vstack([faces[len(more) // 4 :], more]))
    wrapped, seconds = timed(srnf.wrap, head, scan)
    return f"{len(scan.faces):,} faces: {lengths(wrapped.vertices - true)[:_FACE].mean():.1f} mm in {seconds:.0f} s"


def run(options: Namespace) -> None:
    neutral, identity = (
        srnf.load(options.data / "face" / f"{name}.obj") for name in ("generic_neutral_mesh", "identity000")
    )
    head = srnf.Mesh(neutral.vertices @ _UPRIGHT, neutral.faces, name="head")
    _heads(head, identity.vertices @ _UPRIGHT)
    _others(options)
    show("a huge scan", "{}, and {:.0f} MB".format(*peak_memory(_huge, head, identity.vertices @ _UPRIGHT)))
