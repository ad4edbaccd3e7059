"""Keeping a foot planted on the target while it is planted on the source."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..geometry.laplacian import factorise, incidence_matrix, weighted_sum_matrix
from ..geometry.measures import lengths
from ..geometry.topology import components, half_edges, indices_by_label
from ..mesh.surface import Surface
from ..support.types import Floats, Ints

_ANKLE_HEIGHT = 0.06  # of the height
_HIP_HEIGHT = 0.45  # of the height
_DOWN_BELOW = 0.015  # of the height: a sole below this is down
_LIFTED_ABOVE = 0.03  # of the height: a sole above this is lifted
_CONTACT_FALLOFF = 0.005  # of the height, over which a sole's contact fades
_NOISE_STEP = 0.002  # of the height: a step this short is noise
_MAX_FEET = 12
_SOLE_SAMPLES = 80  # vertices of a foot, at most
_SLIP_WEIGHT = 400.0  # against 1 for a smooth correction
_HEIGHT_WEIGHT = 4.0  # likewise
_DAMPING_WEIGHT = 0.02  # likewise; it keeps a correction small
_STRIDE_LIMITS = 0.25, 4  # times the source's stride


class Feet:
    """The separate places where a surface at rest stands on the ground.

    Parameters
    ----------
    surface : the character at rest.
    up : (3,) unit direction.

    Attributes
    ----------
    vertices : (k,) sample of the surface's vertices on the feet, foot after foot.
    """

    def __init__(self, surface: Surface, up: Floats) -> None:
        self._surface = surface
        self._up = up
        heights = surface.vertices @ up
        self._stature = float(np.ptp(heights)) + 1e-300
        self._heights = (heights - heights.min()) / self._stature  # from 0 to 1

        is_low = self._heights < _ANKLE_HEIGHT
        low_vertices = np.flatnonzero(is_low)
        edges = np.concatenate([half_edges(surface.faces), surface.links, surface.contacts])
        low_edges = edges[is_low[edges].all(axis=1)]
        labels = np.unique(components(low_edges, len(is_low))[low_vertices], return_inverse=True)[1]
        regions = [low_vertices[indices] for indices in indices_by_label(labels)]
        feet = [region for region in regions if self._heights[region].min() < _LIFTED_ABOVE]

        self._feet = sorted(feet, key=lambda foot: -surface.mass[foot].sum())[:_MAX_FEET]
        self._soles = [foot[:: 1 + len(foot) // _SOLE_SAMPLES] for foot in self._feet]
        self.vertices: Ints = np.concatenate(self._soles)

    def influence_weights(self) -> Floats:
        """Return the (n, feet) share of each foot's correction that each vertex takes. It fades along the leg."""
        weights = np.zeros((len(self._heights), len(self._feet)))
        is_known = self._heights > _HIP_HEIGHT
        for index, foot in enumerate(self._feet):
            weights[foot, index] = 1
            is_known[foot] = True
        return self._surface.harmonic_fill(is_known)(weights)

    def skate_corrections(
        self, rest: Floats, source: Floats, target: Floats, body: Floats, height: float = 0
    ) -> tuple[Floats, Floats]:
        """Find the corrections that keep these feet from sliding. All lengths are at the target's scale.

        Parameters
        ----------
        rest : (k, 3) positions on the source at rest of the partners of `vertices`.
        source : (frames, k, 3) paths of those partners.
        target : (frames, k, 3) paths of `vertices`.
        body : (frames, 3) path of the source's centre.
        height : the source's height. By default it is the target's.

        Returns
        -------
        travel : (frames, 3) translations to add to the whole target.
        corrections : (frames, feet, 3) translations to add to each foot.
        """
        source_soles = self._split_by_foot(source, rest)
        target_soles = self._split_by_foot(target, self._surface.vertices[self.vertices])
        relative = source - body[:, None]
        loops = len(source) > 2 and np.allclose(relative[0], relative[-1], rtol=0, atol=_NOISE_STEP * self._stature)
        statures = height or self._stature, self._stature
        return foot_skate_corrections(source_soles, target_soles, body, self._up, statures, loops=loops)

    def _split_by_foot(self, paths: Floats, at_rest: Floats) -> list[Floats]:
        """Return each foot's paths, with heights measured from its lowest point at rest."""
        splits = np.cumsum([len(sole) for sole in self._soles])[:-1]
        floors = [(sole @ self._up).min() for sole in np.split(at_rest, splits)]
        return [sole - floor * self._up for sole, floor in zip(np.split(paths, splits, 1), floors, strict=True)]


