"""A finished match, and its file."""

from __future__ import annotations

import hashlib

import numpy as np

from ..geometry.closest_points import SurfacePoints
from ..geometry.measures import lengths
from ..geometry.procrustes import fit_similarity
from ..matching.match import Match, MatchSide
from ..mesh.model import Mesh, checked_mesh, label_of, polygons_of, share_faces
from ..support.errors import SrnfError
from ..support.public import public
from ..support.storage import read_archive, write_archive
from ..support.types import Array, Floats, PathLike

FORMAT_VERSION = 3
_SIDES = "source", "target"
# The fields of a Match that version 2 added, each with the value that it has in version 1.
_METADATA = {"fit": "whole", "reflected": False, "rest_gap": 0.0, "as_drawn": False, "doubt": ""}
_HELD_BEFORE_VERSION_3 = 0.875, 1.0  # the confidences that meant "held by the face" and "held by a landmark"
_UNCHANGED = 1e-4  # of the radius: above the rounding of a text file, below any edit


@public
class Correspondence:
    """Where each vertex of one mesh lies on another, and the reverse. It is made by `register` or `load`.

    Attributes
    ----------
    source, target : the two meshes.
    confidence : the chance that the match is right, from 0 to 1.
    """

    def __init__(self, source: Mesh, target: Mesh, _match: Match) -> None:
        self.source = source
        self.target = target
        self.confidence = _match.confidence
        self._match = _match.located_on(source, target)

    def __repr__(self) -> str:
        return (
            f"<Correspondence of {label_of(self.source)} and {label_of(self.target)}, confidence {self.confidence:.2f}>"
        )

    @property
    def points(self) -> Floats:
        """Where the source's vertices lie on the target, as (n_source, 3) in the target's coordinates."""
        return self._match.source_to_target.points.sample(self.target.vertices)

    @property
    def vertex_confidence(self) -> Floats:
        """The confidence at each of the source's vertices, as (n_source,) from 0 to 1."""
        return self._match.source_to_target.confidence.copy()

    @property
    def fit(self) -> str:
        """The kind of match that was made: "whole", "part" or "in_place"."""
        return self._match.fit

    @property
    def reflected(self) -> bool:
        """Whether one mesh was matched as its mirror image."""
        return self._match.reflected

    def reversed(self) -> Correspondence:
        """Swap the source and the target.

        Returns
        -------
        The same match, from the target to the source.
        """
        return Correspondence(self.target, self.source, self._match.reversed())

    def save(self, path: PathLike) -> None:
        """Write the match to a file that `load` reads.

        Parameters
        ----------
        path : the `.npz` file. One that exists is replaced.
        """
        match = self._match
        arrays: dict[str, object] = {name: getattr(match, name) for name in ("confidence", *_METADATA)}
        # Face numbers are not stored, since a mesh that has moved may have its quads cut along other diagonals.
        for name, mesh, side in (
            ("source", self.source, match.source_to_target),
            ("target", self.target, match.target_to_source),
        ):
            arrays[f"{name}_faces"] = _topology_hash(mesh)
            arrays[f"{name}_shape"] = _normalised_vertices(mesh).astype(np.float32)
            arrays[f"{name}_corners"] = side.points.corners.astype(np.int32)
            arrays[f"{name}_weights"] = side.points.weights
            arrays[f"{name}_unmatched"] = side.unmatched
            arrays[f"{name}_confidence"] = side.confidence.astype(np.float32)
            arrays[f"{name}_held"] = side.is_held()
        write_archive(path, "match", FORMAT_VERSION, arrays)

    @classmethod
    def load(cls, path: PathLike, source: Mesh, target: Mesh) -> Correspondence:
        """Read a saved match.

        Parameters
        ----------
        path : a file that `save` wrote, in this release or an earlier one.
        source, target : the meshes that were matched. They may have been moved, rotated, scaled or swapped, but not
            edited.

        Returns
        -------
        The match from `source` to `target`.
        """
        source = checked_mesh(source, "source")
        target = checked_mesh(target, "target")
        with read_archive(path, "match", FORMAT_VERSION) as arrays:
            _migrate(arrays)
            source_name, target_name = _SIDES
            if not _is_stored(source, arrays, "source") and _is_stored(source, arrays, "target"):
                source_name, target_name = target_name, source_name
            for mesh, name in ((source, source_name), (target, target_name)):
                if not _is_stored(mesh, arrays, name):
                    raise SrnfError(
                        f"{label_of(mesh)} is not the mesh that the match '{path}' was made for, or has changed since. "
                        "Match the meshes again."
                    )
            forward = _read_side(arrays, source_name, source, target)
            backward = _read_side(arrays, target_name, target, source)
            is_identity = share_faces(source, target) and _is_identity(forward.points)
            metadata = {name: arrays[name].item() for name in _METADATA}
            return cls(source, target, Match(forward, backward, float(arrays["confidence"]), is_identity, **metadata))


