"""The sidebar."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, Literal, TypeVar, cast

import bpy
from bpy.types import Context, Key, UILayout

from ...srnf_core.support.limits import DOUBTFUL
from ..operators.job import Run
from ..operators.match import painted
from ..operators.options import AS_KEYS
from ..operators.several import group_members
from ..scene import characters, relations
from ..scene.armatures import bindings
from ..scene.characters import Character
from ..scene.keys import our_keys
from ..scene.objects import custom, key_block, settings, shape_keys
from ..scene.pairs import FIT_WORDS, Pair
from ..scene.reading.left_behind import left_behind, second_armatures
from ..scene.results import bin
from ..scene.results.listing import results_on
from ..scene.rna import Declared
from . import bone_list

_MOST_ROWS = 12
_RESULT_ICONS: dict[str, Literal["ARMATURE_DATA", "ACTION", "MOD_CLOTH"]] = {
    "clothes": "MOD_CLOTH",
    "rig": "ARMATURE_DATA",
    "own_rig": "ARMATURE_DATA",
    "action": "ACTION",
}
_RANGE, _AS_KEYS = (
    ("frame_start", "frame_end"),
    ("strength", "to_selected", "align_rest", "fit", "method"),
)
_MORPH_MODES = {"KEYS": "The source takes the target's shape", "BECOME": "It ends as the target, with its look"}
# For each kind of transfer: its button, the choices that it shows, and those that are folded away.
_TRANSFERS: dict[str, tuple[str, tuple[str, ...], tuple[str, ...]]] = {
    "POSE": ("Transfer Pose", (), _AS_KEYS),
    "SHAPE_KEYS": ("Transfer Shape Keys", ("sliders",), ("overwrite", *_AS_KEYS)),
    "ANIMATION": ("Transfer Animation", (), _AS_KEYS),
    "RIG": ("Transfer Rig", ("all_actions",), ("overwrite", "influences", "fit")),
    "ACTION": ("Transfer Action", ("all_actions", "root_motion", "contacts"), ("strength", "to_selected", "fit")),
    "CLOTHES": ("Transfer Clothes", ("ease",), ("sliders", "influences")),
    "WEIGHTS": ("Transfer Weights", (), ("overwrite", "influences")),
}


def _button(
    layout: UILayout, operator: str, chosen: Declared, *, leave_out: tuple[str, ...] = (), **look: Any
) -> Declared:
    """A button that hands the panel's choices to an operator."""
    row = layout.row()
    row.scale_y, row.enabled = 1.3, Run.current is None
    call: Declared = row.operator(operator, **look)
    for field in call.bl_rna.properties:
        name = field.identifier
        if name in ("rna_type", "source", "target", *leave_out) or not hasattr(chosen, name):
            continue
        if field.type == "COLLECTION":
            for entry in getattr(chosen, name):
                getattr(call, name).add().name = entry.name
        else:
            setattr(call, name, getattr(chosen, name))
    return call


def _name_list(
    layout: UILayout, chosen: Declared, which: str, among: tuple[bpy.types.bpy_struct, str], text: str
) -> None:
    for index, entry in enumerate(getattr(chosen, which)):
        row = layout.row(align=True)
        row.prop_search(entry, "name", *among, text="")
        call: Declared = row.operator("srnf.edit_list", text="", icon="X")
        call.which, call.remove = which, index
    layout.operator("srnf.edit_list", text=text, icon="ADD").which = which


def _ticks(layout: UILayout, chosen: Declared, source: Character | None) -> list[str]:
    """A box for each of the source's pieces. Returns those that are ticked."""
    column, names = layout.column(align=True), [piece.name for piece in source.pieces] if source else []
    column.label(text="Tick what to put on the target:" if len(names) > 1 else "Pick a dressed character first")
    for name in names if len(names) > 1 else ():
        row, icon = column.row(), "CHECKBOX_HLT" if name in chosen.pieces else "CHECKBOX_DEHLT"
        row.alignment = "LEFT"
        call: Declared = row.operator(
            "srnf.tick_piece", text=name, icon=cast(Declared, icon), emboss=False, translate=False
        )
        call.name = name
    return [name for name in names if name in chosen.pieces]


def _fields(layout: UILayout, chosen: Declared, *names: str) -> None:
    column = layout.column()
    column.use_property_split, column.use_property_decorate = True, False
    for name in names:
        column.prop(chosen, name)


