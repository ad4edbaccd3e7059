"""The faces that have expressions of their own, under one set of names."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import srnf_core as srnf
from kit.characters import Array
from srnf_core.geometry.depth_images import depth_image
from srnf_core.geometry.measures import lengths, unit, vertex_areas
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


class Mask(NamedTuple):
    """A generated face that looks along −y, with a span of about 1. Its eyes and its mouth are cut open."""

    mesh: srnf.Mesh
    landmarks: Array  # (15, 3), as the face's network gives them
    parts: dict[str, Array]  # the vertices of the skin and of each loose part

    @classmethod
    def of(cls, eye: tuple[float, float], mouth: float, parts: dict[str, srnf.Mesh], lip_level: float = -0.5) -> "Mask":
        """Make one from half the width and the height of an eye, half the width of the mouth, and any loose parts."""
        x, z = np.meshgrid(np.linspace(-1.2, 1.2, 61), np.linspace(-1.3, 1.5, 71), indexing="ij")
        grid = np.arange(x.size).reshape(x.shape)
        quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], -1).reshape(-1, 4)
        places = np.column_stack([x.ravel(), z.ravel()])
        middles = places[quads].mean(axis=1)
        in_eye = lengths((np.column_stack([np.abs(middles[:, 0]), middles[:, 1]]) - 0.5) / eye) < 1
        in_mouth = (np.abs(middles[:, 0]) < mouth) & (np.abs(middles[:, 1] - lip_level - 0.02) < 0.01)
        rim = np.unique(quads[in_eye])
        centres = np.column_stack([0.5 * np.sign(places[rim, 0]), np.full(len(rim), 0.5)])
        places[rim] = centres + eye * unit((places[rim] - centres) / eye)
        places[np.unique(quads[in_mouth][:, 2:]), 1] = lip_level + 0.005
        quads = quads[~in_eye & ~in_mouth]
        used, quads = np.unique(quads, return_inverse=True)
        triangles = quads.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        pieces = {"skin": srnf.Mesh(cls.on_skin(places[used]), triangles), **parts}
        starts = np.cumsum([0, *(len(piece.vertices) for piece in pieces.values())])
        mesh = srnf.Mesh(
            np.vstack([piece.vertices for piece in pieces.values()]),
            np.vstack([piece.faces + start for piece, start in zip(pieces.values(), starts, strict=False)]),
        )

        left_eye = 0.5 + np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]) * eye
        middle = np.array([[0, 0], [mouth, -0.5], [0, -0.5], [-mouth, -0.5], [0, -1]])
        brows = np.array([[side, 0.78 + eye[1]] for side in (0.5, -0.5)])
        landmarks = cls.on_skin(np.vstack([left_eye, left_eye * [-1, 1], middle, brows]))
        return cls(mesh, landmarks, dict(zip(pieces, map(np.arange, starts, starts[1:]), strict=True)))

    @staticmethod
    def on_skin(places: Array, height: float = 0) -> Array:
        """Return the (k, 3) points that stand so high before the skin, at (k, 2) values of x and z."""
        x, z = places.T
        nose = 0.2 * np.exp(-((x / 0.12) ** 2) - (z / 0.2) ** 2)
        return np.column_stack([x, 0.25 * x**2 + 0.1 * (z - 0.3) ** 2 - nose - height, z])

    @classmethod
    def sheet(cls, centre: tuple[float, float], radii: tuple[float, float], height: float) -> srnf.Mesh:
        """Make an oval that lies so high before the skin."""
        u, v = np.indices((9, 9)).reshape(2, -1) / 4 - 1
        disc = np.column_stack([u * np.sqrt(1 - v**2 / 2), v * np.sqrt(1 - u**2 / 2)])
        corners = np.arange(81).reshape(9, 9)[:-1, :-1].reshape(-1, 1)
        return srnf.Mesh(
            cls.on_skin(centre + disc * radii, height), np.add(corners, [0, 9, 10, 0, 10, 1]).reshape(-1, 3)
        )
