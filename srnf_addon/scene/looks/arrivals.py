"""The objects of a morph that arrives: copies of the targets' pieces, under an empty that holds its progress."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain
from typing import NamedTuple, cast

import bpy
import numpy as np
from bpy.types import ID, Mesh, Object
from mathutils import Matrix

from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.morph import Role
from .. import curves, seals
from ..armatures.bindings import group_digests
from ..armatures.constraints import HELPER, helpers_of
from ..characters import ARRIVAL, BECOMING, Character
from ..keys import our_keys
from ..keys.timing import Timing
from ..objects import check_version, copy_properties, custom, deformers, home_of, key_block, make_plain, mesh_of
from ..reading import arrays
from ..reading.figures import Layout, moved
from ..relations import forget, relations
from ..rna import Versioned
from ..settings import digest
from . import materials

FORMAT_VERSION = 2
_TIED = "ARMATURE", "MULTIRES", "PARTICLE_SYSTEM", *arrays.SIMULATING  # modifiers that are nothing without their object
_PROGRESS, _PROGRESS_PATH = "progress", '["progress"]'
# Each switch, and its value for hidden. Alembic would skip the frames on which `hide_render` is on, and shift the rest.
_HIDING = {"hide_viewport": 1} | {
    f"visible_{rays}": 0 for rays in "camera shadow diffuse glossy transmission volume_scatter".split()
}
_GONE = 0.997  # of the way to a neighbour


def start(source: Character, layout: Layout, name: str, timing: Timing, legs: int) -> Object:
    """The empty. It goes wherever the source goes."""
    controller = bpy.data.objects.new(name, None)
    controller[ARRIVAL], controller[_PROGRESS] = {"version": FORMAT_VERSION}, 0.0
    controller.parent, controller.empty_display_size = source.anchor, 0.0001
    controller.matrix_parent_inverse = Matrix(np.linalg.pinv(layout.anchor).tolist())
    home_of(source.pieces[0]).objects.link(controller)
    times, values = timing.eased(np.array([0.0, 1]), np.array([0.0, legs]))
    if timing.frames:
        action, slot, held = curves.new_action(name, controller)
        curves.draw(held.new(_PROGRESS_PATH), timing.curve_times(times), values)
        curves.play(controller.animation_data_create(), action, slot)
    else:
        curves.draw(curves.drive(controller, _PROGRESS_PATH, source.anchor, our_keys.SLIDER_PATH), times, values)
    return controller


def cast_in(
    pieces: Sequence[Object], role: Role, controller: Object, knot: int, *, waits_unseen: bool = False
) -> Generator[None, None, None]:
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
            "hiding": {name: getattr(piece, name) for name in own},
            "was_animated": piece.animation_data is not None,
        }
        for name in own:
            # FBX hides for good what the viewport hides at the export, so the first copy waits under the source's skin.
            first = -1.5 if name == "hide_viewport" and knot == 1 and not waits_unseen else -_GONE
            curve = curves.drive(piece, name, controller, _PROGRESS_PATH)
            curves.draw(
                curve, knot + np.array([-2, first, _GONE]), [_HIDING[name], getattr(piece, name), _HIDING[name]]
            )
            for point in curve.keyframe_points:
                point.interpolation = "CONSTANT"
        yield


class Drawn(NamedTuple):
    piece: Object
    mesh: Mesh  # a new one
    world: Floats
    rest: Floats  # in its own space. Generated coordinates are made from these
    subdivided: bool


def drawn_meshes(target: Character, layout: Layout, *, subdivided: bool, at_rest: bool) -> list[Drawn]:
    drawn = []
    with arrays.visible(
        target.pieces, (frozenset() if subdivided else arrays.SUBDIVIDING) | ({"ARMATURE"} if at_rest else set())
    ) as objects:
        graph = bpy.context.evaluated_depsgraph_get()
        shown, rests = [obj.evaluated_get(graph) for obj in objects], layout.split(layout.figure.points)
        for piece, obj, matrix, points in zip(target.pieces, shown, layout.matrices, rests, strict=True):
            mesh = bpy.data.meshes.new_from_object(obj, preserve_all_data_layers=True, depsgraph=graph)
            world = matrix if at_rest else np.array(obj.matrix_world)
            drawn.append(Drawn(piece, mesh, world, moved(np.linalg.inv(matrix), points), subdivided))
    return drawn


def copy_of(drawn: Sequence[Drawn], place: Floats, controller: Object) -> list[Object]:
    """Each piece keeps its own space, in which some textures are laid out."""
    copies, home = [], home_of(controller)
    for piece, mesh, world, rest, subdivided in drawn:
        copy = bpy.data.objects.new(f"{piece.name} Arrival", mesh)
        home.objects.link(copy)
        copy.shape_key_clear()
        make_plain(mesh)
        copy_properties(piece, copy)
        copy[ARRIVAL], mesh.name = {"version": FORMAT_VERSION}, copy.name
        for name in [each.name for each in mesh.attributes if each.name.startswith("srnf_")]:
            mesh.attributes.remove(mesh.attributes[name])
        mesh.vertices.foreach_set("co", rest.astype(np.float32).ravel())
        # A parent's inverse can hold the shear that the object's own transform cannot.
        copy.parent, copy.matrix_parent_inverse = controller, Matrix((place @ world).tolist())
        for number, slot in enumerate(piece.material_slots[: len(mesh.materials)]):
            mesh.materials[number] = materials.original_of(slot.material)
        for modifier in piece.modifiers:
            _carry(modifier, copy, subdivided=subdivided)
        for name in ("visible_shadow", "visible_camera", "visible_diffuse", "visible_glossy"):
            setattr(copy, name, getattr(piece, name))
        copies.append(copy)
    return copies


def _carry(modifier: Versioned, copy: Object, *, subdivided: bool) -> None:
    """What a render shows, and the copy's mesh does not hold, stays a modifier."""
    is_held = modifier.show_viewport and (subdivided or modifier.type != "SUBSURF")
    finer = modifier.render_levels - modifier.levels if is_held and modifier.type == "SUBSURF" else 0
    if (is_held and finer <= 0) or not (modifier.show_render or modifier.show_viewport) or modifier.type in _TIED:
        return
    curves.copy_fields(modifier, own := cast(Versioned, copy.modifiers.new(modifier.name, modifier.type)))
    with suppress(TypeError):  # only geometry nodes have inputs, and not in every Blender
        for name, value in modifier.items():
            own[name] = value
    if is_held:
        own.levels, own.render_levels = 0, finer


