"""Skin weights for any bones inside any shape. Lengths are at unit area.

Distances are measured through the volume, so a limb takes nothing from one that only lies beside it, and holes, layers
and loose parts do no harm. Where the bones fit the anatomy of a person or an animal, that first says which limb each
vertex belongs to, which also parts an arm from a side that it is fused to.
"""

import numpy as np
from scipy import sparse

from ...character import plan
from ...character.character import Character
from ...character.limbs.graph import resample
from ...character.props import holding_hands
from ...geometry.closest_points import segment_distances
from ...geometry.measures import lengths, unit, vertex_normals
from ...geometry.skinning import subtrees
from ...support.types import Flags, Floats, Ints
from ..weights import clean_weights
from .chains import chain_shares
from .cloth import find_cloth
from .hand_down import BLEND, FAINT, BoneForest, Skin, hand_down, median_by_area, smoothstep
from .segments import Segments

_SOCKET = 1.6  # of the skin's radius: within this of a chain's first joint, the bone decides and not the anatomy
_SLIGHT = 0.002  # share of the area below which a tail or a wing has no chain
_ASTRAY = 1.0  # of a limb's first segment: a bone that lies further from that is not of this anatomy
_REACH = 0.35  # of a bone through the volume
_ZIGZAG = 1.1, 0.015  # the factor and the length by which a way through cells may exceed the straight one
_CLOTH = 0.4  # share of hair or cloth in the skin around a side branch, from which that moves nothing else


def paint(character: Character, heads: Floats, tails: Floats, parents: Ints) -> sparse.csr_matrix:
    """Weight a character to bones.

    Parameters
    ----------
    character : any shape, with n vertices.
    heads, tails, parents : (b, 3), (b, 3) and (b,), in the character's own frame.

    Returns
    -------
    (n, b) weights at the user's vertices. Each row sums to 1.
    """
    surface = character.surface
    normals = vertex_normals(surface.vertices, surface.faces)
    skin = Skin(surface.vertices, surface.mass, character.volume.cells_under(surface.vertices, normals))
    bones = _measure_bones(character, heads, tails, parents)
    chain_of = _chains_of(character, bones)
    hanging = 1.0 * find_cloth(character).any
    is_cloth = _cloth_bones(bones, chain_of, skin, hanging)
    shares = _limb_shares(
        character, bones, chain_of, has_hair=bool(is_cloth[chain_of == plan.CHAINS.index("head")].any())
    )

    weights = np.zeros((len(surface.mass), len(heads)), np.float32)
    for chain in np.unique(chain_of):
        columns = np.flatnonzero((chain_of == chain) & ~is_cloth)
        rows = np.flatnonzero(shares[:, chain] > 1e-4)
        own = hand_down(skin.take(rows, shares[rows, chain]), bones.take(columns))
        weights[np.ix_(rows, columns)] = own * shares[rows, chain, None]
    _hand_to_cloth(weights, skin, bones, is_cloth, hanging)
    is_held = _put_props_in_hands(character, weights, bones)
    segments = None if character.anatomy else Segments.find(surface)
    if segments:
        segments.keep_to_own_bones(weights, (heads + tails) / 2)
    return clean_weights(sparse.csr_matrix(weights), surface, is_held, smooth=not segments)


def _measure_bones(character: Character, heads: Floats, tails: Floats, parents: Ints) -> BoneForest:
    volume = character.volume
    straight = segment_distances(volume.centres, heads, tails)
    detours = np.empty_like(straight, np.float32)
    radii = np.empty(len(heads))
    for bone, ends in enumerate(zip(heads, tails, strict=True)):
        points = resample(np.array(ends), max(0.02, float(lengths(ends[1] - ends[0])) / 50))
        radii[bone] = volume.radii[volume.cells_at(points)].mean()
        distances = np.minimum(volume.distances_from(points, np.zeros(len(points)), _REACH)[0], _REACH)
        detours[:, bone] = np.maximum(distances / _ZIGZAG[0] - _ZIGZAG[1] - straight[:, bone], 0)
    return BoneForest(heads, tails, parents, detours, radii)


def _chains_of(character: Character, bones: BoneForest) -> Ints:
    """The anatomy's chain for each bone, which is the trunk for all unless the bones fit the anatomy.

    Each chain starts at the bone that lies most like its first segment.
    """
    anatomy = character.anatomy
    chain_of = np.zeros(len(bones.parents), int)
    if not anatomy:
        return chain_of
    in_subtree = subtrees(bones.parents)
    areas = character.working.mass @ anatomy.chain_shares
    directions = unit(bones.tails - bones.heads)
    roots: list[int] = []
    for chain in sorted(range(1, len(plan.CHAINS)), key=lambda chain: not plan.NEEDED[chain]):
        first = plan.segments_of(plan.CHAINS[chain])[0]
        span = anatomy.bones[first]
        costs = lengths(bones.heads - anatomy.joints[plan.STARTS[first]])
        costs += lengths(span) * (1 - directions @ unit(span)) / 2
        costs[in_subtree[:, roots].any(axis=1) | in_subtree[roots].any(axis=0) | (bones.parents < 0)] = np.inf
        if costs.min() < _ASTRAY * lengths(span) + 0.05 * plan.NEEDED[chain] and areas[chain] > _SLIGHT:
            roots.append(int(costs.argmin()))
            chain_of[in_subtree[roots[-1]]] = chain
    return chain_of


