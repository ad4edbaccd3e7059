"""The objects of a morph that arrives: copies of the targets' pieces, under an empty that holds its progress."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple, cast

import bpy
import numpy as np
from bpy.types import ID, Mesh, Object
from mathutils import Matrix

from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.morph import Role
from .. import curves
from ..armatures.bindings import helpers_of
from ..characters import Character
from ..keys import our_keys
from ..keys.timing import Timing
from ..objects import copy_properties, make_plain, mesh_of, scene, visible_collection_of
from ..reading import arrays
from ..reading.figures import Layout, transformed
from ..results import records
from ..results.records import Record
from ..rna import Versioned
from . import materials

_TIED = "ARMATURE", "MULTIRES", "PARTICLE_SYSTEM", *arrays.SIMULATING  # modifiers that are nothing without their object
_PROGRESS, PROGRESS_PATH = "progress", '["progress"]'
# Each switch, and its value for hidden. Alembic would skip the frames on which `hide_render` is on, and shift the rest.
_HIDING = {"hide_viewport": 1} | {
    f"visible_{rays}": 0 for rays in "camera shadow diffuse glossy transmission volume_scatter".split()
}
_LAYERS = 64  # that a ray may have to pass, in hair above all
_GONE = 0.997  # of the way to a neighbour


def start(source: Character, layout: Layout, name: str, timing: Timing, legs: int) -> Object:
    """The empty. It goes wherever the source goes."""
    controller = bpy.data.objects.new(name, None)
    controller[_PROGRESS] = 0.0
    records.mark_added(controller, "morph")
    controller.parent, controller.empty_display_size = source.anchor, 0.0001
    controller.matrix_parent_inverse = Matrix(np.linalg.pinv(layout.anchor).tolist())
    visible_collection_of(source.pieces[0]).objects.link(controller)
    times, values = timing.ease_over_time(np.array([0.0, 1]), np.array([0.0, legs]))
    if timing.frames:
        action, slot, held = curves.new_action(name, controller)
        curves.add_linear_keyframes(held.new(PROGRESS_PATH), timing.curve_times(times), values)
        curves.assign_action(controller.animation_data_create(), action, slot)
    else:
        curves.add_linear_keyframes(
            curves.add_driver(controller, PROGRESS_PATH, source.anchor, our_keys.SLIDER_PATH), times, values
        )
    return controller


def cast_in(
    pieces: Sequence[Object], layout: Layout, role: Role, controller: Object, knot: int, size: float, front_width: float
) -> Generator[None, None, None]:
    """Give one actor's pieces their dissolve, and hide them where that has run out.

    The `front_width` counts only if the role has a sweep.
    """
    mixer = materials.Mixer(controller, PROGRESS_PATH, knot, size, None if role.arrivals is None else front_width)
    arrivals = [] if role.arrivals is None else layout.split(role.arrivals)
    for piece, values, own_arrivals in zip_longest(pieces, layout.split(role.dissolve), arrivals):
        show_between(piece, controller, knot - _GONE, knot + _GONE)
        mixer.dress(piece, values, own_arrivals)
        yield


def show_between(piece: Object, controller: Object, first: float, last: float) -> None:
    """Let the morph's progress hide a piece outside this range, and record how to undo that."""
    switches = [name for name in _HIDING if not curves.driver_of(piece, name)]
    record = records.find(piece, "morph") or Record("morph")
    record.before |= {"hiding": {name: getattr(piece, name) for name in switches}, "slots": len(piece.material_slots)}
    records.put(piece, record)
    for name in switches:
        # FBX hides for good what the viewport hides at the export, so the first copy waits there, fully dissolved.
        start = -0.5 if name == "hide_viewport" and 0 < first < 0.5 and records.added_as(piece, "morph") else first
        curve = curves.add_driver(piece, name, controller, PROGRESS_PATH)
        curves.add_linear_keyframes(
            curve, [start - 1, start, last], [_HIDING[name], getattr(piece, name), _HIDING[name]]
        )
        for point in curve.keyframe_points:
            point.interpolation = "CONSTANT"


def hide_for_good(text: Object, controller: Object) -> None:
    """Hide a text or curve for as long as its morph exists. A mesh with the morph's keys stands in its place."""
    show_between(text, controller, -2, -1)


def allow_layers() -> list[str]:
    """Let Cycles' rays pass all the layers of a dissolved character, or they would end black. Returns what to say."""
    cycles = getattr(scene(), "cycles", None)
    if cycles is None or cycles.transparent_max_bounces >= _LAYERS:
        return []
    cycles.transparent_max_bounces = _LAYERS
    return [f"Cycles' transparent bounces are now {_LAYERS}, which the dissolve needs"]


