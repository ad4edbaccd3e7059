"""The sidebar."""

from typing import Any

import bpy

from ..srnf_core._limits import DOUBTFUL
from . import keys, objects
from .operators.job import Run
from .operators.match import COLOURS
from .operators.statistics import group_members
from .pairs import Pair

_MOST_ROWS = 12


def _button(layout: Any, operator: str, settings: Any, *, leave_out: tuple[str, ...] = (), **look: Any) -> None:
    """A button that hands the panel's settings to an operator."""
    row = layout.row()
    row.scale_y, row.enabled = 1.3, Run.current is None
    call = row.operator(operator, **look)
    for field in call.bl_rna.properties:
        name = field.identifier
        if name in ("rna_type", "source", "target", *leave_out) or not hasattr(settings, name):
            continue
        if field.type == "COLLECTION":
            for entry in getattr(settings, name):
                getattr(call, name).add().name = entry.name
        else:
            setattr(call, name, getattr(settings, name))


def _name_list(layout: Any, settings: Any, which: str, among: tuple[Any, str], text: str) -> None:
    for index, entry in enumerate(getattr(settings, which)):
        row = layout.row(align=True)
        row.prop_search(entry, "name", *among, text="")
        call = row.operator("srnf.edit_list", text="", icon="X")
        call.which, call.remove = which, index
    layout.operator("srnf.edit_list", text=text, icon="ADD").which = which


def _fields(layout: Any, settings: Any, *names: str) -> None:
    column = layout.column()
    column.use_property_split, column.use_property_decorate = True, False
    for name in names:
        column.prop(settings, name)


class _Sidebar:
    bl_space_type: Any = "VIEW_3D"
    bl_region_type: Any = "UI"
    bl_category = "SRNF"
    layout: Any


class SRNF_PT_main(_Sidebar, bpy.types.Panel):
    bl_label = "Elastic Shapes"

    def draw(self, context: Any) -> None:
        layout, pair = self.layout, objects.panel_pair()
        row = layout.row()
        column = row.column()
        for role, obj in zip(("source", "target"), pair, strict=True):
            column.prop(context.scene.srnf, role, placeholder=obj.name if obj else "Select a mesh")
        row.operator("srnf.swap", text="", icon="UV_SYNC_SELECT")
        if Run.current:
            fraction, label = Run.current.progress()
            layout.progress(factor=fraction, text=f"{label} (Esc cancels)")
        for obj in dict.fromkeys(pair):
            if obj and keys.RECORD in obj.data:
                layout.operator(
                    "srnf.remove_result", text=f"Remove Result from {obj.name}", icon="TRASH", translate=False
                ).object = obj.name


class SRNF_PT_morph(_Sidebar, bpy.types.Panel):
    bl_label = "Morph"

    def draw(self, context: Any) -> None:
        layout, settings, source = self.layout, context.scene.srnf.morph, objects.panel_pair()[0]
        layout.prop(settings, "control", expand=True)
        _fields(
            layout,
            settings,
            *(("frame_start", "frame_end") if settings.control == "KEYFRAMES" else ()),
            "steps",
            "easing",
        )
        has_keys = source and source.data.shape_keys
        header, more = layout.panel("srnf_morph_more", default_closed=True)
        header.label(text="Advanced")
        if more:
            _fields(more, settings, "method", "keep_size")
            if source and has_keys:
                more.prop_search(settings, "shape_key", source.data.shape_keys, "key_blocks")
            _name_list(more, settings, "via", (context.scene, "objects"), "Pass Through a Mesh")
        along = settings.shape_key if has_keys else ""
        text = f"Morph Along {along}" if along else "Morph"
        _button(
            layout, "srnf.morph", settings, leave_out=() if along else ("shape_key",), text=text, icon="SHAPEKEY_DATA"
        )
        if source and keys.SLIDER in source:
            layout.prop(source, keys.SLIDER_PATH, text="Morph", slider=True)