def _fold(layout: UILayout, name: str, text: str) -> UILayout | None:
    """A section that starts closed, or None while it is."""
    header, body = cast(tuple[UILayout, UILayout], layout.panel(f"srnf_{name}", default_closed=True))
    header.label(text=text)
    return body


class _Sidebar:
    bl_space_type: Declared = "VIEW_3D"
    bl_region_type: Declared = "UI"
    bl_category = "SRNF"
    layout: UILayout


_Panel = TypeVar("_Panel")


def _drawing(draw: Callable[[_Panel, Context], None]) -> Callable[[_Panel, Context], None]:
    # Blender counts the arguments of `draw`, so the wrapper spells them out.
    def wrapper(self: _Panel, context: Context) -> None:
        with relations.frozen():
            draw(self, context)

    return wrapper


def _keyed(character: Character | None) -> Key | None:
    """The keys of the piece that has the most, to choose names from."""
    return (
        key_block(max(character.pieces, key=lambda piece: len(shape_keys(piece))))
        if character and character.pieces
        else None
    )


class SRNF_PT_main(_Sidebar, bpy.types.Panel):
    bl_label = "Elastic Shapes"

    @_drawing
    def draw(self, context: Context) -> None:
        layout, pair = self.layout, characters.panel_pair()
        row = layout.row()
        column = row.column()
        for role, character in zip(("source", "target"), pair, strict=True):
            name = f"{role}_collection" if getattr(settings(), f"{role}_collection") else role
            column.prop(settings(), name, placeholder=character.name if character else "Click a character")
        row.operator("srnf.swap", text="", icon="UV_SYNC_SELECT")
        layout.prop(settings(), "whole_characters")
        body = _fold(
            layout,
            "pieces",
            "Pieces" + (f": {len(pair[0].pieces)} and {len(pair[1].pieces)}" if pair[0] and pair[1] else ""),
        )
        if body:
            self._pieces(body, pair)
        if Run.current:
            fraction, label = Run.current.progress()
            layout.progress(factor=fraction, text=f"{label} (Esc cancels)")
        for character in filter(None, dict.fromkeys(pair)):
            skipped = [what for what, _ in left_behind(character)]
            for what in skipped[:_MOST_ROWS]:
                layout.label(text=f"Left out: {what}", icon="ERROR", translate=False)
        for character in filter(None, dict.fromkeys(pair)):
            self._results(layout, character)

    @staticmethod
    def _results(layout: UILayout, character: Character) -> None:
        if not (found := results_on(character.root)):
            return
        column = layout.box().column(align=True)
        column.enabled = Run.current is None
        column.label(text=f"Results on {character.name}", translate=False)
        for result in list(found)[:_MOST_ROWS]:
            kind, name = result
            row = column.row()
            row.label(text=result.label, icon=_RESULT_ICONS.get(kind, "SHAPEKEY_DATA"), translate=not name)
            call: Declared = row.operator("srnf.remove_result", text="", icon="X", emboss=False)
            call.object, call.what, call.name = character.name, kind.upper(), name
        column.operator("srnf.remove_result", icon="TRASH").object = character.name

    @staticmethod
    def _pieces(layout: UILayout, pair: Sequence[Character | None]) -> None:
        for character in pair:
            if character and not character.alone:
                column = layout.column(align=True)
                column.label(text=character.name, translate=False)
                for piece in (piece for piece in characters.members(character.root) if characters.is_shown(piece)):
                    column.prop(piece, "srnf_left_out", text=piece.name, invert_checkbox=True, translate=False)
        layout.label(text="Or pick collections:")
        _fields(layout, settings(), "source_collection", "target_collection")


class SRNF_PT_bin(_Sidebar, bpy.types.Panel):
    bl_label = "Bin"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(relations.relations().bin)

    @_drawing
    def draw(self, context: Context) -> None:
        column, entries = self.layout.column(align=True), bin.entries()
        column.enabled = Run.current is None
        self._rows(column, entries[:_MOST_ROWS])
        if len(entries) > _MOST_ROWS and (older := _fold(column, "bin_older", f"{len(entries) - _MOST_ROWS} older")):
            self._rows(older.column(align=True), entries[_MOST_ROWS:])
        column.separator()
        column.operator("srnf.empty_bin", icon="TRASH")

    @staticmethod
    def _rows(column: UILayout, entries: Sequence[bin.Entry]) -> None:
        for character, group in groupby(entries, key=lambda entry: entry.stored["character"]):
            column.label(text=f"From {character}", translate=False)
            for entry in group:
                row, result = column.row(), entry.result
                row.label(text=result.label, icon=_RESULT_ICONS.get(result.kind, "SHAPEKEY_DATA"), translate=False)
                call: Declared = row.operator("srnf.restore_result", text="", icon="LOOP_BACK")
                call.name = entry.collection.name


