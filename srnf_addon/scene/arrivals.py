"""The objects of a morph that arrives: copies of the targets' pieces, under an empty that holds its progress."""

from collections.abc import Generator, Sequence
from typing import Any

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...srnf_core.support.types import Floats
from ...srnf_core.worker.jobs.morph import Role
from . import curves, keys, materials, reading
from .characters import ARRIVAL, BECOMING, Character
from .figures import Layout, moved
from .objects import check_version, custom, key_block, mesh_of
from .timing import Timing

FORMAT_VERSION = 1
_PROGRESS, _PROGRESS_PATH = "progress", '["progress"]'
# Each switch, and its value for hidden. Alembic would skip the frames on which `hide_render` is on, and shift the rest.
_HIDING = {"hide_viewport": 1} | {
    f"visible_{rays}": 0 for rays in "camera shadow diffuse glossy transmission volume_scatter".split()
}
_GONE = 0.997  # of the way to a neighbour


def _link_beside(obj: Object, piece: Object) -> None:
    piece.users_collection[0].objects.link(obj)


def start(source: Character, layout: Layout, name: str, timing: Timing, legs: int) -> Object:
    """The empty. It goes wherever the source goes."""
    controller = bpy.data.objects.new(name, None)
    controller[ARRIVAL], controller[_PROGRESS] = {"version": FORMAT_VERSION}, 0.0
    controller.parent, controller.empty_display_size = source.anchor, 0.0001
    controller.matrix_parent_inverse = Matrix(np.linalg.pinv(layout.anchor).tolist())
    _link_beside(controller, source.pieces[0])
    times, values = timing.eased(np.array([0.0, 1]), np.array([0.0, legs]))
    if timing.frames:
        action, slot, held = curves.new_action(name, controller)
        curves.draw(held.new(_PROGRESS_PATH), timing.curve_times(times), values)
        curves.play(controller.animation_data_create(), action, slot)
    else:
        curves.draw(curves.drive(controller, _PROGRESS_PATH, source.anchor, keys.SLIDER_PATH), times, values)
    return controller


def cast_in(pieces: Sequence[Object], role: Role, controller: Object, knot: int) -> Generator[None, None, None]:
    """Gives one actor's pieces their looks, and hides them where they have faded out."""
    mixer, corner, face = materials.Mixer(controller, _PROGRESS_PATH, knot), 0, 0
    for piece in pieces:
        corners, faces = (
            slice(corner, corner := corner + len(mesh_of(piece).loops)),
            slice(face, face := face + len(mesh_of(piece).polygons)),
        )
        mixer.dress(piece, {side: (colours[corners], solid[faces]) for side, (colours, solid) in role.looks.items()})
        own = [name for name in _HIDING if not curves.driver_of(piece, name)]
        piece[BECOMING] = {
            "version": FORMAT_VERSION,
            "controller": controller,
            "hiding": {name: getattr(piece, name) for name in own},
            "was_animated": piece.animation_data is not None,
        }
        for name in own:
            # FBX hides for good what the viewport hides at the export, so the first copy waits under the source's skin.
            first = -1.5 if name == "hide_viewport" and knot == 1 else -_GONE
            curve = curves.drive(piece, name, controller, _PROGRESS_PATH)
            curves.draw(
                curve, knot + np.array([-2, first, _GONE]), [_HIDING[name], getattr(piece, name), _HIDING[name]]
            )
            for point in curve.keyframe_points:
                point.interpolation = "CONSTANT"
        yield


def copy_of(
    target: Character, layout: Layout, drawn: Floats, place: Floats, controller: Object, *, subdivided: bool
) -> list[Object]:
    """Each piece as it is drawn. It keeps its own space, in which some textures are laid out."""
    copies = []
    for piece, points in zip(target.pieces, layout.split(drawn), strict=True):
        reader, graph = (
            reading.Reader(piece, frozenset() if subdivided else reading.SUBDIVIDING),
            bpy.context.evaluated_depsgraph_get,
        )
        with reader.posed() as shown:
            mesh = bpy.data.meshes.new_from_object(
                reading.evaluated(shown), preserve_all_data_layers=True, depsgraph=graph()
            )
        copy, world = bpy.data.objects.new(f"{piece.name} Arrival", mesh), reading.world_matrix(piece)
        copy[ARRIVAL], mesh.name = {"version": FORMAT_VERSION}, copy.name
        _link_beside(copy, controller)
        copy.shape_key_clear()
        copy.vertex_groups.clear()
        for name in list(custom(mesh).keys()):
            del mesh[name]
        for name in [each.name for each in mesh.attributes if each.name.startswith("srnf_")]:
            mesh.attributes.remove(mesh.attributes[name])
        mesh.vertices.foreach_set("co", moved(np.linalg.inv(world), points).astype(np.float32).ravel())
        # A parent's inverse can hold the shear that the object's own transform cannot.
        copy.parent, copy.matrix_parent_inverse = controller, Matrix((place @ world).tolist())
        for number, slot in enumerate(piece.material_slots[: len(mesh.materials)]):
            mesh.materials[number] = materials.original_of(slot.material)
        for modifier in (each for each in piece.modifiers if each.type == "SUBSURF" and not subdivided):
            curves.copy_fields(modifier, copy.modifiers.new(modifier.name, "SUBSURF"))
        for name in ("color", "pass_index", "visible_shadow", "visible_camera", "visible_diffuse", "visible_glossy"):
            setattr(copy, name, getattr(piece, name))
        copies.append(copy)
    return copies


def write_keys(
    copies: Sequence[Object], layout: Layout, role: Role, timing: Timing, holder: Object
) -> Generator[None, None, None]:
    """A copy's basis is the target itself, so it has a key for the start too."""
    writer = keys.KeyWriter(Character(copies[0], tuple(copies)), "morph", replace=False)
    inward = [np.linalg.inv(np.array(copy.matrix_parent_inverse)[:3, :3]).T for copy in copies]
    for number, offsets in enumerate(role.keys):
        own = [part @ matrix for part, matrix in zip(layout.split(offsets), inward, strict=True)]
        for key in writer.add(f"Morph {number}", own).values():
            timing.play(key, number, holder)
        yield


def remove(pieces: Sequence[Object]) -> None:
    """All that a morph that arrives has put on or beside these pieces of its source."""
    records: list[Any] = [custom(piece)[BECOMING] for piece in pieces if BECOMING in custom(piece)]
    for record in records:
        check_version(record, FORMAT_VERSION, pieces[0].name)
    controllers = {record.get("controller") for record in records} - {None}
    copies = [obj for each in controllers for obj in each.children if ARRIVAL in custom(obj)]
    others = [
        obj for obj in bpy.data.objects if BECOMING in custom(obj) and obj[BECOMING].get("controller") in controllers
    ]
    for piece in {*pieces, *others}:
        if record := custom(piece).get(BECOMING):
            materials.undress(piece)
            for name, value in record["hiding"].items():
                piece.driver_remove(name)
                setattr(piece, name, bool(value))
            data = piece.animation_data
            if data and not (record["was_animated"] or data.action or data.drivers or data.nla_tracks):
                piece.animation_data_clear()
            del piece[BECOMING]
    players = [curves.animation_of(block) for block in (*controllers, *filter(None, map(key_block, copies)))]
    actions, meshes = {data.action for data in players if data and data.action}, [copy.data for copy in copies]
    bpy.data.batch_remove([*copies, *controllers])
    for blocks in (meshes, actions):
        bpy.data.batch_remove([block for block in blocks if not block.users])