class Drawn(NamedTuple):
    piece: Object
    mesh: Mesh  # a new one
    world: Floats
    rest: Floats  # in its own space. Generated coordinates are made from these
    subdivided: bool

    def as_it_is_drawn(self, shift: Floats) -> "Drawn":
        """Return it for a copy that has no keys, and that is moved by a (4, 4) world transform."""
        return self._replace(
            world=shift @ self.world, rest=arrays.read_property(self.mesh.vertices, "co", np.float32, 3)
        )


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
            drawn.append(Drawn(piece, mesh, world, transformed(np.linalg.inv(matrix), points), subdivided))
    return drawn


def copy_of(drawn: Sequence[Drawn], place: Floats, controller: Object, suffix: str) -> list[Object]:
    """Each piece keeps its own space, in which some textures are laid out."""
    copies, home = [], visible_collection_of(controller)
    for piece, mesh, world, rest, subdivided in drawn:
        copy = bpy.data.objects.new(f"{piece.name} {suffix}", mesh)
        home.objects.link(copy)
        copy.shape_key_clear()
        make_plain(mesh)
        copy_properties(piece, copy)
        mesh.name = copy.name
        records.mark_added(copy, "morph")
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
        if not piece.visible_get() and not controller_of(piece) and any(each.piece.visible_get() for each in drawn):
            copy.hide_set(True)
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


def put_on(rig: Object, copies: Sequence[Object], name: str) -> None:
    """The copies hang on their armature, as exporters expect."""
    rig.name = cast(ID, rig.data).name = name
    inward = np.linalg.pinv(np.array(rig.matrix_parent_inverse) @ np.array(rig.matrix_basis))
    for copy in copies:
        copy.parent, copy.matrix_parent_inverse = rig, Matrix((inward @ np.array(copy.matrix_parent_inverse)).tolist())
    for obj in (rig, *helpers_of(rig)):
        records.write(obj, [Record("morph", obj.name, added=True)])


def write_keys(
    copies: Sequence[Object],
    drawn: Sequence[Drawn],
    layout: Layout,
    keys: Iterable[Floats],
    timing: Timing,
    holder: Object,
) -> Generator[None, None, None]:
    """A copy's basis is the target at rest, so it has a key for the start too."""
    writer = our_keys.KeyWriter(Character(copies[0], tuple(copies)), "morph")
    inward = [np.linalg.inv(each.world) for each in drawn]
    for number, offsets in enumerate(keys):
        parts = zip(layout.split(layout.figure.points + offsets), inward, drawn, strict=True)
        for key in writer.add(
            f"Morph {number}", [transformed(matrix, own) - each.rest for own, matrix, each in parts]
        ).values():
            timing.play(key, number, holder)
        yield
    writer.finish(animated=True)


def controller_of(piece: Object) -> Object | None:
    """The empty whose progress hides and shows this piece."""
    driver = curves.driver_of(piece, "visible_camera")
    targets = curves.targets_of(driver) if driver else []
    return cast(Object, targets[0].id) if targets and targets[0].data_path == PROGRESS_PATH else None


def knot_of(piece: Object) -> int:
    """Return the progress at which a piece is itself. It is 0 for one that no morph hides."""
    driver = curves.driver_of(piece, "visible_camera")
    if driver is None or controller_of(piece) is None:
        return 0
    return round(driver.keyframe_points[-1].co[0] - _GONE)


def progress_of(controller: Object) -> float:
    """Return how far a morph has got on the present frame, in knots."""
    return float(arrays.evaluated(controller)[_PROGRESS])


def undress(piece: Object, record: Record) -> None:
    """Undo `cast_in`, if the record is of a morph that arrives."""
    if "hiding" not in record.before:
        return
    if piece.type == "MESH":
        materials.wear_originals(piece)
        if not record.before["slots"] and not any(slot.material for slot in piece.material_slots):
            mesh_of(piece).materials.clear()
    for name, value in record.before["hiding"].items():
        piece.driver_remove(name)
        setattr(piece, name, bool(value))
    curves.clear_if_idle(piece)


def dress_like(copy: Object, piece: Object, stored: Record) -> None:
    """Give the piece the look and the drivers that its copy in the bin has."""
    if "hiding" not in stored.before:
        return
    record = records.find(piece, "morph") or Record("morph")
    hiding = {name: getattr(piece, name) for name in stored.before["hiding"] if not curves.driver_of(piece, name)}
    records.put(piece, replace(record, before=record.before | {"hiding": hiding, "slots": len(piece.material_slots)}))
    if piece.type == "MESH":
        materials.wear_like(copy, piece)
    for driver in filter(None, (curves.driver_of(copy, name) for name in hiding)):
        curves.copy_driver(driver, piece)