class SRNF_PT_morph(_Sidebar, bpy.types.Panel):
    bl_label = "Morph"

    @_drawing
    def draw(self, context: Context) -> None:
        layout, chosen, source = self.layout, settings().morph, characters.panel_pair()[0]
        layout.prop(chosen, "mode", expand=True)
        layout.label(text=_MORPH_MODES[chosen.mode])
        layout.prop(chosen, "control", expand=True)
        if chosen.control == "KEYFRAMES":
            _fields(layout, chosen, "frame_start", "frame_end")
        has_keys = _keyed(source)
        more = _fold(layout, "morph_more", "Advanced")
        if more:
            _fields(more, chosen, "moving", "steps", "easing", "keep_size", "fit", "method")
            if has_keys:
                more.prop_search(chosen, "shape_key", has_keys, "key_blocks")
            _name_list(more, chosen, "via", (context.scene, "objects"), "Pass Through Another")
        along = chosen.shape_key if has_keys else ""
        text = f"Morph Along {along}" if along else "Morph"
        call = _button(layout, "srnf.morph", chosen, text=text, icon="SHAPEKEY_DATA")
        call.shape_key = along
        call.become = chosen.mode == "BECOME"
        if source and source.pieces and our_keys.SLIDER in custom(source.anchor):
            layout.prop(source.anchor, our_keys.SLIDER_PATH, text="Morph", slider=True)


class SRNF_PT_transfer(_Sidebar, bpy.types.Panel):
    bl_label = "Transfer"

    @_drawing
    def draw(self, context: Context) -> None:
        layout, chosen, (source, target) = self.layout, settings().transfer, characters.panel_pair()
        column = layout.column(align=True)
        for modes in (AS_KEYS, ("RIG", "ACTION"), ("CLOTHES", "WEIGHTS")):
            row = column.row(align=True)
            for mode in modes:
                row.prop_enum(chosen, "what", mode)
        label, usual, advanced = _TRANSFERS[chosen.what]
        ticked = _ticks(layout, chosen, source) if chosen.what == "CLOTHES" else []
        _fields(layout, chosen, *usual)
        if chosen.what == "SHAPE_KEYS" and (keyed := _keyed(source)):
            text = "Choose Another Key" if chosen.key_names else "Choose Keys (Now All)"
            _name_list(layout, chosen, "key_names", (keyed, "key_blocks"), text)
        if chosen.what == "ANIMATION" or (chosen.what == "ACTION" and not (chosen.all_actions or chosen.actions)):
            _fields(layout, chosen, "clip_range", *(() if chosen.clip_range else _RANGE), "frame_step")
        if chosen.what == "ACTION" and not chosen.all_actions:
            text = "Choose Another Action" if chosen.actions else "Choose Actions"
            _name_list(layout, chosen, "actions", (bpy.data, "actions"), text)
        if chosen.what == "ACTION" and (body := _fold(layout, "bone_pairs", "Pairs of Bones")):
            bone_list.draw(body, *(each.armature if each else None for each in (source, target)))
        as_keys = chosen.what in AS_KEYS
        for rig in [] if as_keys else [rig for each in (source, target) if each for rig in second_armatures(each)]:
            layout.label(text=f"Left out: armature '{rig.name}'", icon="ERROR", translate=False)
        if more := _fold(layout, "transfer_more", "Advanced"):
            _fields(more, chosen, *advanced)
            if as_keys and target and target.pieces:
                grouped = max(target.pieces, key=lambda piece: len(piece.vertex_groups))
                for group in ("mask", "pin"):
                    more.prop_search(chosen, group, grouped, "vertex_groups")
        call = _button(
            layout,
            "srnf.transfer",
            chosen,
            leave_out=("pieces",)
            + _RANGE * chosen.clip_range
            + ("to_selected",) * ("to_selected" not in advanced)
            + ("actions",) * chosen.all_actions,
            text=label,
            icon="ARMATURE_DATA",
        )
        for name in ticked:
            call.pieces.add().name = name


