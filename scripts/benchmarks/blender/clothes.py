"""A body's poses and keys on what it wears, beside Blender's Surface Deform."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from kit import cast, measures
from kit.blender import rendering
from kit.blender.staging import add_key, add_object, coordinates, paint, polygons, shown
from kit.characters import Array

from ..common import in_blender, show, timed

_ON_THE_FACE = "Brows", "Lashes", "Teeth"
_WORN = "Dress", "Overalls", "Shoes", "Hair"


def bound(bpy: Any, obj: Any, body: Any) -> Any:
    modifier = obj.modifiers.new("Follow", "SURFACE_DEFORM")
    modifier.target = body
    with bpy.context.temp_override(object=obj):
        bpy.ops.object.surfacedeform_bind(modifier=modifier.name)
    bpy.context.view_layer.update()
    return obj


def dressed(bpy: Any, options: Namespace, name: str) -> tuple[Any, dict[str, Any]]:
    bpy.ops.wm.read_homefile(use_empty=True)
    rig = cast.bring_in(bpy, options.data, name)
    return rig, {piece.name: piece for piece in cast.pieces_of(rig)}


def bare_copy(piece: Any) -> Any:
    return add_object(f"Bare {piece.name}", shown(piece, world=True), polygons(piece))


def _person(bpy: Any, options: Namespace, name: str, totals: dict[str, list[Array]]) -> None:
    rig, pieces = dressed(bpy, options, name)
    subject, body = cast.subject_of(rig), pieces["Body"]
    worn = [piece for label, piece in pieces.items() if label in _WORN]
    copies = {
        "ours": list(map(bare_copy, worn)),
        "Surface Deform": [bound(bpy, bare_copy(piece), body) for piece in worn],
    }
    rest, faces = cast.drawn(worn), np.array([triangle.vertices for triangle in body.data.loop_triangles])
    sunk_at_rest = measures.sunk(rest, shown(body, world=True), faces)

    def note(*, posed: bool) -> None:
        for piece in copies["ours"]:
            bpy.ops.srnf.transfer(source=body.name, target=piece.name)
        for label, own in copies.items():
            points = cast.drawn(own)
            totals[f"sunk {label}"].append(measures.sunk(points, shown(body, world=True), faces) & ~sunk_at_rest)
            if posed:
                totals[f"missed {label}"].append(np.array([points - rest, cast.drawn(worn) - rest]))

    for pose in cast.poses(options.data).values():
        cast.strike(rig, subject.bone_moves(pose))
        note(posed=True)
    rig.data.pose_position = "REST"
    for key in body.data.shape_keys.key_blocks[1:7]:
        key.value = 1
        note(posed=False)
        key.value = 0
    names = body.data.shape_keys.key_blocks.keys()[7:]
    for label in _ON_THE_FACE:
        copy, true = bare_copy(pieces[label]), cast.key_moves([pieces[label]])
        bpy.ops.srnf.transfer(
            source=body.name, target=copy.name, what="SHAPE_KEYS", key_names=[{"name": each} for each in names]
        )
        ours = cast.key_moves([copy])
        totals[label] += [np.array([ours[each], true.get(each, 0 * ours[each])]) for each in names]


def _weights(bpy: Any, options: Namespace, name: str) -> dict[str, list[float]]:
    """Pose errors of the garment, the shoes and the hair, against their own weights."""
    rig, pieces = dressed(bpy, options, name)
    errors, subject = defaultdict[str, list[float]](list), cast.subject_of(rig)
    for piece in (piece for label, piece in pieces.items() if label in _WORN):
        ours, theirs, true = bare_copy(piece), bare_copy(piece), cast.subject_of(rig, [piece])
        bpy.ops.srnf.transfer(source="Body", target=ours.name, what="WEIGHTS")
        modifier = theirs.modifiers.new("Weights", "DATA_TRANSFER")
        modifier.object, modifier.use_vert_data, modifier.vert_mapping = pieces["Body"], True, "POLYINTERP_NEAREST"
        modifier.data_types_verts = {"VGROUP_WEIGHTS"}
        with bpy.context.temp_override(object=theirs):
            bpy.ops.object.datalayout_transfer(modifier=modifier.name)
            bpy.ops.object.modifier_apply(modifier=modifier.name)
        for label, copy in (("ours", ours), ("Data Transfer", theirs)):
            made, moves = cast.subject_of(rig, [copy]), map(subject.bone_moves, cast.poses(options.data).values())
            misses = [measures.pose_error(made.skinned(each), true.skinned(each), subject.points) for each in moves]
            errors[label].append(float(np.mean(misses)))
    return errors


def _speed(bpy: Any, options: Namespace) -> None:
    _, pieces = dressed(bpy, options, "woman")
    body, root = pieces.pop("Body"), bpy.data.objects.new("Outfit", None)
    bpy.context.scene.collection.objects.link(root)
    keys = body.data.shape_keys.key_blocks[7:]
    for piece in pieces.values():
        bare_copy(piece).parent = root
    ours = timed(
        bpy.ops.srnf.transfer,
        source=body.name,
        target=root.name,
        what="SHAPE_KEYS",
        key_names=[{"name": key.name} for key in keys],
    )[1]
    copies = list(map(bare_copy, pieces.values()))

    def by_hand() -> None:
        for copy in copies:
            bound(bpy, copy, body)
        for key in keys:
            key.value = 1
            for copy in copies:
                with bpy.context.temp_override(object=copy):
                    bpy.ops.object.modifier_apply_as_shapekey(keep_modifier=True, modifier="Follow")
                copy.data.shape_keys.key_blocks[-1].value = 0
            key.value = 0

    show(
        f"{len(keys)} face keys onto {len(copies)} pieces",
        f"ours {ours:.1f} s, Surface Deform {timed(by_hand)[1]:.1f} s",
    )


def _built(bpy: Any, options: Namespace) -> None:
    """A blink onto the lashes, from a body whose basis is smaller and whose build is a key at 1."""
    missed = []
    for scale in (1, 0.88):
        pieces = dressed(bpy, options, "woman")[1]
        body, lashes = pieces["Body"], pieces["Lashes"]
        copy, true, drawn = bare_copy(lashes), cast.key_moves([lashes])["eyeBlinkLeft"], coordinates(body.data.vertices)
        for key in body.data.shape_keys.key_blocks:
            key.data.foreach_set("co", (coordinates(key.data) - (1 - scale) * drawn).astype(np.float32).ravel())
        add_key(body, "Build", drawn, 1)
        bpy.ops.srnf.transfer(source="Body", target=copy.name, what="SHAPE_KEYS", key_names=[{"name": "eyeBlinkLeft"}])
        missed.append(measures.share_missed(cast.key_moves([copy])["eyeBlinkLeft"], true))
    show("a blink on the lashes, share missed", f"{missed[0]:.0f}% baked, {missed[1]:.0f}% with the build as a key")


def dress_pictures(bpy: Any, options: Namespace, size: int = 320, prepare: Callable[[Any], object] = id) -> list[Array]:
    """The walk on the dress by Surface Deform and by us; then both again, with three faces on one edge of the body."""
    rig, pieces = dressed(bpy, options, "woman")
    prepare(bpy)
    subject, dress, body = cast.subject_of(rig), pieces.pop("Dress"), pieces["Body"]
    rest, faces = shown(body, world=True), polygons(body)
    tip = [rest[faces[0]].mean(axis=0) + 0.001]
    finned = add_object("Finned", np.vstack([rest, tip]), [*faces, [*faces[0][:2], len(rest)]])
    finned.hide_render, copies = True, [bare_copy(dress) for _ in range(4)]
    for copy, driver in ((copies[0], body), (copies[2], finned)):
        with suppress(RuntimeError):
            bound(bpy, copy, driver)
    show("Surface Deform binds to a body with three faces on an edge", str(copies[2].modifiers[0].is_bound))
    bpy.data.objects.remove(dress)
    cast.strike(rig, subject.bone_moves(cast.poses(options.data)["walk"]))
    posed = shown(body, world=True)
    add_key(finned, "Walk", np.vstack([posed, posed[faces[0]].mean(axis=0) + 0.001]), 1)
    for copy, driver in ((copies[1], body), (copies[3], finned)):
        bpy.ops.srnf.transfer(source=driver.name, target=copy.name)
    rendering.set_up(bpy, size, sun=True)
    rendering.aim(bpy, posed, turn=100)
    pictures = []
    for copy in copies:
        paint(copy, (0.1, 0.25, 0.7))
        copy.data.shade_smooth()
        for other in copies:
            other.hide_render = other != copy
        pictures.append(rendering.picture(bpy))
    return pictures


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    totals = defaultdict[str, list[Array]](list)
    for name in cast.A_POSED:
        _person(bpy, options, name, totals)
    for label in ("ours", "Surface Deform"):
        missed, sunk = (
            measures.share_missed(*np.concatenate(totals[f"missed {label}"], axis=1)),
            np.concatenate(totals[f"sunk {label}"]),
        )
        show(f"garment, shoes and hair, {label}", f"share missed {missed:.2f}%, newly sunk {100 * sunk.mean():.2f}%")
    missed_by = {label: measures.share_missed(*np.concatenate(totals[label], axis=1)) for label in _ON_THE_FACE}
    missed_by["together"] = measures.share_missed(
        *np.concatenate([each for label in _ON_THE_FACE for each in totals[label]], axis=1)
    )
    show("face keys, share missed", ", ".join(f"{label.lower()} {value:.0f}%" for label, value in missed_by.items()))
    errors = [_weights(bpy, options, name) for name in cast.A_POSED]
    for label in errors[0]:
        show(f"weights alone, {label}: pose error", str(np.round([each[label] for each in errors], 3).tolist()))
    _built(bpy, options)
    _speed(bpy, options)
    rendering.save_sheet(bpy, options.out / "dress.png", [dress_pictures(bpy, options)])
