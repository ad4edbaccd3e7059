"""The sidebar."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple, TypeVar, cast

import bpy
from bpy.types import Context, Key, Object, UILayout

from ...srnf_core.support.limits import DOUBTFUL_CONFIDENCE
from ..operators.job import Run
from ..operators.match import painted_pieces
from ..operators.options import AS_KEYS
from ..operators.several import group_members
from ..scene import characters, relations
from ..scene.armatures import bindings
from ..scene.characters import Character
from ..scene.keys import our_keys
from ..scene.looks import covering
from ..scene.objects import custom_properties, key_block, settings, shape_keys
from ..scene.pairs import FIT_WORDS, Pair
from ..scene.reading.left_behind import left_behind, second_armatures
from ..scene.results import bin
from ..scene.results.listing import results_on
from ..scene.rna import Declared
from . import bone_list
from .widgets import fields, job_button, name_list

_MOST_ROWS = 12  # in one list
_RESULT_ICONS: dict[str, Literal["ARMATURE_DATA", "ACTION", "MOD_CLOTH"]] = {
    "clothes": "MOD_CLOTH",
    "rig": "ARMATURE_DATA",
    "own_rig": "ARMATURE_DATA",
    "action": "ACTION",
}
_FRAME_RANGE = ("frame_start", "frame_end")
_KEY_OPTIONS = ("strength", "to_selected", "align_rest", "fit", "method")
_MORPH_MODES = {"KEYS": "The source takes the target's shape", "BECOME": "It ends as the target, with its look"}


class _Form(NamedTuple):
    """What the Transfer panel shows for one kind of transfer."""

    button: str
    basic: tuple[str, ...]  # the options that are always shown
    advanced: tuple[str, ...]  # the options that are folded away


_TRANSFER_FORMS = {
    "POSE": _Form("Transfer Pose", (), _KEY_OPTIONS),
    "SHAPE_KEYS": _Form("Transfer Shape Keys", ("sliders",), ("overwrite", *_KEY_OPTIONS)),
    "ANIMATION": _Form("Transfer Animation", (), _KEY_OPTIONS),
    "RIG": _Form("Transfer Rig", ("all_actions",), ("overwrite", "influences", "fit")),
    "ACTION": _Form(
        "Transfer Action", ("all_actions", "root_motion", "contacts", "springs"), ("strength", "to_selected", "fit")
    ),
    "CLOTHES": _Form("Transfer Clothes", ("ease", "mask_skin"), ("sliders", "influences")),
    "WEIGHTS": _Form("Transfer Weights", (), ("overwrite", "influences")),
}


def _fold(layout: UILayout, name: str, text: str) -> UILayout | None:
    """Draw a section that starts closed, and return its layout, or None while it is closed."""
    header, body = cast(tuple[UILayout, UILayout], layout.panel(f"srnf_{name}", default_closed=True))
    header.label(text=text)
    return body


class _Sidebar:
    bl_space_type: Declared = "VIEW_3D"
    bl_region_type: Declared = "UI"
    bl_category = "SRNF"
    layout: UILayout


_Panel = TypeVar("_Panel")


def _with_frozen_relations(draw: Callable[[_Panel, Context], None]) -> Callable[[_Panel, Context], None]:
    # Blender counts the arguments of `draw`, so the wrapper spells them out.
    def wrapper(self: _Panel, context: Context) -> None:
        with relations.frozen():
            draw(self, context)

    return wrapper


def _keys_to_offer(character: Character | None) -> Key | None:
    """Return the shape keys of the piece that has the most, to choose names from."""
    if not (character and character.pieces):
        return None
    return key_block(max(character.pieces, key=lambda piece: len(shape_keys(piece))))


class SRNF_PT_main(_Sidebar, bpy.types.Panel):
    bl_label = "Elastic Shapes"

    @_with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        source, target = characters.panel_pair()
        row = layout.row()
        column = row.column()
        for role, character in (("source", source), ("target", target)):
            name = f"{role}_collection" if getattr(settings(), f"{role}_collection") else role
            column.prop(settings(), name, placeholder=character.name if character else "Click a character")
        row.operator("srnf.swap", text="", icon="UV_SYNC_SELECT")
        layout.prop(settings(), "whole_characters")

        title = f"Pieces: {len(source.pieces)} and {len(target.pieces)}" if source and target else "Pieces"
        if section := _fold(layout, "pieces", title):
            _draw_pieces(section, (source, target))
        if Run.current:
            fraction, label = Run.current.progress()
            layout.progress(factor=fraction, text=f"{label} (Esc cancels)")

        distinct = [character for character in dict.fromkeys((source, target)) if character]
        for character in distinct:
            for description, _remedy in left_behind(character)[:_MOST_ROWS]:
                layout.label(text=f"Left out: {description}", icon="ERROR", translate=False)
        for character in distinct:
            _draw_results(layout, character)


def _draw_pieces(layout: UILayout, pair: Sequence[Character | None]) -> None:
    for character in pair:
        if not character or character.is_single_mesh:
            continue
        column = layout.column(align=True)
        column.label(text=character.name, translate=False)
        for piece in filter(characters.is_shown, characters.members(character.root)):
            column.prop(piece, "srnf_left_out", text=piece.name, invert_checkbox=True, translate=False)
    layout.label(text="Or pick collections:")
    fields(layout, settings(), "source_collection", "target_collection")


def _draw_results(layout: UILayout, character: Character) -> None:
    results = results_on(character.root)
    if not results:
        return
    column = layout.box().column(align=True)
    column.enabled = Run.current is None
    column.label(text=f"Results on {character.name}", translate=False)
    for result in list(results)[:_MOST_ROWS]:
        kind, name = result
        row = column.row()
        row.label(text=result.label, icon=_RESULT_ICONS.get(kind, "SHAPEKEY_DATA"), translate=not name)
        arguments: Declared = row.operator("srnf.remove_result", text="", icon="X", emboss=False)
        arguments.object = character.name
        arguments.what = kind.upper()
        arguments.name = name
    column.operator("srnf.remove_result", icon="TRASH").object = character.name


class SRNF_PT_bin(_Sidebar, bpy.types.Panel):
    bl_label = "Bin"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(relations.relations().bin)

    @_with_frozen_relations
    def draw(self, context: Context) -> None:
        entries = bin.entries()
        column = self.layout.column(align=True)
        column.enabled = Run.current is None
        _draw_bin_entries(column, entries[:_MOST_ROWS])
        older = entries[_MOST_ROWS:]
        if older and (section := _fold(column, "bin_older", f"{len(older)} older")):
            _draw_bin_entries(section.column(align=True), older)
        column.separator()
        column.operator("srnf.empty_bin", icon="TRASH")


def _draw_bin_entries(column: UILayout, entries: Sequence[bin.Entry]) -> None:
    for character, group in groupby(entries, key=lambda entry: entry.stored["character"]):
        column.label(text=f"From {character}", translate=False)
        for entry in group:
            result = entry.result
            row = column.row()
            row.label(text=result.label, icon=_RESULT_ICONS.get(result.kind, "SHAPEKEY_DATA"), translate=False)
            arguments: Declared = row.operator("srnf.restore_result", text="", icon="LOOP_BACK")
            arguments.name = entry.collection.name


class SRNF_PT_morph(_Sidebar, bpy.types.Panel):
    bl_label = "Morph"

    @_with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().morph
        source, _ = characters.panel_pair()
        layout.prop(options, "mode", expand=True)
        layout.label(text=_MORPH_MODES[options.mode])
        layout.prop(options, "control", expand=True)
        if options.control == "KEYFRAMES":
            fields(layout, options, *_FRAME_RANGE)

        keys = _keys_to_offer(source)
        if advanced := _fold(layout, "morph_more", "Advanced"):
            fields(advanced, options, "moving", "steps", "easing", "keep_size", "fit", "method")
            if keys:
                advanced.prop_search(options, "shape_key", keys, "key_blocks")
            name_list(advanced, options, "via", (context.scene, "objects"), "Pass Through Another")

        key_name = options.shape_key if keys else ""
        text = f"Morph Along {key_name}" if key_name else "Morph"
        arguments = job_button(layout, "srnf.morph", options, text=text, icon="SHAPEKEY_DATA")
        arguments.shape_key = key_name
        arguments.become = options.mode == "BECOME"
        if source and source.pieces and our_keys.SLIDER in custom_properties(source.anchor):
            layout.prop(source.anchor, our_keys.SLIDER_PATH, text="Morph", slider=True)


class SRNF_PT_transfer(_Sidebar, bpy.types.Panel):
    bl_label = "Transfer"

    @_with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().transfer
        form = _TRANSFER_FORMS[options.what]
        source, target = characters.panel_pair()
        column = layout.column(align=True)
        for kinds in (AS_KEYS, ("RIG", "ACTION"), ("CLOTHES", "WEIGHTS")):
            row = column.row(align=True)
            for kind in kinds:
                row.prop_enum(options, "what", kind)

        ticked = _draw_garment_checkboxes(layout, options, source, target) if options.what == "CLOTHES" else {}
        fields(layout, options, *form.basic)
        if options.what == "SHAPE_KEYS":
            _draw_key_list(layout, options, source)
        elif options.what == "ANIMATION":
            _draw_frame_range(layout, options)
        elif options.what == "ACTION":
            _draw_action_options(layout, options, source, target)
        if options.what not in AS_KEYS:
            for character in filter(None, (source, target)):
                for rig in second_armatures(character):
                    layout.label(text=f"Left out: armature '{rig.name}'", icon="ERROR", translate=False)

        if advanced := _fold(layout, "transfer_more", "Advanced"):
            fields(advanced, options, *form.advanced)
            if options.what in AS_KEYS and target and target.pieces:
                piece = max(target.pieces, key=lambda piece: len(piece.vertex_groups))
                advanced.prop_search(options, "mask", piece, "vertex_groups")
                advanced.prop_search(options, "pin", piece, "vertex_groups")

        omit = _hidden_options(options, form)
        arguments = job_button(layout, "srnf.transfer", options, omit=omit, text=form.button, icon="ARMATURE_DATA")
        for option, names in ticked.items():
            for name in names:
                getattr(arguments, option).add().name = name


def _hidden_options(options: Declared, form: _Form) -> list[str]:
    """Return the options that the panel remembers but does not show now, and so must not pass on."""
    hidden = ["pieces", "replaces"]  # they may hold ticks from other characters
    if options.clip_range:
        hidden += _FRAME_RANGE
    if "to_selected" not in form.advanced:
        hidden.append("to_selected")
    if options.all_actions:
        hidden.append("actions")
    return hidden


def _draw_garment_checkboxes(
    layout: UILayout, options: Declared, source: Character | None, target: Character | None
) -> dict[str, list[str]]:
    """Draw a checkbox for each piece of the two characters, and return the ticked names by their option."""
    if not source or len(source.pieces) < 2:
        layout.label(text="Pick a dressed character first")
        return {}
    layout.label(text="Tick what to put on the target:")
    ticked = {"pieces": _draw_checkboxes(layout, options, "pieces", source.pieces)}
    # What earlier clothes have replaced is hidden, but a rerun must be able to replace it again.
    worn = (
        [*target.pieces, *(piece for garment in target.garments for piece in covering.replaced_by(garment))]
        if target
        else []
    )
    if len(worn) > 1:
        names = [piece.name for piece in worn if piece.name in options.replaces]
        if section := _fold(layout, "replaces", f"Replaces: {len(set(names))} of the target's"):
            _draw_checkboxes(section, options, "replaces", list(dict.fromkeys(worn)))
        ticked["replaces"] = names
    return ticked


def _draw_checkboxes(layout: UILayout, options: Declared, option: str, pieces: Sequence[Object]) -> list[str]:
    column = layout.column(align=True)
    ticked = getattr(options, option)
    for piece in pieces:
        row = column.row()
        row.alignment = "LEFT"
        icon: Declared = "CHECKBOX_HLT" if piece.name in ticked else "CHECKBOX_DEHLT"
        arguments: Declared = row.operator("srnf.tick_piece", text=piece.name, icon=icon, emboss=False, translate=False)
        arguments.name = piece.name
        arguments.option = option
    return [piece.name for piece in pieces if piece.name in ticked]


def _draw_key_list(layout: UILayout, options: Declared, source: Character | None) -> None:
    if keys := _keys_to_offer(source):
        text = "Choose Another Key" if options.key_names else "Choose Keys (Now All)"
        name_list(layout, options, "key_names", (keys, "key_blocks"), text)


def _draw_frame_range(layout: UILayout, options: Declared) -> None:
    ends = () if options.clip_range else _FRAME_RANGE
    fields(layout, options, "clip_range", *ends, "frame_step")


def _draw_action_options(
    layout: UILayout, options: Declared, source: Character | None, target: Character | None
) -> None:
    if options.springs:
        fields(layout, options, "stiffness")
    if not options.all_actions:
        if not options.actions:
            _draw_frame_range(layout, options)
        text = "Choose Another Action" if options.actions else "Choose Actions"
        name_list(layout, options, "actions", (bpy.data, "actions"), text)
    if section := _fold(layout, "bone_pairs", "Pairs of Bones"):
        bone_list.draw(section, source.armature if source else None, target.armature if target else None)


class SRNF_PT_auto_rig(_Sidebar, bpy.types.Panel):
    bl_label = "Auto Rig"

    @_with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().auto_rig
        source, target = characters.panel_pair()
        target = target or source
        fields(layout, options, "kind")
        if advanced := _fold(layout, "auto_rig_more", "Advanced"):
            fields(advanced, options, "influences", "overwrite")
        text = f"Auto Rig {target.name}" if target else "Auto Rig"
        job_button(layout, "srnf.auto_rig", options, text=text, icon="OUTLINER_OB_ARMATURE", translate=False)
        if target and bindings.our_rig(target):
            arguments = job_button(layout, "srnf.auto_rig", options, text="Weight Again", icon="MOD_VERTEX_WEIGHT")
            arguments.keep_bones = True


class SRNF_PT_wrap(_Sidebar, bpy.types.Panel):
    bl_label = "Wrap"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    @_with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().wrap
        template, _ = characters.panel_pair()
        layout.label(text="Source: a clean mesh. Target: a scan")
        fields(layout, options, "texture_size", "show_distance", "to_selected")
        if options.to_selected:
            fields(layout, options, "as_keys")
        if template and template.pieces:
            piece = max(template.pieces, key=lambda piece: len(piece.vertex_groups))
            layout.prop_search(options, "mask", piece, "vertex_groups")
        job_button(layout, "srnf.wrap", options, icon="MOD_SHRINKWRAP")


class SRNF_PT_match(_Sidebar, bpy.types.Panel):
    bl_label = "Match and Landmarks"

    @_with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings()
        source, target = characters.panel_pair()
        if not (source and target and source.pieces and target.pieces) or source == target:
            layout.label(text="Select two characters")
            return
        pair = Pair(source, target)
        layout.label(**match_status(pair))
        job_button(layout, "srnf.match", options.transfer, icon="COLOR")
        arguments = job_button(layout, "srnf.match", options.transfer, text="Show Anatomy", icon="OUTLINER_OB_ARMATURE")
        arguments.anatomy = True
        if painted_pieces(source) or painted_pieces(target):
            job_button(layout, "srnf.hide_match", options)

        layout.operator("srnf.pick_landmarks", icon="EYEDROPPER")
        row = layout.row()
        row.prop(options, "mirror")
        row.prop(options, "show_landmarks")
        landmarks = pair.landmarks().tolist()
        column = layout.column(align=True)
        for number, (source_vertex, target_vertex) in enumerate(landmarks, 1):
            row = column.row()
            row.label(text=f"{number}:  vertex {source_vertex} to {target_vertex}")
            row.operator("srnf.remove_landmark", text="", icon="X", emboss=False).number = number
        if landmarks:
            layout.operator("srnf.remove_landmark", text="Remove All").number = 0


def match_status(pair: Pair) -> dict[str, Any]:
    """Return the `text` and `icon` of the label that says how the pair's stored match stands."""
    if pair.confidence is None:
        return {"text": "Not matched yet", "icon": "INFO"}
    if any(piece.mode == "EDIT" for piece in (*pair.source.pieces, *pair.target.pieces)):
        return {"text": "Edits will make the match stale", "icon": "INFO"}
    if pair.stale:
        return {"text": "Stale: will be matched again", "icon": "ERROR"}
    if pair.confidence < DOUBTFUL_CONFIDENCE:
        return {"text": f"Doubtful ({pair.confidence:.0%}): add landmarks", "icon": "ERROR"}
    status = "Matched" if pair.fit == "whole" else f"Matched {FIT_WORDS[pair.fit]}"
    return {"text": f"{status}, confidence {pair.confidence:.0%}", "icon": "CHECKMARK"}