class SRNF_PT_auto_rig(_Sidebar, bpy.types.Panel):
    bl_label = "Auto Rig"

    @_drawing
    def draw(self, context: Context) -> None:
        layout, chosen, (source, target) = self.layout, settings().auto_rig, characters.panel_pair()
        target = target or source
        if more := _fold(layout, "auto_rig_more", "Advanced"):
            _fields(more, chosen, "influences", "overwrite")
        text = f"Auto Rig {target.name}" if target else "Auto Rig"
        _button(layout, "srnf.auto_rig", chosen, text=text, icon="OUTLINER_OB_ARMATURE", translate=False)
        if target and bindings.our_rig(target):
            _button(layout, "srnf.auto_rig", chosen, text="Weight Again", icon="MOD_VERTEX_WEIGHT").keep_bones = True


class SRNF_PT_match(_Sidebar, bpy.types.Panel):
    bl_label = "Match and Landmarks"

    @_drawing
    def draw(self, context: Context) -> None:
        layout, chosen, (source, target) = self.layout, settings(), characters.panel_pair()
        if not (source and target and source.pieces and target.pieces) or source == target:
            layout.label(text="Select two characters")
            return
        pair = Pair(source, target)
        layout.label(**match_status(pair))
        _button(layout, "srnf.match", chosen.transfer, icon="COLOR")
        _button(layout, "srnf.match", chosen.transfer, text="Show Anatomy", icon="OUTLINER_OB_ARMATURE").anatomy = True
        if painted(source) or painted(target):
            _button(layout, "srnf.hide_match", chosen)
        layout.operator("srnf.pick_landmarks", icon="EYEDROPPER")
        row = layout.row()
        row.prop(chosen, "mirror")
        row.prop(chosen, "show_landmarks")
        column, landmarks = layout.column(align=True), pair.landmarks().tolist()
        for number, (first, second) in enumerate(landmarks, 1):
            row = column.row()
            row.label(text=f"{number}:  vertex {first} to {second}")
            row.operator("srnf.remove_landmark", text="", icon="X", emboss=False).number = number
        if landmarks:
            layout.operator("srnf.remove_landmark", text="Remove All").number = 0


def match_status(pair: Pair) -> dict[str, Any]:
    if pair.confidence is None:
        return {"text": "Not matched yet", "icon": "INFO"}
    if any(piece.mode == "EDIT" for piece in (*pair.source.pieces, *pair.target.pieces)):
        return {"text": "Edits will make the match stale", "icon": "INFO"}
    if pair.stale:
        return {"text": "Stale: will be matched again", "icon": "ERROR"}
    if pair.confidence < DOUBTFUL:
        return {"text": f"Doubtful ({pair.confidence:.0%}): add landmarks", "icon": "ERROR"}
    return {
        "text": f"Matched{'' if pair.fit == 'whole' else ' ' + FIT_WORDS[pair.fit]}, confidence {pair.confidence:.0%}",
        "icon": "CHECKMARK",
    }


class SRNF_PT_group(_Sidebar, bpy.types.Panel):
    bl_label = "Several Meshes"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    @_drawing
    def draw(self, context: Context) -> None:
        layout, chosen = self.layout, settings().group
        members = group_members(chosen.collection)
        layout.prop_search(chosen, "collection", bpy.data, "collections")
        layout.label(text=f"{len(members)} characters" + ("" if chosen.collection else " selected"))
        _fields(layout, chosen, "method")
        _button(layout, "srnf.mean_shape", chosen)
        _fields(layout, chosen, "modes")
        _button(layout, "srnf.modes", chosen)
        _fields(layout, chosen, "count", "seed", "spread")
        _button(layout, "srnf.random_variations", chosen)
        column = layout.column(align=True)
        for member in members[:_MOST_ROWS]:
            column.prop(member.anchor, "srnf_weight", text=member.name, slider=True, translate=False)
        _button(layout, "srnf.blend", chosen)


class SRNF_PT_sphere(_Sidebar, bpy.types.Panel):
    bl_label = "Sphere Map"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    def draw(self, context: Context) -> None:
        _fields(self.layout, settings(), "levels")
        _button(self.layout, "srnf.sphere_map", settings(), icon="MESH_UVSPHERE")


CLASSES = (
    SRNF_PT_main,
    SRNF_PT_bin,
    SRNF_PT_morph,
    SRNF_PT_transfer,
    SRNF_PT_auto_rig,
    SRNF_PT_match,
    SRNF_PT_group,
    SRNF_PT_sphere,
)
