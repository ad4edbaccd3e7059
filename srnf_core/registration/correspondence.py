"""A finished match, and its file."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

import numpy as np

from .._storage import read_archive, write_archive
from .._types import Flags, Floats, PathLike
from ..errors import SrnfError
from ..mesh.geometry import fit_similarity, lengths
from ..mesh.model import Mesh, checked_mesh
from ..mesh.projection import FacePoints

FORMAT_VERSION = 1
_UNCHANGED = 1e-4  # of the radius: above the rounding of a text file, below any edit
_SIDES = "source", "target"


class OneWay(NamedTuple):
    """One mesh's vertices on the other, in the user's numbering."""

    onto: FacePoints
    unmatched: Flags  # on parts that the other mesh lacks
    confidence: Floats

    @classmethod
    def identity(cls, count: int) -> OneWay:
        return cls(FacePoints.at_vertices(np.arange(count)), np.zeros(count, bool), np.ones(count))


class Correspondence:
    """Where each vertex of `source` lies on `target`, and the reverse. Made by `register` or `load`."""

    def __init__(self, source: Mesh, target: Mesh, _ways: tuple[OneWay, OneWay], _confidence: float) -> None:
        self.source, self.target, self._ways = source, target, _ways
        self.confidence = _confidence

    def __repr__(self) -> str:
        return f"<Correspondence of {self.source._label} and {self.target._label}, confidence {self.confidence:.2f}>"

    @property
    def points(self) -> Floats:
        """(n_source, 3), in the target's coordinates."""
        return self._ways[0].onto.sample(self.target.vertices)

    @property
    def vertex_confidence(self) -> Floats:
        """(n_source,), from 0 to 1."""
        return self._ways[0].confidence.copy()

    def reversed(self) -> Correspondence:
        """The same match, from the target to the source."""
        return Correspondence(self.target, self.source, (self._ways[1], self._ways[0]), self.confidence)

    def save(self, path: PathLike) -> None:
        arrays: dict[str, object] = {"confidence": self.confidence}
        for side, mesh, way in zip(_SIDES, (self.source, self.target), self._ways, strict=True):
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
                        f"{mesh._label} is not the mesh that the match '{path}' was made for, or has changed since. "
                        "Match the meshes again."
                    )
            ways = _stored_way(arrays, sides[0], source, target), _stored_way(arrays, sides[1], target, source)
            return cls(source, target, ways, float(arrays["confidence"]))

    @property
    def _is_identity(self) -> bool:
        onto = self._ways[0].onto
        same = self.source._shares_faces(self.target) and (onto.weights[:, 0] == 1).all()
        return bool(same and (onto.corners[:, 0] == np.arange(len(onto.corners))).all())

    def _between(self, source: Mesh, target: Mesh) -> Correspondence:
        """This match for a job's meshes, which may be other poses of its own."""
        for match in (self, self.reversed()):
            if source._shares_faces(match.source) and target._shares_faces(match.target):
                return Correspondence(source, target, match._ways, match.confidence)
        stranger = target if source._shares_faces(self.source) else source
        raise SrnfError(
            f"The match of {self.source._label} and {self.target._label} does not fit {stranger._label}, "
            "which has other faces. Match these two meshes."
        )


def _digest(mesh: Mesh) -> str:
    return hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in mesh._polygons)).hexdigest()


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
