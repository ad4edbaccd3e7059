"""What the requests and results of all jobs are made of. Positions are in world space.

Blender's process imports this module and those in `jobs/`, so whatever needs scipy is imported where it is used.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ..mesh.model import Mesh
from ..mesh.polygons import Polygons
from ..mesh.skeleton import Skeleton, SkinWeights
from ..support.errors import SrnfError
from ..support.storage import atomic_write
from ..support.types import Floats, Ints
from .exchange import Exchange, Shelf

if TYPE_CHECKING:
    from ..api.matching import Match
    from ..mesh.prepared import Prepared

Result = TypeVar("Result")
MATCH_COST = 10  # frames that take as long to transfer as a match takes, for the progress bar
_LEAST_STRETCH = 1e-3  # of a skinning matrix: a vertex that its bones crush cannot be moved back out


class Job(Generic[Result]):
    """A request, which Blender builds and the worker runs."""

    def run(self, exchange: Exchange) -> Result:
        """Compute the result. Large arrays go on shelves of the exchange."""
        raise NotImplementedError


@dataclass
class Outcome:
    """What the worker sends back: a job's result or the message of its error, and any warnings."""

    result: object = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""


@dataclass
class Figure:
    """A character's pieces, as one mesh of n vertices. A rigged one has both a skeleton and a skin."""

    name: str
    points: Floats  # (n, 3) at rest
    polygons: Polygons
    origin: Floats  # (3,) where the character stands
    skeleton: Skeleton | None = None
    skin: SkinWeights | None = None

    def prepared(self) -> Prepared:
        """Check the figure, and prepare it for the stages of a job."""
        from ..mesh.prepared import Prepared

        sizes, corners = self.polygons
        mesh = Mesh(self.points, Polygons(sizes.astype(np.int64), corners), name=self.name)
        return Prepared(mesh, self.skeleton, self.skin)


@dataclass
class Found:
    """A match, as the scene keeps it."""

    file: bytes | None  # a saved `Correspondence`, or None if there is nothing new to keep
    confidence: float  # from 0 to 1
    made_from: str  # the `state` of its pairing
    fit: str


@dataclass
class Pairing:
    """What the scene knows of two characters."""

    landmarks: Ints = field(default_factory=lambda: np.empty((0, 2), int))  # (k, 2) vertices of the two figures
    stored: bytes | None = None  # the `file` of an earlier match
    state: str = ""  # a hash of the meshes and landmarks
    fit: str = "auto"
    amend: bool = False  # whether landmarks were added since the stored match was made

    def match(
        self, exchange: Exchange, source: Prepared, target: Prepared, *, as_drawn: bool = False
    ) -> tuple[Match, Found]:
        """Reuse the stored match if it still fits, or else make a new one.

        Parameters
        ----------
        exchange : its folder holds the match's file for a moment.
        source, target : the two figures, prepared.
        as_drawn : whether plain shapes, such as letters, are matched as they stand.

        Returns
        -------
        The match, and what the scene should keep of it.
        """
        from ..api.correspondence import Correspondence, match_of
        from ..api.matching import new_match

        path = exchange.folder / "match"
        earlier = None
        if self.stored:
            with atomic_write(path) as stored:
                stored.write(self.stored)
            with suppress(SrnfError):
                earlier = match_of(Correspondence.load(path, source.mesh, target.mesh))
        match = new_match(
            source, target, self.landmarks, self.fit, as_drawn=as_drawn, earlier=earlier, amend=self.amend
        )
        file = None
        if match is not earlier and not match.is_identity:
            Correspondence(source.mesh, target.mesh, match).save(path)
            file = path.read_bytes()
        return match, Found(file, match.confidence, self.state, match.fit)


def key_offsets(shape: Floats, mesh: Prepared, skinning: Floats | None = None) -> Floats:
    """Find what a shape key must add to the rest shape for a shape to be drawn. Keys act before the armature.

    Parameters
    ----------
    shape : (n, 3) the positions that are to be drawn.
    mesh : the figure at rest.
    skinning : (n, 3, 4), or None if no armature moves it. Each vertex has the matrix through which the armature passes
        a key's offset, and in the last column the offset that the armature gives by itself.

    Returns
    -------
    (n, 3) offsets, in single precision.
    """
    offsets = shape - mesh.vertices
    if skinning is not None:
        linear = skinning[..., :3].astype(float)
        transposed = linear.transpose(0, 2, 1)
        remaining = (offsets - skinning[..., 3])[..., None]
        offsets = np.linalg.solve(transposed @ linear + _LEAST_STRETCH**2 * np.eye(3), transposed @ remaining)[..., 0]
    if not np.isfinite(offsets).all():
        raise SrnfError(f"The result for {mesh.label} is not finite. Clean the mesh up, or use milder settings.")
    return offsets.astype(np.float32)


def skinning_at(skinnings: Sequence[Floats], frame: int) -> Floats | None:
    """Return the `skinning` of `key_offsets` on a frame. A character at rest has none, and one in a still pose one."""
    return skinnings[min(frame, len(skinnings) - 1)] if len(skinnings) else None


def shelve_keys(exchange: Exchange, mesh: Prepared, shapes: Iterable[Floats]) -> Shelf:
    """Return a shelf with the key offsets of each (n, 3) shape, for a mesh that no armature moves."""
    shelf = exchange.shelf()
    for shape in shapes:
        shelf.append(key_offsets(shape, mesh))
    return shelf