def foot_skate_corrections(
    source: Sequence[Floats],
    target: Sequence[Floats],
    body: Floats,
    up: Floats,
    statures: tuple[float, float],
    *,
    loops: bool,
    together: float = 0.0,
) -> tuple[Floats, Floats]:
    """Remove foot skating: scale the travel to the stride that the target's legs make, and correct each foot.

    All lengths are at the target's scale.

    Parameters
    ----------
    source, target : for each foot, the (frames, k, 3) paths of points on its sole, over a floor at height 0.
    body : (frames, 3) path of the source's centre.
    up : (3,) unit direction.
    statures : the heights of the source and of the target.
    loops : whether the last frame repeats the first.
    together : the weight with which all feet keep to one translation, which the body can make without bending a leg.

    Returns
    -------
    travel : (frames, 3) translations to add to the whole target.
    corrections : (frames, feet, 3) translations to add to each foot.
    """
    stature, target_stature = statures
    to_ground = np.eye(3) - np.outer(up, up)
    source_heights = np.array([(sole @ up).min(axis=1) for sole in source])
    target_heights = np.array([(sole @ up).min(axis=1) for sole in target])
    _, stance = _ground_contact(source_heights / stature)
    travel = (body - body[0]) @ to_ground
    body_steps = np.diff(travel, axis=0)

    # Each foot's steps relative to the body, as (feet, frames − 1, 3). The source says which part of a sole is down.
    contact_weights = [_contact_weights(sole @ up / stature) for sole in source]
    source_steps = _contact_steps(contact_weights, source) @ to_ground - body_steps
    target_steps = _contact_steps(contact_weights, target) @ to_ground - body_steps

    # The ratio of strides, by least squares with a prior of 1. Travel with no foot down, as in a leap or a roll, is a
    # reason to leave its scale alone.
    airborne = 1 - stance.max(axis=0)
    prior = (_NOISE_STEP * stature) ** 2 * stance.sum() + airborne @ lengths(body_steps) ** 2 + 1e-300
    covariance = np.sum(stance[..., None] * source_steps * target_steps)
    variance = np.sum(stance[..., None] * source_steps**2)
    stride = float(np.clip((covariance + prior) / (variance + prior), *_STRIDE_LIMITS))

    # Longer legs lift their feet higher too, or the shuffle of short ones would drag them along the ground.
    goal_heights = np.maximum(source_heights, source_heights * stride)

    # Only the ground's pace grows with the stride. A slip of the source's stays the same share of the height.
    world_steps = source_steps + body_steps
    is_planted = stance > 0.5
    source_slips = world_steps - np.median(world_steps[is_planted], axis=0) if is_planted.any() else 0
    goal_steps = stride * source_steps - max(stride - target_stature / stature, 0) * source_slips

    corrections = _solve_corrections(
        goal_heights / stature, goal_steps - target_steps, goal_heights - target_heights, up, loops, together
    )
    return (stride - 1) * travel, corrections


def _contact_weights(heights: Floats) -> Floats:
    """Weigh a sole's points by how low they are in each step. A rolling foot stands on its heel, then on its toes.

    `heights` are (frames, k) shares of the stature, and the weights are (frames − 1, k).
    """
    step_heights = np.maximum(heights[1:], heights[:-1])
    weights = np.exp((step_heights.min(axis=1, keepdims=True) - step_heights) / _CONTACT_FALLOFF)
    return weights / weights.sum(axis=1, keepdims=True)


def _contact_steps(contact_weights: Sequence[Floats], soles: Sequence[Floats]) -> Floats:
    """Return the (feet, frames − 1, 3) steps of that part of each sole which is down."""
    pairs = zip(contact_weights, soles, strict=True)
    return np.array([np.einsum("tk,tki->ti", weights, np.diff(paths, axis=0)) for weights, paths in pairs])


def _ground_contact(heights: Floats) -> tuple[Floats, Floats]:
    """Say for each foot, from 0 to 1, whether it is down on each frame, and through each step between two."""
    contact = np.interp(np.abs(heights), (_DOWN_BELOW, _LIFTED_ABOVE), (1, 0))
    return contact, np.minimum(contact[:, 1:], contact[:, :-1])


def _solve_corrections(
    heights: Floats, step_errors: Floats, height_errors: Floats, up: Floats, loops: bool, together: float
) -> Floats:
    """Find smooth (frames, feet, 3) translations that make up for each foot's errors while it is down."""
    feet, frames = heights.shape
    contact, stance = _ground_contact(heights)

    # In a loop, the last frame shares its unknown with the first.
    unknowns = frames - 1 if loops else frames
    unknown_of = np.arange(frames) % unknowns
    step_ends = np.column_stack([unknown_of[:-1], unknown_of[1:]])
    at_frames = sparse.kron(
        sparse.identity(feet), weighted_sum_matrix(unknown_of[:, None], np.ones(1), unknowns)
    ).tocsr()
    at_steps = sparse.kron(sparse.identity(feet), incidence_matrix(step_ends, unknowns)).tocsr()

    damping = _DAMPING_WEIGHT * np.eye(feet) + together * (np.eye(feet) - 1 / feet)
    smoothness = at_frames.T @ sparse.kron(damping, sparse.identity(frames)) @ at_frames + at_steps.T @ at_steps
    slip_term = at_steps.T @ sparse.diags(_SLIP_WEIGHT * stance.ravel())
    height_term = at_frames.T @ sparse.diags(_HEIGHT_WEIGHT * contact.ravel())
    horizontal = factorise(smoothness + slip_term @ at_steps)(slip_term @ step_errors.reshape(-1, 3))
    vertical = factorise(smoothness + height_term @ at_frames)(height_term @ height_errors.ravel())
    corrections = at_frames @ (horizontal + np.outer(vertical, up))
    return corrections.reshape(feet, frames, 3).swapaxes(0, 1)
