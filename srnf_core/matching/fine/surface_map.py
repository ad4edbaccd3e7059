"""One direction of a match between two working meshes, and the steps that finish it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from ...geometry.closest_points import Projector, SurfacePoints
from ...geometry.laplacian import HarmonicInterpolator, graph_laplacian, row_stochastic
from ...geometry.measures import area_normals, edge_lengths, face_areas, lengths, sum_rows_by_label, unit
from ...geometry.topology import adjacency_matrix, components, half_edges
from ...inversion.srnf_map import best_rotation, rotate, squared_distance, srnf_energy_and_gradient
from ...inversion.vertex_basis import face_tangents, mesh_srnf
from ...mesh.stand_in import StandIn
from ...support.types import Flags, Floats, Ints

# Weights that choose between surfaces that lie close.
MAP_CHART_WEIGHT = 0.4
MAP_NORMAL_WEIGHT = 0.012
LANDMARK_RADIUS = 0.05  # length over which the surface follows a landmark
# Lengths by which a round trip misses on a limb that has no partner. Less shrinks limbs that do have one.
_LOST_TIP = 0.2
LOST_SKIN = 0.07
_LARGEST_LIMB = 0.165  # share of the area
_UNFOLD_ROUNDS = 12
_TEAR_GAP = 0.012  # length by which a face of a plain shape may miss the other
_TEAR_ROUNDS = 60
_MENDED = 0.004  # share of the area that may stay torn
_DESCENT_STEPS = 2
_MAX_STEP = 0.002  # length of a step of the SRNF stage; longer ones slide around bent limbs
_MAX_STEP_SHARE = 0.25  # of the spacing of the vertices, in such a step
_TORN = 0.03  # length by which an edge may grow, beyond thrice its own
_SHORTEST_EDGE = 1e-3  # length
_DOUBTFUL_STRETCH = 0.5  # squared logarithm of a ratio of lengths that makes a vertex doubtful
_DOUBTFUL_ROUND_TRIP = 0.03  # length that does
_MAX_DOUBT = 4  # negative logarithm of a vertex's confidence


class SurfaceMap:
    """Where each vertex of one working mesh lies on another. Its methods change it in place.

    Parameters
    ----------
    source, target : the meshes, of n and m vertices.
    chart : (m, d) the target's chart.

    Attributes
    ----------
    faces : (n,) a face of the target for each vertex. The caller sets the first ones, with `projector`.
    weights : (n, 3) barycentric weights in those faces.
    """

    def __init__(self, source: StandIn, target: StandIn, chart: Floats) -> None:
        self.source = source
        self.target = target
        self._chart = MAP_CHART_WEIGHT * chart
        self.projector = Projector(target.points, target.faces, self._chart, MAP_NORMAL_WEIGHT)
        self.faces: Ints = np.zeros(len(source), np.int64)
        self.weights: Floats = np.zeros((len(source), 3))
        self._held = np.zeros(len(source), bool)

    def sample(self, values: Floats, vertices: Ints | slice = slice(None)) -> Floats:
        """Interpolate the target's (m, ...) values where some of the source's vertices land, by default all."""
        corners = self.target.faces.take(self.faces[vertices], axis=0)
        return SurfacePoints(corners, self.weights[vertices]).sample(values)

    @property
    def points(self) -> Floats:
        """The (n, 3) positions on the target."""
        return self.sample(self.target.points)

    def _target_table(self) -> Floats:
        """The target's positions, normals and chart side by side, so that they can be smoothed as one."""
        return np.hstack([self.target.points, self.target.normals, self._chart])

    def _project_rows(self, vertices: Ints, rows: Floats) -> None:
        """Put vertices on the points that are closest to these rows, which have the columns of `_target_table`."""
        points, normals, chart = rows[:, :3], rows[:, 3:6], rows[:, 6:]
        self.faces[vertices], self.weights[vertices] = self.projector.locate(points, chart, unit(normals))

    def _slide(self, vertices: Ints, points: Floats) -> None:
        """Put vertices on the points closest to `points`, on the sheet of the target that they are on."""
        chart = self.sample(self._chart, vertices)
        normals = self.sample(self.target.normals, vertices)
        self.faces[vertices], self.weights[vertices] = self.projector.locate(points, chart, normals)

    def project_and_hold(self, vertices: Ints, points: Floats, normals: Floats, allowed: Flags) -> None:
        """Put vertices on the nearest of some faces, where smoothing leaves them alone.

        Parameters
        ----------
        vertices : (k,) of the source.
        points, normals : (k, 3) where they should go, and their normals there.
        allowed : a flag for each of the target's faces.
        """
        faces = np.flatnonzero(allowed)
        used, corners = np.unique(self.target.faces[faces], return_inverse=True)
        projector = Projector(self.target.points[used], corners.reshape(-1, 3), normal_weight=MAP_NORMAL_WEIGHT / 2)
        rows, self.weights[vertices] = projector.locate(points, None, normals)
        self.faces[vertices] = faces[rows]
        self._held[vertices] = True

    def pin(self, vertices: Ints, partners: Ints) -> None:
        """Hold (k,) vertices on (k,) vertices of the target. The surface around them follows."""
        if not len(vertices):
            return
        points = self.points
        distances, _, nearest = csgraph.dijkstra(
            self.source.length_graph, indices=vertices, min_only=True, return_predecessors=True, limit=LANDMARK_RADIUS
        )
        near = np.flatnonzero(np.isfinite(distances))
        residuals = np.zeros_like(points)
        residuals[vertices] = self.target.points[partners] - points[vertices]
        falloff = (1 - distances[near, None] / LANDMARK_RADIUS) ** 2
        self._slide(near, points[near] + residuals[nearest[near]] * falloff)
        corner_at = np.empty(len(self.target), np.int64)
        corner_at[self.target.faces.ravel()] = np.arange(self.target.faces.size)
        self.faces[vertices], corners = np.divmod(corner_at[partners], 3)
        self.weights[vertices] = np.eye(3)[corners]
        self._held[vertices] = True

    def retract_limbs(self, reverse: SurfaceMap, tips: Ints) -> None:
        """Shrink each limb that has no partner to its root.

        Parameters
        ----------
        reverse : the map from the target to the source, which never reaches such a limb.
        tips : the vertices at the ends of the limbs that are in question.
        """
        source = self.source
        errors = self.round_trip(reverse)
        lost_tips = tips[errors[tips] > _LOST_TIP]
        is_lost = (errors > LOST_SKIN) & ~self._held
        regions = components(source.edges[is_lost[source.edges].all(axis=1)], len(source))
        is_lost &= np.isin(regions, regions[lost_tips])
        if not is_lost.any():
            return
        # Spots on the limb that the reverse map does reach would tie it down where it lies.
        islands = components(source.edges[~is_lost[source.edges].any(axis=1)], len(source))
        is_small = np.bincount(islands, source.mass) < source.mass[is_lost].sum() / 4
        is_lost |= is_small[islands] & ~self._held
        if source.mass[is_lost].sum() < _LARGEST_LIMB:
            fill = HarmonicInterpolator(graph_laplacian(source.edges, len(source)), ~is_lost)
            self._project_rows(np.flatnonzero(is_lost), fill(self.sample(self._target_table()))[is_lost])

    def unfold(self) -> None:
        """Relax the vertices of faces that lie upside down on the target, and their neighbours."""
        source = self.source
        blur = source.surface_blur
        table = self._target_table()
        values = self.sample(table)
        faces = source.faces
        for number in range(_UNFOLD_ROUNDS):
            on_fold = np.zeros(len(source))
            on_fold[faces[flipped_faces(values[:, :3], values[:, 3:6], faces)]] = 1
            if number % 3 == 2:
                on_fold = blur @ on_fold
            is_moving = (on_fold != 0) & ~self._held
            moving = np.flatnonzero(is_moving)
            if not len(moving):
                return
            rows = blur[moving]
            for _ in range(3):
                values[moving] = rows @ values
            self._project_rows(moving, values[moving])
            values[moving] = self.sample(table, moving)
            first, second, third = source.faces.T
            faces = source.faces[is_moving[first] | is_moving[second] | is_moving[third]]

    def close_tears(self) -> None:
        """Draw together the faces that span a gap of the target, down to a thread where they cannot go."""
        source = self.source
        projector = Projector(self.target.points, self.target.faces)
        points = self.points
        faces = source.faces
        for _ in range(_TEAR_ROUNDS):
            centroids = points[faces].mean(axis=1)
            gaps = lengths(projector(centroids, candidates=3).sample(self.target.points) - centroids)
            torn = faces[gaps > _TEAR_GAP]
            if face_areas(points, torn).sum() < _MENDED:
                return
            moving = np.unique(torn)
            rows = row_stochastic(adjacency_matrix(half_edges(torn), len(source)) + source.adjacency)[moving]
            for _ in range(3):
                points[moving] = rows @ points
            self.faces[moving], self.weights[moving] = projector.locate(points[moving], None, None)
            points[moving] = self.sample(self.target.points, moving)
            faces = source.faces[np.isin(source.faces, moving).any(axis=1)]

    def descend(self) -> None:
        """Lower ‖O q − Q(mapped)‖ over the rotation O and the map (equation 1).

        That energy rewards equal normals, so left alone it slides a map around a bent limb. Here a
        step is smooth and short, folds no face, and is kept only if the distance falls.
        """
        faces = self.source.faces
        free = np.flatnonzero(~self._held)
        source_srnf = mesh_srnf(self.source.points, faces)
        mapped_srnf = mesh_srnf(self.points, faces)
        distance = squared_distance(source_srnf, mapped_srnf)
        for _ in range(_DESCENT_STEPS):
            old_faces = self.faces.copy()
            old_weights = self.weights.copy()
            old_points = self.points
            old_normals = unit(self.sample(self.target.normals))
            was_flipped = flipped_faces(old_points, old_normals, faces)
            goal_srnf = rotate(best_rotation(source_srnf, mapped_srnf), source_srnf)
            step = self._descent_step(old_points, old_normals, goal_srnf)
            self._slide(free, (old_points + step)[free])

            points = self.points
            normals = self.sample(self.target.normals)
            for _ in range(3):
                undone = faces[flipped_faces(points, normals, faces) & ~was_flipped].ravel()
                self.faces[undone] = old_faces[undone]
                self.weights[undone] = old_weights[undone]
                points[undone] = old_points[undone]
                normals[undone] = self.sample(self.target.normals, undone)

            mapped_srnf = mesh_srnf(points, faces)
            new_distance = squared_distance(source_srnf, mapped_srnf)
            if new_distance >= distance:
                self.faces = old_faces
                self.weights = old_weights
                return
            distance = new_distance

    def _descent_step(self, points: Floats, normals: Floats, goal_srnf: Floats) -> Floats:
        """The negative gradient along the target, smoothed and capped."""
        source = self.source
        _, (d_first_edge, d_second_edge) = srnf_energy_and_gradient(face_tangents(points.T, source.faces), goal_srnf)
        d_corners = np.hstack([-d_first_edge - d_second_edge, d_first_edge, d_second_edge]).T
        step = -sum_rows_by_label(source.faces.T.ravel(), d_corners, len(source))
        step = source.surface_blur @ (step - normals * np.einsum("ij,ij->i", step, normals)[:, None])
        longest = np.minimum(_MAX_STEP, _MAX_STEP_SHARE * np.sqrt(source.mass))
        step *= np.minimum(0.5, longest / (lengths(step) + 1e-30))[:, None]
        return step

    def round_trip(self, reverse: SurfaceMap) -> Floats:
        """Return the (n,) distances from each vertex to where this map and then `reverse` take it."""
        return lengths(self.sample(reverse.points) - self.source.points)

    def torn_share(self) -> float:
        """Return the share of the area in faces whose corners land further apart than any change of build explains."""
        source = self.source
        before = edge_lengths(source.points, source.faces).reshape(-1, 3).max(axis=1)
        after = edge_lengths(self.points, source.faces).reshape(-1, 3).max(axis=1)
        return float(np.average(after > 3 * before + _TORN, weights=face_areas(source.points, source.faces) + 1e-30))

    def confidence(self, reverse: SurfaceMap) -> Floats:
        """Return (n,) values from 0 to 1, which are low where the map stretches, or `reverse` leads elsewhere."""
        source = self.source
        points = self.points
        first, second = source.faces[:, :2].T
        before = lengths(source.points[first] - source.points[second]) + _SHORTEST_EDGE
        after = lengths(points[first] - points[second]) + _SHORTEST_EDGE
        ends = np.concatenate([first, second])
        edge_counts = np.maximum(np.bincount(ends, minlength=len(source)), 1)
        stretch = np.bincount(ends, np.tile(np.log(after / before) ** 2, 2), len(source)) / edge_counts
        doubt = stretch / _DOUBTFUL_STRETCH + (self.round_trip(reverse) / _DOUBTFUL_ROUND_TRIP) ** 2
        return np.exp(-source.blur @ (source.blur @ np.minimum(doubt, _MAX_DOUBT)))


def flipped_faces(points: Floats, normals: Floats, faces: Ints) -> Flags:
    """Find the faces of a mapped mesh that lie upside down.

    Parameters
    ----------
    points, normals : (n, 3) where the vertices land, and the target's normals there.
    faces : (f, 3) the triangles to test.

    Returns
    -------
    (f,) flags.
    """
    first, second, third = faces.T
    expected = normals.take(first, axis=0) + normals.take(second, axis=0) + normals.take(third, axis=0)
    return np.einsum("ij,ij->i", area_normals(points, faces), expected) <= 0