def put_on(rig: Object, copies: Sequence[Object], name: str) -> list[Object]:
    """The copies hang on their armature, as exporters expect. Returns that, with its helpers."""
    rig.name = cast(ID, rig.data).name = name
    inward = np.linalg.pinv(np.array(rig.matrix_parent_inverse) @ np.array(rig.matrix_basis))
    for copy in copies:
        copy.parent, copy.matrix_parent_inverse = rig, Matrix((inward @ np.array(copy.matrix_parent_inverse)).tolist())
    for obj in (family := [rig, *helpers_of(rig)]):
        obj[ARRIVAL] = {"version": FORMAT_VERSION}
    return family


def write_keys(
    copies: Sequence[Object], drawn: Sequence[Drawn], layout: Layout, role: Role, timing: Timing, holder: Object
) -> Generator[None, None, None]:
    """A copy's basis is the target at rest, so it has a key for the start too."""
    writer = our_keys.KeyWriter(Character(copies[0], tuple(copies)), "morph", replace=False)
    inward = [np.linalg.inv(each.world) for each in drawn]
    for number, offsets in enumerate(role.keys):
        parts = zip(layout.split(layout.figure.points + offsets), inward, drawn, strict=True)
        for key in writer.add(
            f"Morph {number}", [moved(matrix, own) - each.rest for own, matrix, each in parts]
        ).values():
            timing.play(key, number, holder)
        yield
    writer.finish()


def finish(controller: Object, pieces: Sequence[Object], copies: Sequence[Object]) -> None:
    """The empty lists the pieces that it was made for. A duplicate has their record, and is not in the list."""
    made_for = {str(number): piece for number, piece in enumerate(pieces)}
    controller[ARRIVAL] = {"version": FORMAT_VERSION, "pieces": made_for}
    for obj in (controller, *copies):
        if weights := _weights(obj):
            obj[ARRIVAL]["weights"] = weights
        seals.seal(obj, *_actions(obj))


def _weights(obj: Object) -> str:
    return digest(group_digests(obj)) if obj.type == "MESH" and deformers(obj) else ""


def _actions(obj: Object) -> list[ID]:
    return [action for block in (obj, key_block(obj)) if block for action in curves.actions_of(block)]


def _made_for(controller: Object) -> list[Object]:
    return [piece for piece in controller[ARRIVAL].get("pieces", {}).values() if piece in relations().in_a_scene]


