"""Which results a character has."""

from collections.abc import Container, Iterator, Sequence

from bpy.types import ID, Object

from ..armatures import bone_actions
from ..characters import Root, garments_on, is_arrival, is_garment, is_sole_body, members
from ..keys import our_keys
from ..looks import arrivals
from ..objects import ancestors, armature_of, deforming_armatures
from ..relations import relations
from . import records
from .records import Kind, Result, Share


class Results(dict[Result, list[Share]]):
    """Some of a character's results, each with its records."""

    def only(self, kind: Kind) -> "Results":
        return Results({result: shares for result, shares in self.items() if result.kind == kind})

    def made_from(self, kind: Kind, origins: Container[ID | None]) -> "Results":
        found = ((result, shares, shares[0].record.origin) for result, shares in self.only(kind).items())
        return Results({result: shares for result, shares, origin in found if origin and origin in origins})


def all_pieces(root: Root) -> list[Object]:
    """Hidden and left-out ones too."""
    return [root, *garments_on(root)] if isinstance(root, Object) and root.type == "MESH" else members(root)


def results_on(root: Root, pieces: Sequence[Object] | None = None) -> Results:
    """In the order in which they are taken off. `pieces` narrows the character to some of its own."""
    found = Results()
    for share in _shares(root, all_pieces(root) if pieces is None else pieces):
        found.setdefault(share.result, []).append(share)
    kinds = list(records.LABELS)
    return Results(sorted(found.items(), key=lambda item: (kinds.index(item[0].kind), item[0].name)))


def _shares(root: Root, pieces: Sequence[Object]) -> Iterator[Share]:
    for piece in pieces:
        for record in records.read(piece):
            if is_garment(piece) if record.added else _is_present(piece, record):
                yield Share(piece, record)
    yield from _arrivals(root, pieces)
    yield from _wraps(pieces)
    rigs = [root] if isinstance(root, Object) and root.type == "ARMATURE" else []
    for rig in dict.fromkeys([*rigs, *filter(None, map(armature_of, pieces))]):
        yield from _on_rig(root, rig, pieces)


def _wraps(pieces: Sequence[Object]) -> Iterator[Share]:
    """The copies that Wrap made, with what they hang on and its helpers."""
    wrapped = [piece for piece in pieces if records.find(piece, "wrap", added=True)]
    holders = {piece.parent for piece in wrapped if piece.parent and records.find(piece.parent, "wrap", added=True)}
    for obj in {*wrapped, *(obj for holder in holders for obj in relations().under(holder))}:
        if record := records.find(obj, "wrap", added=True):
            yield Share(obj, record)


def _is_present(piece: Object, record: records.Record) -> bool:
    """The artist may have deleted or renamed all of its keys."""
    return not record.keys or "hiding" in record.before or bool(our_keys.keys_of(piece, record))


def _arrivals(root: Root, pieces: Sequence[Object]) -> Iterator[Share]:
    """Become's objects, and the other pieces that take part. A lone duplicate follows them too, but has no say."""
    holders = {*pieces, *([root] if isinstance(root, Object) else [])}
    controllers = {child for holder in holders for child in relations().children(holder)}
    for piece in pieces:
        controller = arrivals.controller_of(piece)
        if controller and controller.parent in (*ancestors(piece), *deforming_armatures(piece)):
            controllers.add(controller)
    for controller in controllers:
        if controller.type == "EMPTY" and records.added_as(controller, "morph"):
            for obj in relations().under(controller.parent) - set(pieces):
                if (record := records.added_as(obj, "morph")) and controller in (obj, *ancestors(obj)):
                    yield Share(obj, record)
                elif arrivals.controller_of(obj) == controller and not is_arrival(obj):
                    yield from (Share(obj, record) for record in records.read(obj) if record.kind == "morph")


def _on_rig(root: Root, rig: Object, pieces: Sequence[Object]) -> Iterator[Share]:
    """One mesh among several on a rig reaches only the clips and garments that were made with it as the target."""
    is_one_piece = isinstance(root, Object) and root.type == "MESH" and not is_sole_body(root)
    for share in bone_actions.clips_made_for(rig):
        if not is_one_piece or share.record.piece == root.name:
            yield share
    is_bound = root == rig or any(records.find(piece, "rig") and rig in deforming_armatures(piece) for piece in pieces)
    for obj in (rig, *relations().children(rig)):
        if (is_bound and (record := records.added_as(obj, "rig")) and (obj == rig or obj.type == "EMPTY")) or (
            is_one_piece and (record := records.added_as(obj, "clothes")) and record.piece == root.name
        ):
            yield Share(obj, record)
