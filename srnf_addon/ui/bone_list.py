"""The list in which the pairs of bones are shown and changed."""

import bpy
from bpy.types import Context, Object, UILayout

from ..operators.job import Run
from ..scene.armatures import bone_pairs
from ..scene.characters import panel_pair
from ..scene.rna import Declared


class SRNF_UL_bone_pairs(bpy.types.UIList):
    """One row for each bone of the target, with the source's bone that it follows."""

    def draw_item(  # type: ignore[override]
        self,
        _context: Context,
        layout: UILayout,
        _pairing: object,
        pair: Declared,
        _icon: int,
        _owner: object,
        _name: str,
    ) -> None:
        # On two lines, since two names side by side would both be cut short.
        column = layout.column(align=True)
        column.prop(pair, "use", text=pair.name, translate=False)
        field = column.row()
        field.active = pair.use
        # A list's rows are drawn without the context of the layout around them, so each finds the source again.
        source = panel_pair()[0]
        if source and source.armature:
            field.prop_search(pair, "source", source.armature.data, "bones", text="", icon="BONE_DATA")


def draw(layout: UILayout, source: Object | None, target: Object | None) -> None:
    """Draw the stored pairs of bones of two armatures, and the button that finds them."""
    if not (source and target):
        layout.label(text="Select two characters with armatures")
        return
    if pairing := bone_pairs.stored(source, target):
        layout.template_list(SRNF_UL_bone_pairs.__name__, "", pairing, "pairs", pairing, "active", rows=5)
    row = layout.row()
    row.enabled = Run.current is None
    row.operator("srnf.pair_bones", text="Find Pairs Afresh" if pairing else "Find Pairs", icon="VIEWZOOM")


CLASSES = (SRNF_UL_bone_pairs,)