def _limb_shares(character: Character, bones: BoneForest, chain_of: Ints, *, has_hair: bool) -> Floats:
    """(n, chains) at the surface's vertices. A chain that has no bones gives its skin to the trunk."""
    surface = character.surface
    if not chain_of.any():
        return np.ones((len(surface.mass), 1))
    shares = character.gathered(chain_shares(character, hair_has_bones=has_hair))[surface.originals]
    boneless = np.setdiff1d(np.arange(1, shares.shape[1]), chain_of)
    shares[:, 0] += shares[:, boneless].sum(axis=1)
    shares[:, boneless] = 0
    for root in np.flatnonzero((chain_of > 0) & (chain_of[bones.parents] == 0)):
        if plan.CHAINS[chain_of[root]] != "head":
            _follow_the_joint(
                shares, chain_of[root], surface.vertices, surface.mass, bones.heads[root], bones.tails[root]
            )
    return shares


def _cloth_bones(bones: BoneForest, chain_of: Ints, skin: Skin, hanging: Floats) -> Flags:
    """Flag the side branches that lie in what hangs on the body, and carry no limb."""
    if not hanging.any():
        return np.zeros(len(chain_of), bool)
    in_subtree = subtrees(bones.parents)
    nearest = segment_distances(skin.points, bones.heads, bones.tails).argmin(axis=1)
    areas = in_subtree @ np.bincount(nearest, skin.mass, len(chain_of))
    hanging_areas = in_subtree @ np.bincount(nearest, skin.mass * hanging, len(chain_of))
    is_limb_root = (chain_of != chain_of[bones.parents]) | (bones.parents < 0)
    is_branch = ~bones.continues_parent & ~in_subtree[:, is_limb_root].any(axis=1)
    return np.asarray(in_subtree[is_branch & (hanging_areas > _CLOTH * areas)].any(axis=0))


def _hand_to_cloth(weights: Floats, skin: Skin, bones: BoneForest, is_cloth: Flags, hanging: Floats) -> None:
    """Hair and cloth bones take their parent's weight on what hangs, so the skin moves as ever until they are posed."""
    in_subtree = subtrees(bones.parents)
    tops = np.flatnonzero(is_cloth & ~is_cloth[bones.parents])
    for parent in np.unique(bones.parents[tops]):
        columns = np.union1d(np.flatnonzero(in_subtree[tops[bones.parents[tops] == parent]].any(axis=0)), [parent])
        given = weights[:, parent] * hanging
        rows = np.flatnonzero(given > FAINT)
        family = bones.take(columns)
        own = hand_down(skin.take(rows, given[rows]), family._replace(radii=0 * family.radii), root_is_aside=True)
        weights[rows, parent] -= given[rows]
        weights[np.ix_(rows, columns)] += own * given[rows, None]


def _put_props_in_hands(character: Character, weights: Floats, bones: BoneForest) -> Flags:
    """Give what a hand holds to its bone, in place, and flag those vertices."""
    sides = holding_hands(character)
    for number, side in enumerate(plan.SIDES):
        if (sides == number).any():
            wrist = character.anatomy.joints[plan.JOINT[f"{side} wrist"]]
            weights[sides == number] = np.eye(len(bones.heads))[lengths(bones.heads - wrist).argmin()]
    return sides >= 0


def _follow_the_joint(shares: Floats, chain: int, points: Floats, mass: Floats, head: Floats, tail: Floats) -> None:
    """Around a shoulder or a hip, the limb starts where its first bone does."""
    distances = segment_distances(points, head[None], tail[None])[:, 0]
    along = (points - head) @ unit(tail - head)
    on_the_bone = (shares[:, chain] > 0.5) & (along > 0) & (along < 0.6 * lengths(tail - head))
    radius = median_by_area(distances[on_the_bone], mass[on_the_bone])
    if not radius:
        return
    nearness = np.exp(-((lengths(points - head) / (_SOCKET * radius)) ** 4))
    both = shares[:, 0] + shares[:, chain]
    shares[:, chain] += nearness * (both * smoothstep(along / (BLEND * radius)) - shares[:, chain])
    shares[:, 0] = both - shares[:, chain]
