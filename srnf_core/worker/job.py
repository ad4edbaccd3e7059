"""What the requests and results of all jobs are made of. Positions are in world space."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ..mesh.model import Mesh
from ..mesh.polygons import Polygons
from ..mesh.skeleton import Skeleton
from ..support.errors import SrnfError
from ..support.storage import whole_file
from ..support.types import Floats, Ints
from .exchange import Exchange, Shelf

if TYPE_CHECKING:
    from ..api.matching import Match
    from ..mesh.prepared import Prepared

Result = TypeVar("Result")
_LEAST_STRETCH = 1e-3  # of a skinning matrix: a vertex that its bones crush cannot be moved back out


class Job(Generic[Result]):
    """A request, which Blender builds and the worker runs."""

    def run(self, exchange: Exchange) -> Result:
        raise NotImplementedError


@dataclass
class Outcome:
    result: object = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""


@dataclass
class Figure:
    """A character's pieces, as one mesh."""

    name: str
    points: Floats
    polygons: Polygons
    origin: Floats
    skeleton: Skeleton | None = None

    def prepared(self) -> Prepared:
        from ..mesh.prepared import Prepared

        sizes, corners = self.polygons
        return Prepared(Mesh(self.points, Polygons(sizes.astype(np.int64), corners), name=self.name), self.skeleton)


@dataclass
class Found:
    """A match, as the scene keeps it."""

    file: bytes | None  # None if there is nothing new to keep
    confidence: float
    made_from: str
    fit: str


@dataclass
class Pairing:
    """What the scene knows of two characters."""

    landmarks: Ints = field(default_factory=lambda: np.empty((0, 2), int))
    stored: bytes | None = None
    state: str = ""  # a hash of the meshes and landmarks
    fit: str = "auto"
    amend: bool = False  # whether landmarks were added since the stored match was made

    def match(
        self, exchange: Exchange, source: Prepared, target: Prepared, *, as_drawn: bool = False
    ) -> tuple[Match, Found]:
        """The stored match if it still fits, or else a new one."""
        from ..api.correspondence import Correspondence, match_of
        from ..api.matching import new_match

        path, earlier, file = exchange.folder / "match", None, None
        if self.stored:
            with whole_file(path) as stored:
                stored.write(self.stored)
            with suppress(SrnfError):
                earlier = match_of(Correspondence.load(path, source.mesh, target.mesh))
        match = new_match(
            source, target, self.landmarks, self.fit, as_drawn=as_drawn, earlier=earlier, amend=self.amend
        )
        if match is not earlier and not match.is_identity:
            Correspondence(source.mesh, target.mesh, match).save(path)
            file = path.read_bytes()
        return match, Found(file, match.confidence, self.state, match.fit)


def key_offsets(shape: Floats, mesh: Prepared, skin: Floats | None = None) -> Floats:
    """What a key must add to the rest shape for `shape` to be drawn.

    Keys act before the armature. `skin` (n, 3, 4) has, for each vertex, the matrix through which the
    armature passes a key's offset, and in the last column how far it moves the vertex by itself.
    """
    offsets = shape - mesh.vertices
    if skin is not None:
        linear, wanted = skin[..., :3].astype(float), (offsets - skin[..., 3])[..., None]
        back = linear.transpose(0, 2, 1)
        offsets = np.linalg.solve(back @ linear + _LEAST_STRETCH**2 * np.eye(3), back @ wanted)[..., 0]
    if not np.isfinite(offsets).all():
        raise SrnfError(f"The result for {mesh.label} is not finite. Clean the mesh up, or use milder settings.")
    return offsets.astype(np.float32)


def skin_at(skins: Sequence[Floats], number: int) -> Floats | None:
    """A character at rest has no skins, one in a still pose has one, and an animated one has one a frame."""
    return skins[min(number, len(skins) - 1)] if len(skins) else None


def shelved(exchange: Exchange, mesh: Prepared, shapes: Iterable[Floats]) -> Shelf:
    shelf = exchange.shelf()
    for shape in shapes:
        shelf.append(key_offsets(shape, mesh))
    return shelf