def _controllers() -> list[Object]:
    return [
        obj
        for obj in bpy.data.objects
        if obj.type == "EMPTY" and ARRIVAL in custom(obj) and HELPER not in custom(obj) and not obj.library
    ]


def _followed(piece: Object) -> set[Object]:
    drivers = (curve.driver for name in piece[BECOMING]["hiding"].keys() if (curve := curves.driver_of(piece, name)))  # noqa: SIM118
    targets = {each.targets[0].id for driver in drivers for each in driver.variables}
    return {each for each in _controllers() if each in targets}


def dressed_with(pieces: Sequence[Object]) -> list[Object]:
    """Those of these pieces that take part in a morph that arrives, and the other pieces of the same morph."""
    dressed = [piece for piece in pieces if BECOMING in custom(piece)]
    for piece in dressed:
        check_version(piece[BECOMING], FORMAT_VERSION, piece.name)
    groups = (
        [group for group in map(_made_for, _controllers()) if not set(group).isdisjoint(dressed)] if dressed else []
    )
    return [piece for piece in dict.fromkeys([*dressed, *chain(*groups)]) if BECOMING in custom(piece)]


def remove(dressed: Sequence[Object]) -> list[str]:
    """All that a morph that arrives has put on or beside its source. Returns what to tell the artist."""
    if not dressed:
        return []
    forget()
    own = [each for each in _controllers() if not set(_made_for(each)).isdisjoint(dressed)]
    # An empty outlives its source's morph while a duplicate follows it.
    outlived = [each for each in _followed(dressed[0]) if not _made_for(each)]
    notes = [note for piece in dressed for note in our_keys.make_single_user(piece)] + materials.undress(dressed)
    for piece in dressed:
        for name, value in piece[BECOMING]["hiding"].items():
            piece.driver_remove(name)
            setattr(piece, name, bool(value))
        data = piece.animation_data
        if data and not (piece[BECOMING]["was_animated"] or data.action or data.drivers or data.nla_tracks):
            piece.animation_data_clear()
        del piece[BECOMING]
    for copy in _discard(
        [_family(obj) for each in own for obj in relations().children(each) if ARRIVAL in custom(obj)]
    ):
        notes.append(seals.kept("object", copy.name))
        _disown(copy)
    for controller in own:
        controller[ARRIVAL]["pieces"] = {}
    notes += [
        f"The empty '{each.name}' is kept, since it was edited or others follow it"
        for each in _discard([[each] for each in own + outlived])
    ]
    return notes


def _family(obj: Object) -> list[Object]:
    """A copy alone, or an armature with all of ours that hangs on it."""
    return [obj, *(each for child in relations().children(obj) if ARRIVAL in custom(child) for each in _family(child))]


def _discard(families: Sequence[list[Object]]) -> list[Object]:
    """Each stays or goes as a whole. Returns the objects that must stay."""
    intact, objects = cache(seals.is_intact), list(chain(*families))
    parts = {obj: [*_actions(obj), *materials.mixed_on(obj)] for obj in objects}
    ours = {
        obj
        for obj in objects
        if intact(obj) and all(map(intact, parts[obj])) and obj[ARRIVAL].get("weights", "") in ("", _weights(obj))
    }
    ours -= seals.used_by_others(ours, [obj for each in families if len(each) > 1 for obj in each]) if ours else set()
    ours = {obj for each in families if ours.issuperset(each) for obj in each}
    staying, meshes = [obj for obj in objects if obj not in ours], [obj.data for obj in ours if obj.data]
    held = [part for obj in ours for part in parts[obj]]
    bpy.data.batch_remove(ours)
    seals.discard_unused(meshes)
    seals.discard_unused(held)
    forget()
    return staying


def _disown(copy: Object) -> None:
    """It goes on playing as it did, and is no piece of the source that it hangs under."""
    for name in (ARRIVAL, BECOMING, seals.SEAL):
        copy.pop(name, None)
    materials.disown(copy)
    if copy.data:
        copy.data.pop(our_keys.RECORD, None)
    copy.srnf_left_out = True  # type: ignore[attr-defined]


def release_deleted() -> None:
    for record in (each[ARRIVAL] for each in _controllers()):
        pieces = record.get("pieces", {}) if record["version"] == FORMAT_VERSION else {}
        for name in [name for name, piece in pieces.items() if piece not in relations().in_a_scene]:
            del pieces[name]
