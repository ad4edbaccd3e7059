"""The sidebar's panels, in the order of an artist's work."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, Literal

import bpy
from bpy.types import Context, UILayout

from ...srnf_core.support.limits import DOUBTFUL_CONFIDENCE
from ..operators.job import Run
from ..operators.match import painted_pieces
from ..operators.several import group_members
from ..scene import characters, relations
from ..scene.armatures import bindings
from ..scene.characters import Character
from ..scene.keys import our_keys
from ..scene.objects import custom_properties, settings
from ..scene.pairs import FIT_WORDS, Pair
from ..scene.reading.left_behind import left_behind
from ..scene.results import bin
from ..scene.results.listing import results_on
from ..scene.rna import Declared
from . import obstacles
from .sidebar import FRAME_RANGE, Sidebar, fold, keys_to_offer, with_frozen_relations
from .transfer_panel import SRNF_PT_transfer
from .widgets import fields, job_button, name_list

_MOST_ROWS = 12  # in one list
_RESULT_ICONS: dict[str, Literal["ARMATURE_DATA", "ACTION", "MOD_CLOTH"]] = {
    "clothes": "MOD_CLOTH",
    "rig": "ARMATURE_DATA",
    "own_rig": "ARMATURE_DATA",
    "action": "ACTION",
}
_MORPH_MODES = {
    "KEYS": "The source takes the target's shape",
    "BECOME": "It ends as the target, with its look",
    "MELT": "One solid, for letters and holes",
}


class SRNF_PT_main(Sidebar, bpy.types.Panel):
    bl_label = "Elastic Shapes"

    @with_frozen_relations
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
        if section := fold(layout, "pieces", title):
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


class SRNF_PT_bin(Sidebar, bpy.types.Panel):
    bl_label = "Bin"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(relations.relations().bin)

    @with_frozen_relations
    def draw(self, context: Context) -> None:
        entries = bin.entries()
        column = self.layout.column(align=True)
        column.enabled = Run.current is None
        _draw_bin_entries(column, entries[:_MOST_ROWS])
        older = entries[_MOST_ROWS:]
        if older and (section := fold(column, "bin_older", f"{len(older)} older")):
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


class SRNF_PT_morph(Sidebar, bpy.types.Panel):
    bl_label = "Morph"

    @with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().morph
        source, target = characters.panel_pair()
        melts = options.mode == "MELT"
        keys = None if melts else keys_to_offer(source)
        key_name = options.shape_key if keys else ""
        obstacle = obstacles.for_one(source) if key_name else obstacles.for_a_pair(source, target)
        if obstacle and not (source and source.pieces):
            job_button(layout, "srnf.morph", options, obstacle=obstacle, icon="SHAPEKEY_DATA")
            return
        layout.prop(options, "mode", expand=True)
        layout.label(text=_MORPH_MODES[options.mode])
        layout.prop(options, "control", expand=True)
        if options.control == "KEYFRAMES":
            fields(layout, options, *FRAME_RANGE)
        if melts:
            fields(layout, options, "fineness")
        column = layout.column()
        column.use_property_split, column.use_property_decorate = True, False
        column.prop_search(options, "sweep", context.scene, "objects", text="Sweep")
        if options.sweep:
            fields(layout, options, "sweep_width", "raggedness")

        if advanced := fold(layout, "morph_more", "Advanced"):
            fields(advanced, options, "moving", "easing", "keep_size", "fit", *(() if melts else ("steps", "method")))
            if keys:
                advanced.prop_search(options, "shape_key", keys, "key_blocks")
            if not melts:
                name_list(advanced, options, "via", (context.scene, "objects"), "Pass Through Another")

        text = f"Morph Along {key_name}" if key_name else "Morph"
        arguments = job_button(
            layout, "srnf.morph", options, omit=("via",) * melts, obstacle=obstacle, text=text, icon="SHAPEKEY_DATA"
        )
        arguments.melt = melts
        arguments.shape_key = key_name
        arguments.become = options.mode == "BECOME"
        if source and source.pieces and our_keys.SLIDER in custom_properties(source.anchor):
            layout.prop(source.anchor, our_keys.SLIDER_PATH, text="Morph", slider=True)


class SRNF_PT_auto_rig(Sidebar, bpy.types.Panel):
    bl_label = "Auto Rig"

    @with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().auto_rig
        source, target = characters.panel_pair()
        target = target or source
        if obstacle := obstacles.for_one(target):
            job_button(layout, "srnf.auto_rig", options, obstacle=obstacle, icon="OUTLINER_OB_ARMATURE")
            return
        fields(layout, options, "kind")
        if advanced := fold(layout, "auto_rig_more", "Advanced"):
            fields(advanced, options, "influences", "overwrite")
        text = f"Auto Rig {target.name}" if target else "Auto Rig"
        has_its_own = target and target.armature and not bindings.our_rig(target) and not options.overwrite
        obstacle = "It has a rig. See Overwrite" if has_its_own else ""
        job_button(
            layout, "srnf.auto_rig", options, obstacle=obstacle, text=text, icon="OUTLINER_OB_ARMATURE", translate=False
        )
        if target and bindings.our_rig(target):
            arguments = job_button(layout, "srnf.auto_rig", options, text="Weight Again", icon="MOD_VERTEX_WEIGHT")
            arguments.keep_bones = True


class SRNF_PT_wrap(Sidebar, bpy.types.Panel):
    bl_label = "Wrap"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    @with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().wrap
        template, scan = characters.panel_pair()
        layout.label(text="Source: a clean mesh. Target: a scan")
        if obstacle := obstacles.for_a_pair(template, scan):
            job_button(layout, "srnf.wrap", options, obstacle=obstacle, icon="MOD_SHRINKWRAP")
            return
        fields(layout, options, "texture_size", "show_distance", "to_selected")
        if options.to_selected:
            fields(layout, options, "as_keys")
        if template and template.pieces:
            piece = max(template.pieces, key=lambda piece: len(piece.vertex_groups))
            layout.prop_search(options, "mask", piece, "vertex_groups")
        job_button(layout, "srnf.wrap", options, icon="MOD_SHRINKWRAP")


class SRNF_PT_export(Sidebar, bpy.types.Panel):
    bl_label = "Export"

    @with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().export
        source, target = characters.panel_pair()
        cast = [character for character in dict.fromkeys((source, target)) if character and character.pieces]
        if not cast:
            job_button(layout, "srnf.export", options, obstacle=obstacles.for_one(source), icon="EXPORT")
            return
        layout.prop(options, "suffix", expand=True)
        if any(character.armature for character in cast):
            fields(layout, options, "names")
        # A morph lies on the source, and most other results on the target.
        for character in cast:
            text = f"Export {character.name}"
            job_button(
                layout, "srnf.export", options, text=text, icon="EXPORT", translate=False
            ).target = character.name


class SRNF_PT_match(Sidebar, bpy.types.Panel):
    bl_label = "Match and Landmarks"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    @with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings()
        source, target = characters.panel_pair()
        if (obstacle := obstacles.for_a_pair(source, target)) or not (source and target):
            job_button(layout, "srnf.match", options.transfer, obstacle=obstacle, icon="COLOR")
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


class SRNF_PT_group(Sidebar, bpy.types.Panel):
    bl_label = "Several Meshes"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    @with_frozen_relations
    def draw(self, context: Context) -> None:
        layout = self.layout
        options = settings().group
        members = group_members(options.collection)
        layout.prop_search(options, "collection", bpy.data, "collections")
        layout.label(text=f"{len(members)} characters" + ("" if options.collection else " selected"))
        if len(members) < 2:
            job_button(layout, "srnf.mean_shape", options, obstacle="Select two or more characters")
            return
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


class SRNF_PT_sphere(Sidebar, bpy.types.Panel):
    bl_label = "Sphere Map"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    @with_frozen_relations
    def draw(self, context: Context) -> None:
        fields(self.layout, settings(), "levels")
        obstacle = obstacles.for_one(characters.panel_pair()[0])
        job_button(self.layout, "srnf.sphere_map", settings(), obstacle=obstacle, icon="MESH_UVSPHERE")


CLASSES = (
    SRNF_PT_main,
    SRNF_PT_morph,
    SRNF_PT_auto_rig,
    SRNF_PT_transfer,
    SRNF_PT_wrap,
    SRNF_PT_export,
    SRNF_PT_bin,
    SRNF_PT_match,
    SRNF_PT_group,
    SRNF_PT_sphere,
)