class SRNF_PT_group(_Sidebar, bpy.types.Panel):
    bl_label = "Several Meshes"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    @_with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().group
        members = group_members(options.collection)
        layout.prop_search(options, "collection", bpy.data, "collections")
        layout.label(text=f"{len(members)} characters" + ("" if options.collection else " selected"))
        fields(layout, options, "method")
        job_button(layout, "srnf.mean_shape", options)
        fields(layout, options, "modes")
        job_button(layout, "srnf.modes", options)
        fields(layout, options, "count", "seed", "spread")
        job_button(layout, "srnf.random_variations", options)
        column = layout.column(align=True)
        for member in members[:_MOST_ROWS]:
            column.prop(member.anchor, "srnf_weight", text=member.name, slider=True, translate=False)
        job_button(layout, "srnf.blend", options)


class SRNF_PT_sphere(_Sidebar, bpy.types.Panel):
    bl_label = "Sphere Map"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    def draw(self, context: Context) -> None:
        fields(self.layout, settings(), "levels")
        job_button(self.layout, "srnf.sphere_map", settings(), icon="MESH_UVSPHERE")


CLASSES = (
    SRNF_PT_main,
    SRNF_PT_bin,
    SRNF_PT_morph,
    SRNF_PT_transfer,
    SRNF_PT_auto_rig,
    SRNF_PT_wrap,
    SRNF_PT_match,
    SRNF_PT_group,
    SRNF_PT_sphere,
)
