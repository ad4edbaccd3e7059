"""One direction of a match between two working meshes, and the steps that finish it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from ...geometry.closest_points import FacePoints, Projector
from ...geometry.laplacian import Harmonic, averaging, graph_laplacian
from ...geometry.measures import area_normals, edge_lengths, face_areas, lengths, sum_rows, unit
from ...geometry.topology import components, graph, half_edges
from ...inversion.srnf_map import best_rotation, misfit_and_gradient, rotate, squared_distance
from ...inversion.vertex_basis import face_tangents, mesh_srnf
from ...mesh.stand_in import StandIn
from ...support.types import Flags, Floats, Ints

_WELL_INSIDE = 0.33  # share of the area that is more than any one limb has
MAP_CHART, MAP_NORMAL = 0.4, 0.012  # weights that choose between surfaces that lie close
_SLIDE = 0.002  # length of a step of the SRNF stage; longer ones slide around bent limbs
_LOST_TIP, LOST_SKIN = 0.2, 0.07  # lengths by which the way back misses: less shrinks limbs that do have a partner
_TEAR, _TEAR_ROUNDS = 0.012, 60  # length by which a face of a plain shape may miss the other, and tries to mend it
LANDMARK_REACH = 0.05  # length over which the surface follows a landmark
_MENDED = 0.004  # share of the area that may stay torn
_STEP_SHARE = 0.25  # of the spacing of the vertices, in a step of the SRNF stage
_TORN = 0.03  # length by which an edge may grow, beyond thrice its own
_SHORTEST_EDGE = 1e-3  # length
_ASTRAY, _WORST = 0.03, 4  # length of a round trip that makes a vertex doubtful, and the cap on a doubt's exponent


class SurfaceMap:
    """Where each vertex of `own` lies on `other`: a face, and weights of its corners."""

    def __init__(self, own: StandIn, other: StandIn, chart: Floats) -> None:
        self.own, self.other, self._chart = own, other, MAP_CHART * chart
        self.projector = Projector(other.points, other.faces, self._chart, MAP_NORMAL)
        self.faces: Ints = np.zeros(len(own), np.int64)
        self.weights: Floats = np.zeros((len(own), 3))
        self._held = np.zeros(len(own), bool)

    def sample(self, values: Floats, at: Ints | slice = slice(None)) -> Floats:
        return FacePoints(self.other.faces.take(self.faces[at], axis=0), self.weights[at]).sample(values)

    @property
    def points(self) -> Floats:
        return self.sample(self.other.points)

    def _move(self, vertices: Ints, points: Floats, chart: Floats, normals: Floats) -> None:
        self.faces[vertices], self.weights[vertices] = self.projector.locate(points, chart, normals)

    def _slide(self, vertices: Ints, points: Floats) -> None:
        self._move(vertices, points, self.sample(self._chart, vertices), self.sample(self.other.normals, vertices))

    def lay(self, vertices: Ints, points: Floats, normals: Floats, allowed: Flags) -> None:
        """Put `vertices` on the nearest of the allowed faces, where smoothing leaves them alone."""
        faces = np.flatnonzero(allowed)
        used, corners = np.unique(self.other.faces[faces], return_inverse=True)
        projector = Projector(self.other.points[used], corners.reshape(-1, 3), normal_weight=MAP_NORMAL / 2)
        found, self.weights[vertices] = projector.locate(points, None, normals)
        self.faces[vertices], self._held[vertices] = faces[found], True

    def pin(self, vertices: Ints, partners: Ints) -> None:
        """Put `vertices` on their partners for good; the surface around them follows."""
        if not len(vertices):
            return
        points = self.points
        search = {"min_only": True, "return_predecessors": True, "limit": LANDMARK_REACH}
        distance, _, nearest = csgraph.dijkstra(self.own.paths, indices=vertices, **search)
        near = np.flatnonzero(np.isfinite(distance))
        miss = np.zeros_like(points)
        miss[vertices] = self.other.points[partners] - points[vertices]
        self._slide(near, points[near] + miss[nearest[near]] * (1 - distance[near, None] / LANDMARK_REACH) ** 2)
        corner = np.empty(len(self.other), np.int64)
        corner[self.other.faces.ravel()] = np.arange(self.other.faces.size)
        self.faces[vertices], self.weights[vertices] = corner[partners] // 3, np.eye(3)[corner[partners] % 3]
        self._held[vertices] = True

    def draw_in(self, reverse: SurfaceMap, tips: Ints) -> None:
        """A limb with one of these `tips` that the way back never reaches has no partner, and shrinks to its root."""
        own, astray = self.own, self.round_trip(reverse)
        lost, tips = (astray > LOST_SKIN) & ~self._held, tips[astray[tips] > _LOST_TIP]
        region = components(own.edges[lost[own.edges].all(axis=1)], len(own))
        lost &= np.isin(region, region[tips])
        # Spots on the limb that the way back does reach would tie it down where it lies.
        island = components(own.edges[~lost[own.edges].any(axis=1)], len(own))
        lost |= lost.any() & (np.bincount(island, own.mass) < own.mass[lost].sum() / 4)[island] & ~self._held
        if 0 < own.mass[lost].sum() < _WELL_INSIDE / 2:
            values = self.sample(np.hstack([self.other.points, self.other.normals, self._chart]))
            values = Harmonic(graph_laplacian(own.edges, len(own)), ~lost)(values)[lost]
            self._move(np.flatnonzero(lost), values[:, :3], values[:, 6:], unit(values[:, 3:6]))

    def folded(self, points: Floats, normals: Floats, faces: Ints) -> Flags:
        facing = (
            normals.take(faces[:, 0], axis=0) + normals.take(faces[:, 1], axis=0) + normals.take(faces[:, 2], axis=0)
        )
        return np.einsum("ij,ij->i", area_normals(points, faces), facing) <= 0

    def unfold(self, rounds: int = 12) -> None:
        """Relax the vertices of faces that lie upside down on the other surface, and their neighbours."""
        own = self.own
        table = np.hstack([self.other.points, self.other.normals, self._chart])
        values = self.sample(table)
        faces, blur = own.faces, own.surface_blur
        for number in range(rounds):
            bad = np.zeros(len(own))
            bad[faces[self.folded(values[:, :3], values[:, 3:6], faces)]] = 1
            moving = np.flatnonzero((blur @ bad if number % 3 == 2 else bad) * ~self._held)
            if not len(moving):
                return
            rows = blur[moving]
            for _ in range(3):
                values[moving] = rows @ values
            self._move(moving, values[moving, :3], values[moving, 6:], unit(values[moving, 3:6]))
            values[moving] = self.sample(table, moving)
            touched = np.zeros(len(own), bool)
            touched[moving] = True
            faces = own.faces[touched[own.faces[:, 0]] | touched[own.faces[:, 1]] | touched[own.faces[:, 2]]]

    def close_tears(self) -> None:
        """Faces that span a gap of the other surface are drawn together, down to a thread where they cannot go."""
        own, plain = self.own, Projector(self.other.points, self.other.faces)
        points, faces = self.points, own.faces
        for _ in range(_TEAR_ROUNDS):
            centres = points[faces].mean(axis=1)
            torn = faces[lengths(plain(centres, candidates=3).sample(self.other.points) - centres) > _TEAR]
            if face_areas(points, torn).sum() < _MENDED:
                return
            moving = np.unique(torn)
            weights = averaging(graph(half_edges(torn), len(own)) + own.around)[moving]
            for _ in range(3):
                points[moving] = weights @ points
            self.faces[moving], self.weights[moving] = plain.locate(points[moving], None, None)
            points[moving] = self.sample(self.other.points, moving)
            faces = own.faces[np.isin(own.faces, moving).any(axis=1)]

    def descend(self, steps: int = 2) -> None:
        """Lower ‖O q − Q(mapped)‖ over the rotation O and the map (equation 1).

        That energy rewards equal normals, so left alone it slides a map around a bent limb. Here a
        step is smooth and short, folds no face, and is kept only if the distance falls.
        """
        own, faces = self.own, self.own.faces
        field, blur = mesh_srnf(own.points, faces), own.surface_blur
        mapped = mesh_srnf(self.points, faces)
        distance = squared_distance(field, mapped)
        for _ in range(steps):
            points, normals = self.points, unit(self.sample(self.other.normals))
            target = rotate(best_rotation(field, mapped), field)
            _, (along, across) = misfit_and_gradient(face_tangents(points.T, faces), target)
            move = -sum_rows(faces.T.ravel(), np.hstack([-along - across, along, across]).T, len(own))
            move = blur @ (move - normals * np.einsum("ij,ij->i", move, normals)[:, None])
            move *= (
                np.minimum(0.5, np.minimum(_SLIDE, _STEP_SHARE * np.sqrt(own.mass)) / (lengths(move) + 1e-30))
                * ~self._held
            )[:, None]
            kept, was_folded = (self.faces.copy(), self.weights.copy()), self.folded(points, normals, faces)
            free = np.flatnonzero(~self._held)
            self._slide(free, (points + move)[free])
            moved, facing = self.points, self.sample(self.other.normals)
            for _ in range(3):
                back = faces[self.folded(moved, facing, faces) & ~was_folded].ravel()
                self.faces[back], self.weights[back] = kept[0][back], kept[1][back]
                moved[back], facing[back] = points[back], self.sample(self.other.normals, back)
            mapped, before = mesh_srnf(moved, faces), distance
            if (distance := squared_distance(field, mapped)) >= before:
                self.faces, self.weights = kept
                return

    def round_trip(self, reverse: SurfaceMap) -> Floats:
        """How far from each vertex the way there and back ends."""
        return lengths(self.sample(reverse.points) - self.own.points)

    def torn_share(self) -> float:
        """Of the area: faces whose corners land far further apart than any change of build would put them."""
        own = self.own
        before, after = (
            edge_lengths(points, own.faces).reshape(-1, 3).max(axis=1) for points in (own.points, self.points)
        )
        return float(np.average(after > 3 * before + _TORN, weights=face_areas(own.points, own.faces) + 1e-30))

    def confidence(self, reverse: SurfaceMap) -> Floats:
        """For each vertex, from 0 to 1: low where the map stretches, or the way back leads elsewhere."""
        own = self.own
        first, second = own.faces[:, :2].T
        points = self.points
        stretch = np.log(
            (lengths(points[first] - points[second]) + _SHORTEST_EDGE)
            / (lengths(own.points[first] - own.points[second]) + _SHORTEST_EDGE)
        )
        ends = np.concatenate([first, second])
        stretch = np.bincount(ends, np.tile(stretch**2, 2), len(own)) / np.maximum(
            np.bincount(ends, minlength=len(own)), 1
        )
        astray = self.round_trip(reverse)
        return np.exp(-own.blur @ (own.blur @ np.minimum(stretch / 0.5 + (astray / _ASTRAY) ** 2, _WORST)))
