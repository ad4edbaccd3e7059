"""Remove Result, Restore and Empty Bin."""

from bpy.props import EnumProperty, StringProperty
from bpy.types import Context, Event, Object, Operator

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.worker.exchange import Exchange
from ..scene import characters
from ..scene.characters import Character, Root
from ..scene.keys import our_keys
from ..scene.objects import ancestors, armature_of, view_layer
from ..scene.reading.frames import UnkeyedValues
from ..scene.relations import relations
from ..scene.results import bin, records, upgrading
from ..scene.results.batch import Batch, check_removable
from ..scene.results.listing import Results, all_pieces, results_on
from ..scene.results.restoring import check_restorable, restore
from .job import JobOperator, OperatorStatus, ReportingOperator, Steps, quote_names
from .rigging.binding import bind_loose_garments

_KINDS = [(kind.upper(), label, "") for kind, label in records.LABELS.items() if kind != "own_rig"]


class _OnOneCharacter(ReportingOperator):
    object: StringProperty(
        name="Character",
        description="A mesh, armature, empty or collection; if empty, the active object",
        options={"SKIP_SAVE"},
    )

    def root(self) -> Root:
        active = view_layer().objects.active
        if not (self.object or active):
            raise SrnfError("There is no active object. Select the character, or give its name.")
        root = characters.find_root(self.object or active.name, "character")
        if isinstance(root, Object) and not all_pieces(root) and (piece := bin.left_by(root.name)):
            return armature_of(piece) or piece  # an armature that had to stay, when its pieces got another
        return characters.source_of_arrival(root) if isinstance(root, Object) else root


class SRNF_OT_remove_result(_OnOneCharacter, Operator):
    """Take what this extension put on a character off it, and keep that in the bin"""

    bl_idname = "srnf.remove_result"
    bl_label = "Remove Result"

    what: EnumProperty(
        name="Result",
        description="Which kind to remove",
        items=[("ALL", "All", "All results"), *_KINDS],
        options={"SKIP_SAVE"},
    )
    name: StringProperty(
        name="Name", description="One pose's key, action or garment; if empty, all of the kind", options={"SKIP_SAVE"}
    )

    def act(self) -> None:
        upgrading.upgrade()
        root = self.root()
        pieces = all_pieces(root)
        for piece in pieces:
            records.check(piece)
        chosen = self._chosen(root)
        check_removable(chosen)
        holders = {root, *pieces, *(above for piece in pieces for above in ancestors(piece))}
        holders |= set(filter(None, map(armature_of, pieces)))
        unkeyed, batch = UnkeyedValues(), Batch(root.name)
        batch.take_off(chosen)
        for holder in holders:
            our_keys.remove_idle_slider(holder)
        unkeyed.restore()
        self.report_batch(batch)

    def _chosen(self, root: Root) -> Results:
        found = results_on(root)
        if not found:
            raise SrnfError(f"'{root.name}' has no result to remove. Pick the character that holds the keys.")
        chosen = [each for each in found if self.what in ("ALL", each.kind.upper()) and self.name in ("", each.name)]
        if not chosen:
            listed = ", ".join(f"{each.kind.upper()} '{each.name}'".removesuffix(" ''") for each in found)
            raise SrnfError(f"'{root.name}' has no such result. Choose among {listed}.")
        return Results({result: found[result] for result in chosen})


class SRNF_OT_restore_result(_OnOneCharacter, JobOperator, Operator):
    """Put this back from the bin. What stands in its place goes to the bin"""

    bl_idname = "srnf.restore_result"
    bl_label = "Restore"

    name: StringProperty(
        name="Name", description="As the bin lists it; if empty, what went to the bin last", options={"SKIP_SAVE"}
    )

    def run(self, exchange: Exchange) -> Steps:
        chosen = self._chosen()
        for entry in chosen:
            check_restorable(entry)
        unkeyed, batch = UnkeyedValues(), Batch(chosen[0].stored["character"], oldest=True)
        touched = {obj for entry in chosen for obj in entry.links()}
        for entry in chosen:
            self.report_warnings(restore(entry, batch))
        unkeyed.restore()
        if rig := next(filter(None, (Character.of(obj).armature for obj in touched & relations().in_a_scene)), None):
            yield from bind_loose_garments(Character.of(rig), batch)
        self.report_batch(batch)

    def _chosen(self) -> list[bin.Entry]:
        if self.name and not self.object:
            entries, where = bin.entries(), "The bin"
        else:
            root = self.root()
            pieces = all_pieces(root)
            objects = [*pieces, *map(armature_of, pieces), root]
            entries = bin.entries_from(obj for obj in objects if isinstance(obj, Object))
            where = f"The bin of '{root.name}'"
        if not entries:
            raise SrnfError(f"{where} is empty. It fills when a job replaces a result, or Remove Result takes one off.")
        if not self.name:
            return [entry for entry in bin.entries() if entry.stored["order"] == entries[0].stored["order"]]
        named = [entry for entry in entries if self.name == entry.result.label]
        named = named or [entry for entry in entries if self.name in entry.names()]
        if not named:
            labels = list(dict.fromkeys(entry.result.label for entry in entries))
            raise SrnfError(f"{where} has no '{self.name}'. Choose among {quote_names(labels)}.")
        return named[:1]


class SRNF_OT_empty_bin(ReportingOperator, Operator):
    """Delete all that is in the bin, for good"""

    bl_idname = "srnf.empty_bin"
    bl_label = "Empty Bin"

    def invoke(self, context: Context, event: Event) -> OperatorStatus:
        return context.window_manager.invoke_confirm(self, event)

    def act(self) -> None:
        bin.empty()


CLASSES = SRNF_OT_remove_result, SRNF_OT_restore_result, SRNF_OT_empty_bin
