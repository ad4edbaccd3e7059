"""The Transfer panel."""

from collections.abc import Sequence
from typing import NamedTuple

import bpy
from bpy.types import Context, Object, UILayout

from ..operators.options import AS_KEYS
from ..scene import characters
from ..scene.characters import Character
from ..scene.looks import covering
from ..scene.objects import settings
from ..scene.reading.left_behind import second_armatures
from ..scene.rna import Declared
from . import bone_list, obstacles
from .sidebar import FRAME_RANGE, Sidebar, fold, keys_to_offer, with_frozen_relations
from .widgets import fields, job_button, name_list

_KEY_OPTIONS = ("strength", "to_selected", "align_rest", "fit", "method")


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


class SRNF_PT_transfer(Sidebar, bpy.types.Panel):
    bl_label = "Transfer"

    @with_frozen_relations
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

        if obstacle := obstacles.for_transfer(options.what, source, target):
            job_button(layout, "srnf.transfer", options, obstacle=obstacle, text=form.button, icon="ARMATURE_DATA")
            return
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

        if advanced := fold(layout, "transfer_more", "Advanced"):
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
        hidden += FRAME_RANGE
    if "to_selected" not in form.advanced:
        hidden.append("to_selected")
    if options.all_actions:
        hidden.append("actions")
    return hidden


def _draw_garment_checkboxes(
    layout: UILayout, options: Declared, source: Character | None, target: Character | None
) -> dict[str, list[str]]:
    """Draw a checkbox for each piece of the two characters, and return the ticked names by their option."""
    assert source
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
        if section := fold(layout, "replaces", f"Replaces: {len(set(names))} of the target's"):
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
    if keys := keys_to_offer(source):
        text = "Choose Another Key" if options.key_names else "Choose Keys (Now All)"
        name_list(layout, options, "key_names", (keys, "key_blocks"), text)


def _draw_frame_range(layout: UILayout, options: Declared) -> None:
    ends = () if options.clip_range else FRAME_RANGE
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
    if section := fold(layout, "bone_pairs", "Pairs of Bones"):
        bone_list.draw(section, source.armature if source else None, target.armature if target else None)