def match_of(correspondence: Correspondence) -> Match:
    """Return the arrays behind a correspondence."""
    return correspondence._match


def match_between(correspondence: Correspondence, source: Mesh, target: Mesh) -> Match:
    """Return a correspondence's match for a job's meshes.

    Parameters
    ----------
    correspondence : a match of the two meshes, in either order.
    source, target : the job's meshes, which may be other poses of those that were matched.
    """
    for oriented in (correspondence, correspondence.reversed()):
        if share_faces(source, oriented.source) and share_faces(target, oriented.target):
            match = match_of(oriented)
            # Another pose may have its quads cut along other diagonals.
            if not np.array_equal(target.faces, oriented.target.faces):
                match = match._replace(source_to_target=match.source_to_target.located_on(target))
            if not np.array_equal(source.faces, oriented.source.faces):
                match = match._replace(target_to_source=match.target_to_source.located_on(source))
            return match
    stranger = target if share_faces(source, correspondence.source) else source
    raise SrnfError(
        f"The match of {label_of(correspondence.source)} and {label_of(correspondence.target)} does not fit "
        f"{label_of(stranger)}, which has other faces. Match these two meshes."
    )


def _migrate(arrays: dict[str, Array]) -> None:
    """Add the arrays that a file of an earlier version lacks."""
    if arrays["version"] < 2:
        arrays.update({name: np.array(value) for name, value in _METADATA.items()})
    if arrays["version"] < 3:
        for name in _SIDES:
            arrays[f"{name}_held"] = np.isin(arrays[f"{name}_confidence"], _HELD_BEFORE_VERSION_3)


def _topology_hash(mesh: Mesh) -> str:
    return hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in polygons_of(mesh))).hexdigest()


def _normalised_vertices(mesh: Mesh) -> Floats:
    centred = mesh.vertices - mesh.vertices.mean(axis=0)
    return centred / lengths(centred).max()


def _is_stored(mesh: Mesh, arrays: dict[str, Array], name: str) -> bool:
    """Whether the file's side of this name is the mesh, up to a similarity."""
    stored = arrays[f"{name}_shape"].astype(float)
    if str(arrays[f"{name}_faces"]) != _topology_hash(mesh) or stored.shape != mesh.vertices.shape:
        return False
    vertices = _normalised_vertices(mesh)
    aligned = fit_similarity(stored, vertices)(stored)
    return bool(lengths(aligned - vertices).max() < _UNCHANGED)


def _read_side(arrays: dict[str, Array], name: str, mesh: Mesh, other_mesh: Mesh) -> MatchSide:
    count = len(mesh.vertices)
    corners = arrays[f"{name}_corners"].astype(np.int64).reshape(count, 3)
    weights = arrays[f"{name}_weights"].astype(float).reshape(count, 3)
    if corners.min() < 0 or corners.max() >= len(other_mesh.vertices) or not np.isfinite(weights).all():
        raise ValueError("a point is off the mesh")
    return MatchSide(
        SurfacePoints(corners, weights),
        unmatched=arrays[f"{name}_unmatched"].astype(bool).reshape(count),
        confidence=arrays[f"{name}_confidence"].astype(float).reshape(count),
        held=arrays[f"{name}_held"].astype(bool).reshape(count),
    )


def _is_identity(points: SurfacePoints) -> bool:
    identity = SurfacePoints.at_vertices(np.arange(len(points.corners)))
    return np.array_equal(points.corners, identity.corners) and np.array_equal(points.weights, identity.weights)
