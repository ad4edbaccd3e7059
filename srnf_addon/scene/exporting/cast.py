"""The bodies that go into a character's file: the character, and what its morph arrives at."""

from typing import NamedTuple

from bpy.types import Object

from ..characters import Character, is_arrival
from ..looks import arrivals
from ..objects import armature_of
from ..results.listing import results_on


class Cast(NamedTuple):
    """One body for each knot of a morph. A character with no Become is the only one."""

    bodies: list[Character]
    controller: Object | None  # the empty that holds the morph's progress

    @classmethod
    def of(cls, character: Character) -> "Cast":
        shares = [share for shares in results_on(character.root).only("morph").values() for share in shares]
        added = [share.block for share in shares if isinstance(share.block, Object) and is_arrival(share.block)]
        controller = next((obj for obj in added if obj.type == "EMPTY" and obj.parent not in added), None)
        by_knot: dict[int, list[Object]] = {}
        for piece in (*character.pieces, *sorted(added, key=lambda obj: obj.name)):
            if piece.type == "MESH" or (piece in character.pieces and controller is None):
                by_knot.setdefault(arrivals.knot_of(piece), []).append(piece)
        bodies = [Character(character.root, tuple(by_knot.pop(0, character.pieces)))]
        for knot in sorted(knot for knot in by_knot if knot > 0):
            pieces = by_knot[knot]
            rig = armature_of(pieces[0])
            bodies.append(Character(rig if rig and is_arrival(rig) else controller or character.root, tuple(pieces)))
        return cls(bodies, controller)

    @property
    def pieces(self) -> list[Object]:
        return [piece for body in self.bodies for piece in body.pieces]

    @property
    def rigs(self) -> list[Object | None]:
        """Each body's armature. An Arrival with none of its own merely hangs under the source's."""
        lead, *others = self.bodies
        return [lead.armature, *(body.anchor if body.anchor.type == "ARMATURE" else None for body in others)]
