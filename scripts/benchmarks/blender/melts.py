"""Melts beside a blend of the two fields with no warp, and a sweep beside a plain Become."""

import resource
from argparse import Namespace
from typing import Any

import numpy as np

import srnf_core as srnf
from kit import cast, measures
from kit.blender.staging import add_letters, polygons, shown
from kit.characters import Array
from srnf_core.geometry.measures import signed_volume
from srnf_core.geometry.topology import components, half_edges
from srnf_core.mesh.prepared import Prepared
from srnf_core.morphing.melting.fields import Solid, signed_distance
from srnf_core.morphing.melting.surface_nets import surface_nets

from ..common import in_blender, show, timed

PAIRS = "CAT MOUSE", "R 8", "torus cone", "torus monkey"
_SWEEPS = "woman knight", "king sintel"


def add_shape(bpy: Any, name: str) -> Any:
    """One of Blender's primitives, or else a word."""
    if f"primitive_{name}_add" not in dir(bpy.ops.mesh):
        return add_letters(name)
    getattr(bpy.ops.mesh, f"primitive_{name}_add")()
    return bpy.context.object


def mesh_of(bpy: Any, obj: Any, frame: int) -> srnf.Mesh:
    points = shown(obj, frame, world=True)
    return srnf.Mesh(points, polygons(obj.evaluated_get(bpy.context.evaluated_depsgraph_get())))


def unwarped(ends: list[srnf.Mesh], share: float, voxels: int = 120) -> srnf.Mesh | None:
    """The plain blend of two fields, as VDB's morph makes it, or None if nothing is left of it."""
    both = np.vstack([mesh.vertices for mesh in ends])
    pitch = np.ptp(both, axis=0).max() / voxels
    corner = both.min(axis=0) - 4.3 * pitch
    shape = tuple((np.ptp(both, axis=0) / pitch + 10).astype(int))
    fields = []
    for mesh in ends:
        solid = Solid(Prepared(mesh))
        fields.append(signed_distance(solid.with_lids((mesh.vertices - corner) / pitch), solid.faces, shape).values)
    vertices, quads = surface_nets((1 - share) * fields[0] + share * fields[1])
    return srnf.Mesh(corner + pitch * vertices, quads) if len(quads) else None


def _volume(mesh: srnf.Mesh | None) -> float:
    return abs(signed_volume(mesh.vertices - mesh.vertices.mean(axis=0), mesh.faces)) if mesh else 0.0


def _pieces(mesh: srnf.Mesh | None) -> int:
    return int(components(half_edges(mesh.faces), len(mesh.vertices)).max()) + 1 if mesh else 0


def _melt(bpy: Any, options: Namespace, pair: str) -> None:
    bpy.ops.wm.read_homefile(use_empty=True)
    source, target = (add_shape(bpy, name) for name in pair.split())
    ends = [mesh_of(bpy, obj, 1) for obj in (source, target)]
    path = (options.out / "melt.blend").resolve()
    bpy.ops.wm.save_as_mainfile(filepath=str(path), compress=False)
    size = path.stat().st_size
    seconds = timed(bpy.ops.srnf.morph, source=source.name, target=target.name, melt=True)[1]
    bpy.ops.wm.save_as_mainfile(filepath=str(path), compress=False)
    frames = [mesh_of(bpy, bpy.data.objects[f"{source.name} Melt"], frame) for frame in range(2, 25)]
    middle, plain = frames[11], unwarped(ends, 0.5)
    volumes = np.array([_volume(mesh) for mesh in (ends[0], *frames, ends[1])]) / np.mean(list(map(_volume, ends)))
    cuts = measures.self_cutting_faces(middle.vertices, middle.faces).mean()
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
    show(
        pair.replace(" ", " to "),
        f"{seconds:.1f} s, at most {memory:.0f} MB, {(path.stat().st_size - size) / 1e6:.0f} MB of file",
    )
    show("  half-way", f"{cuts:.2%} of the faces cut others, volume {volumes[12]:.3f}, {_pieces(middle)} pieces")
    show("  with no warp", f"volume {2 * _volume(plain) / sum(map(_volume, ends)):.3f}, {_pieces(plain)} pieces")
    show("  the volume's largest second difference", f"{np.abs(np.diff(volumes, 2)).max():.3f}")


def _sweep(bpy: Any, options: Namespace, pair: str) -> None:
    bpy.ops.wm.read_homefile(use_empty=True)
    subjects = [cast.subject_of(cast.bring_in(bpy, options.data, name)) for name in pair.split()]
    source = subjects[0]
    meshes = [srnf.Mesh(subject.points, subject.faces) for subject in subjects]
    match = srnf.register(meshes[0], meshes[1])
    for name, start in (("plain", None), ("swept", source.joints[source.bone("hand.L")])):
        frames = srnf.morph(meshes[0], meshes[1], steps=6, become=True, correspondence=match, sweep=start)
        shapes = [(mesh, shape) for mesh, own in zip(meshes, frames, strict=True) for shape in own]
        crumple = max(measures.crumple(mesh, shape) for mesh, shape in shapes)
        web = max(measures.web(mesh.vertices, shape, mesh.faces, source.height) for mesh, shape in shapes)
        show(f"{pair.replace(' ', ' to ')}, {name}", f"crumple {crumple:.2f}%, web {web:.2f}% on the worst frame")
    for role in ("forearm.L", "shin.R"):
        faces = source.faces[source.weights[source.faces[:, 0], source.bone(role)] > 0.8]
        first, third, last = (measures.edge_lengths(frames[0][step], faces) for step in (0, 2, 6))
        show(f"  a third of the way, {role} has done", f"{_share_done(first, third, last):.0%}")


def _share_done(first: Array, now: Array, last: Array) -> float:
    return float((now - first) @ (last - first) / ((last - first) @ (last - first)))


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    for pair in PAIRS:
        _melt(bpy, options, pair)
    for pair in _SWEEPS:
        _sweep(bpy, options, pair)