class SRNF_PT_transfer(_Sidebar, bpy.types.Panel):
    bl_label = "Transfer"

    def draw(self, context: Any) -> None:
        layout, settings, (source, target) = self.layout, context.scene.srnf.transfer, objects.panel_pair()
        layout.prop(settings, "what", expand=True)
        if settings.what == "SHAPE_KEYS":
            _fields(layout, settings, "sliders", "overwrite")
            if source and source.data.shape_keys:
                text = "Choose Another Key" if settings.key_names else "Choose Keys (Now All)"
                _name_list(layout, settings, "key_names", (source.data.shape_keys, "key_blocks"), text)
        elif settings.what == "ANIMATION":
            _fields(layout, settings, "frame_start", "frame_end", "frame_step")
        _fields(layout, settings, "strength", "to_selected")
        header, more = layout.panel("srnf_transfer_more", default_closed=True)
        header.label(text="Advanced")
        if more:
            _fields(more, settings, "method")
            for group in ("mask", "pin") if target else ():
                more.prop_search(settings, group, target, "vertex_groups")
        labels = {"POSE": "Transfer Pose", "SHAPE_KEYS": "Transfer Shape Keys", "ANIMATION": "Transfer Animation"}
        _button(layout, "srnf.transfer", settings, text=labels[settings.what], icon="ARMATURE_DATA")


class SRNF_PT_match(_Sidebar, bpy.types.Panel):
    bl_label = "Match and Landmarks"

    def draw(self, context: Any) -> None:
        layout, settings, (source, target) = self.layout, context.scene.srnf, objects.panel_pair()
        if not (source and target) or source == target:
            layout.label(text="Select two meshes")
            return
        pair = Pair(source, target)
        layout.label(**match_status(pair))
        row = layout.row()
        _button(row, "srnf.match", settings, icon="COLOR")
        if any(COLOURS in obj.data.color_attributes for obj in (source, target)):
            _button(row, "srnf.hide_match", settings)
        layout.operator("srnf.pick_landmarks", icon="EYEDROPPER")
        row = layout.row()
        row.prop(settings, "mirror")
        row.prop(settings, "show_landmarks")
        column, landmarks = layout.column(align=True), pair.landmarks().tolist()
        for number, (first, second) in enumerate(landmarks, 1):
            row = column.row()
            row.label(text=f"{number}:  vertex {first} to {second}")
            row.operator("srnf.remove_landmark", text="", icon="X", emboss=False).number = number
        if landmarks:
            layout.operator("srnf.remove_landmark", text="Remove All").number = 0


def match_status(pair: Pair) -> dict[str, str]:
    if pair.confidence is None:
        return {"text": "Not matched yet", "icon": "INFO"}
    if pair.source.data.is_editmode or pair.target.data.is_editmode:
        return {"text": "Edits will make the match stale", "icon": "INFO"}
    if pair.stale:
        return {"text": "Stale: will be matched again", "icon": "ERROR"}
    if pair.confidence < DOUBTFUL:
        return {"text": f"Doubtful ({pair.confidence:.0%}): add landmarks", "icon": "ERROR"}
    return {"text": f"Matched, confidence {pair.confidence:.0%}", "icon": "CHECKMARK"}


class SRNF_PT_group(_Sidebar, bpy.types.Panel):
    bl_label = "Several Meshes"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    def draw(self, context: Any) -> None:
        layout, settings = self.layout, context.scene.srnf.group
        members = group_members(settings.collection)
        layout.prop_search(settings, "collection", bpy.data, "collections")
        layout.label(text=f"{len(members)} meshes" + ("" if settings.collection else " selected"))
        _fields(layout, settings, "method")
        _button(layout, "srnf.mean_shape", settings)
        _fields(layout, settings, "modes")
        _button(layout, "srnf.modes", settings)
        _fields(layout, settings, "count", "seed", "spread")
        _button(layout, "srnf.random_variations", settings)
        column = layout.column(align=True)
        for obj in members[:_MOST_ROWS]:
            column.prop(obj, "srnf_weight", text=obj.name, slider=True, translate=False)
        _button(layout, "srnf.blend", settings)


class SRNF_PT_sphere(_Sidebar, bpy.types.Panel):
    bl_label = "Sphere Map"
    bl_options = {"DEFAULT_CLOSED"}  # noqa: RUF012

    def draw(self, context: Any) -> None:
        _fields(self.layout, context.scene.srnf, "levels")
        _button(self.layout, "srnf.sphere_map", context.scene.srnf, icon="MESH_UVSPHERE")


CLASSES = SRNF_PT_main, SRNF_PT_morph, SRNF_PT_transfer, SRNF_PT_match, SRNF_PT_group, SRNF_PT_sphere
