"""Writes the cast as arrays, for the sections that run without Blender."""

from argparse import Namespace

import numpy as np

from kit import cast
from kit.blender.installing import leave
from kit.characters import Array
from srnf_core.support.storage import write_arrays

from .blender.close_ups import joined


def stored(options: Namespace, name: str) -> tuple[cast.Subject, Array]:
    """A character, and for a person the three poses that its own rig gives."""
    arrays = dict(np.load(options.out / "cast" / f"{name}.npz"))
    return cast.Subject(*(arrays[name] for name in cast.Subject._fields)), arrays["poses"]


def stored_keys(options: Namespace, name: str) -> dict[str, Array]:
    return dict(np.load(options.out / "cast" / f"{name}-keys.npz"))


def _facing_front(animal: cast.Subject) -> cast.Subject:
    """The measures take the head to lie towards −y, and one file has it along x."""
    way = animal.joints[animal.bone("head")] - animal.points.mean(axis=0)
    if abs(way[0]) < abs(way[1]):
        return animal
    turn = np.array([[0, -np.sign(way[0]), 0], [np.sign(way[0]), 0, 0], [0, 0, 1]])
    return animal._replace(points=animal.points @ turn, joints=animal.joints @ turn)


def run(options: Namespace) -> None:
    import bpy

    (options.out / "cast").mkdir(exist_ok=True)
    for name in f"{cast.PEOPLE} {cast.FOUR_LEGGED} {cast.DINOSAURS}".split():
        bpy.ops.wm.read_homefile(use_empty=True)
        subject = cast.subject_of(rig := cast.bring_in(bpy, options.data, name))
        if name not in cast.PEOPLE.split():
            subject = _facing_front(subject)
        poses = cast.poses(options.data).values() if name in cast.PEOPLE.split() else ()
        posed = np.array([subject.skinned(subject.bone_moves(pose)) for pose in poses])
        np.savez(options.out / "cast" / f"{name}.npz", poses=posed, **subject._asdict())
        write_arrays(options.out / "cast" / f"{name}-keys.npz", cast.key_moves(cast.pieces_of(rig)))
    for name in cast.RIGGED_GUESTS.split():
        bpy.ops.wm.read_homefile(use_empty=True)
        guest = cast.subject_of(cast.bring_in(bpy, options.data, name))
        np.savez(options.out / "cast" / f"{name}.npz", poses=np.empty(0), **guest._asdict())
    for name, kind in (("eagle", "bird"), ("dog", "fox"), ("panda", "fox")):
        bpy.ops.wm.read_homefile(use_empty=True)
        animal = cast.subject_of(cast.imported(bpy, options.data / "characters" / f"{kind}-{name}.glb"))
        np.savez(options.out / "cast" / f"{name}.npz", poses=np.empty(0), **animal._asdict())
    bpy.ops.wm.read_homefile(use_empty=True)
    pieces = cast.pieces_of(cast.standing(bpy, options.data, "gene"))
    gene = joined(pieces, 1)
    np.savez(options.out / "cast" / "gene.npz", points=gene.vertices, faces=gene.faces)
    write_arrays(options.out / "cast" / "gene-keys.npz", cast.key_moves(pieces))
    leave(0)
