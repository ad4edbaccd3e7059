"""The faces that have expressions of their own, under one set of names."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import srnf_core as srnf
from kit.characters import Array
from srnf_core.geometry.depth_images import depth_image
from srnf_core.geometry.measures import lengths, vertex_areas
from srnf_core.geometry.topology import indices_by_label, submesh
from srnf_core.mesh.prepared import Prepared

# The VALID keys that mean what these do.
_VALID = {
    "eyeBlinkLeft": "LeyeClose_h", "eyeBlinkRight": "ReyeClose_h", "jawOpen": "MouthOpen_h", "jawForward": "JawFront_h",
    "jawLeft": "Ljaw_h", "jawRight": "Rjaw_h", "mouthSmileLeft": "LsmileClose_h", "mouthSmileRight": "RsmileClose_h",
    "browOuterUpLeft": "LLbrowUp_h", "browOuterUpRight": "RRbrowUp_h", "mouthPucker": "Kiss_h",
    "mouthFrownLeft": "LmouthSad_h", "mouthUpperUpLeft": "LlipUp_h", "mouthLowerDownLeft": "LlipDown_h",
}  # fmt: skip


class Face(NamedTuple):
    mesh: srnf.Mesh  # with z up
    keys: dict[str, Array]  # moves

    @classmethod
    def scanned(cls, data: Path) -> "Face":
        upright = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
        mesh, stored = srnf.load(data / "face" / "generic_neutral_mesh.obj"), np.load(data / "face" / "expressions.npz")
        keys = {name.replace("_L", "Left").replace("_R", "Right"): stored[name] @ upright for name in stored}
        return cls(srnf.Mesh(mesh.vertices @ upright, mesh.faces, name="scan"), keys)

    @classmethod
    def of_cast(cls, points: Array, faces: Array, keys: dict[str, Array], label: str = "") -> "Face":
        own = {name: moves for name, moves in keys.items() if name[0].islower() and "." not in name}
        renamed = {} if own else _VALID
        own |= {
            name: keys[f"h_expressions.{theirs}"] + keys.get(f"h_teeth.t_{theirs}", 0)
            for name, theirs in renamed.items()
        }
        return cls(srnf.Mesh(points, faces, name=label), own)

    def head(self) -> "Face":
        """Cut off at the neck."""
        heights = self.mesh.vertices[:, 2]
        keep = heights > heights.max() - 0.155 * np.ptp(heights)
        mesh = srnf.Mesh(self.mesh.vertices[keep], submesh(self.mesh.faces, keep)[0], name=self.mesh.name)
        return Face(mesh, {name: moves[keep] for name, moves in self.keys.items()})

    def agreement(self, name: str, moves: Array) -> float:
        area, own = vertex_areas(self.mesh.vertices, self.mesh.faces), self.keys[name]
        return float(
            area
            @ (moves * own).sum(axis=1)
            / np.sqrt((area @ lengths(moves) ** 2) * (area @ lengths(own) ** 2) + 1e-300)
        )

    def travel(self, name: str, moves: Array) -> float:
        """Of the vertices that its own key moves most, as a share of their own travel."""
        own = self.keys[name]
        lid = lengths(own) > 0.6 * lengths(own).max()
        return float(np.sum(moves[lid] * own[lid]) / np.sum(own[lid] ** 2))

    def eye_showing(self, moves: Array) -> float:
        """In percent: how much of the left eyeball, seen from the front, no skin covers after these moves."""
        surface, blink = Prepared(self.mesh).detached, lengths(self.keys["eyeBlinkLeft"])
        moved = np.bincount(surface.parts, surface.mass * (blink[surface.originals] > 1e-3 * blink.max()))
        skin = surface.parts == (moved * np.bincount(surface.parts, surface.mass)).argmax()
        lid = surface.vertices[(blink[surface.originals] * skin).argmax()]

        def depth(own: Array, chosen: Array) -> Array:
            pixels = 120 / lid[0] * (surface.vertices + own[surface.originals] - lid)[:, [0, 2, 1]] * [1, 1, -1]
            return depth_image(pixels + np.array([80, 90, 0]), surface.faces[chosen[surface.faces[:, 0]]], 160)

        spreads = np.array(
            [np.linalg.eigvalsh(np.cov(surface.vertices[part].T)) for part in indices_by_label(surface.parts)]
        )
        ball = depth(0 * moves, ((moved == 0) & (spreads[:, 0] > 0.15 * spreads[:, 2]))[surface.parts])
        opening = (ball > depth(0 * moves, skin)) & (ball < depth(self.keys["eyeBlinkLeft"], skin))
        return float(100 * np.mean((ball > depth(moves, skin))[opening]))
