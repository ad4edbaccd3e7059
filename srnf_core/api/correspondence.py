"""A finished match, and its file."""

from __future__ import annotations

import hashlib

import numpy as np

from ..geometry.closest_points import FacePoints
from ..geometry.measures import lengths
from ..geometry.procrustes import fit_similarity
from ..matching.match import Match, OneWay
from ..mesh.model import Mesh, checked_mesh, label_of, polygons_of, share_faces
from ..support.errors import SrnfError
from ..support.public import public
from ..support.storage import read_archive, write_archive
from ..support.types import Floats, PathLike

FORMAT_VERSION = 2  # 1 lacks what follows `confidence`: all its matches are whole
_NOTES = "fit", "reflected", "rest_gap", "as_drawn", "doubt"
_UNCHANGED = 1e-4  # of the radius: above the rounding of a text file, below any edit
_SIDES = "source", "target"


@public
class Correspondence:
    """Where each vertex of `source` lies on `target`, and the reverse. Made by `register` or `load`."""

    def __init__(self, source: Mesh, target: Mesh, _match: Match) -> None:
        self.source, self.target, self._match = source, target, _match
        self.confidence = _match.confidence

    def __repr__(self) -> str:
        return (
            f"<Correspondence of {label_of(self.source)} and {label_of(self.target)}, confidence {self.confidence:.2f}>"
        )

    @property
    def points(self) -> Floats:
        """(n_source, 3), in the target's coordinates."""
        return self._match.there.onto.sample(self.target.vertices)

    @property
    def vertex_confidence(self) -> Floats:
        """(n_source,), from 0 to 1."""
        return self._match.there.confidence.copy()

    @property
    def fit(self) -> str:
        """The kind of match that was made: "whole", "part" or "in_place"."""
        return self._match.fit

    @property
    def reflected(self) -> bool:
        """Whether one mesh was matched as its mirror image."""
        return self._match.reflected

    def reversed(self) -> Correspondence:
        """The same match, from the target to the source."""
        return Correspondence(self.target, self.source, self._match.reversed())

    def save(self, path: PathLike) -> None:
        arrays: dict[str, object] = {name: getattr(self._match, name) for name in ("confidence", *_NOTES)}
        for side, mesh, way in zip(_SIDES, (self.source, self.target), self._match[:2], strict=True):
            arrays[f"{side}_faces"], arrays[f"{side}_shape"] = _digest(mesh), _bare_shape(mesh).astype(np.float32)
            arrays[f"{side}_corners"], arrays[f"{side}_weights"] = way.onto.corners.astype(np.int32), way.onto.weights
            arrays[f"{side}_unmatched"], arrays[f"{side}_confidence"] = way.unmatched, way.confidence.astype(np.float32)
        write_archive(path, "match", FORMAT_VERSION, arrays)

    @classmethod
    def load(cls, path: PathLike, source: Mesh, target: Mesh) -> Correspondence:
        """Read a saved match. The meshes may have been moved, turned, scaled or swapped, but not edited."""
        source, target = checked_mesh(source, "source"), checked_mesh(target, "target")
        with read_archive(path, "match", FORMAT_VERSION) as arrays:
            sides = _SIDES
            if not _is_stored(source, arrays, "source") and _is_stored(source, arrays, "target"):
                sides = "target", "source"
            for mesh, side in zip((source, target), sides, strict=True):
                if not _is_stored(mesh, arrays, side):
                    raise SrnfError(
                        f"{label_of(mesh)} is not the mesh that the match '{path}' was made for, or has changed since. "
                        "Match the meshes again."
                    )
            ways = _stored_way(arrays, sides[0], source, target), _stored_way(arrays, sides[1], target, source)
            notes = {name: arrays[name].item() for name in _NOTES} if arrays["version"] > 1 else {}
            same = share_faces(source, target) and all(
                map(np.array_equal, ways[0].onto, OneWay.identity(len(source.vertices)).onto)
            )
            return cls(source, target, Match(*ways, float(arrays["confidence"]), same, **notes))


def match_of(correspondence: Correspondence) -> Match:
    return correspondence._match


def match_between(correspondence: Correspondence, source: Mesh, target: Mesh) -> Match:
    """The match for a job's meshes, which may be other poses of its own."""
    for way in (correspondence, correspondence.reversed()):
        if share_faces(source, way.source) and share_faces(target, way.target):
            return match_of(way)
    stranger = target if share_faces(source, correspondence.source) else source
    raise SrnfError(
        f"The match of {label_of(correspondence.source)} and {label_of(correspondence.target)} does not fit "
        f"{label_of(stranger)}, which has other faces. Match these two meshes."
    )


def _digest(mesh: Mesh) -> str:
    return hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in polygons_of(mesh))).hexdigest()


def _bare_shape(mesh: Mesh) -> Floats:
    centred = mesh.vertices - mesh.vertices.mean(axis=0)
    return centred / lengths(centred).max()


def _is_stored(mesh: Mesh, arrays: dict[str, Floats], side: str) -> bool:
    stored = arrays[f"{side}_shape"].astype(float)
    if str(arrays[f"{side}_faces"]) != _digest(mesh) or stored.shape != mesh.vertices.shape:
        return False
    shape = _bare_shape(mesh)
    return bool(lengths(fit_similarity(stored, shape)(stored) - shape).max() < _UNCHANGED)


def _stored_way(arrays: dict[str, Floats], side: str, own: Mesh, other: Mesh) -> OneWay:
    count = len(own.vertices)
    corners = arrays[f"{side}_corners"].astype(np.int64).reshape(count, 3)
    weights = arrays[f"{side}_weights"].astype(float).reshape(count, 3)
    if corners.min() < 0 or corners.max() >= len(other.vertices) or not np.isfinite(weights).all():
        raise ValueError("a point is off the mesh")
    unmatched, confidence = (arrays[f"{side}_{name}"].reshape(count) for name in ("unmatched", "confidence"))
    return OneWay(FacePoints(corners, weights), unmatched.astype(bool), confidence.astype(float))
