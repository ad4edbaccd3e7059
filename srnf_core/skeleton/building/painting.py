"""Skin weights for any bones inside a body.

The anatomy says which chain a vertex belongs to. Within a chain the weights are a function of place alone, so cloth has
those of the skin under it, and holes, inner surfaces and loose parts do no harm.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit

from ...character import plan
from ...character.character import Character
from ...geometry.closest_points import segment_distances
from ...geometry.measures import lengths, unit
from ...geometry.skinning import subtrees, topological_order
from ...support.types import Floats, Ints
from ..weights import clean_weights
from .chains import chain_shares

_BLEND, _LONGEST_BLEND = 0.8, 0.8  # half the width of a joint's blend: of the skin's radius, and at most of a bone
_BESIDE = 0.15  # of the skin's radius: over so much one branch gives way to the next
_SOCKET = 1.6  # of the skin's radius: within this of a chain's first joint, the bone decides and not the anatomy
_SLIGHT = 0.002  # share of the area below which a tail or a wing has no chain


def chains_of(character: Character, heads: Floats, tails: Floats, parents: Ints) -> Ints:
    """The chain of each bone. Each starts at the bone that lies most like the anatomy's first segment of it."""
    anatomy, below = character.anatomy, subtrees(parents)
    areas, chain_of, roots = (
        character.working.mass @ anatomy.weights @ plan.IN_CHAIN,
        np.zeros(len(heads), int),
        list[int](),
    )
    for chain in sorted(range(1, len(plan.CHAINS)), key=lambda chain: not plan.NEEDED[chain]):
        first = plan.segments_of(plan.CHAINS[chain])[0]
        start, way = anatomy.joints[plan.STARTS[first]], anatomy.bones[first]
        costs = lengths(heads - start) + lengths(way) * (1 - unit(tails - heads) @ unit(way)) / 2
        costs[below[:, roots].any(axis=1) | below[roots].any(axis=0) | (parents < 0)] = np.inf
        if costs.min() < (np.inf if plan.NEEDED[chain] else lengths(way) * (areas[chain] > _SLIGHT)):
            roots.append(int(costs.argmin()))
            chain_of[below[roots[-1]]] = chain
    return chain_of


def painted(character: Character, heads: Floats, tails: Floats, parents: Ints) -> sparse.csr_matrix:
    """(n, b) at the user's vertices, for bones in the character's own frame."""
    surface, chain_of = character.surface, chains_of(character, heads, tails, parents)
    shares = character.gathered(chain_shares(character))[surface.originals]
    shares[:, 0] += shares[:, np.setdiff1d(np.arange(1, shares.shape[1]), chain_of)].sum(axis=1)
    shares[:, np.setdiff1d(np.arange(1, shares.shape[1]), chain_of)] = 0
    for root in np.flatnonzero((chain_of > 0) & (chain_of[parents] == 0)):
        _follow_the_joint(shares, chain_of[root], surface.vertices, surface.mass, heads[root], tails[root])
    blocks = []
    for chain in np.unique(chain_of):
        bones, rows = np.flatnonzero(chain_of == chain), np.flatnonzero(shares[:, chain] > 1e-4)
        own = np.where(np.isin(parents[bones], bones), np.searchsorted(bones, parents[bones]), -1)
        mass = surface.mass[rows] * shares[rows, chain]
        table = sparse.coo_matrix(
            _within(surface.vertices[rows], mass, heads[bones], tails[bones], own) * shares[rows, chain, None]
        )
        blocks.append((table.data, rows[table.row], bones[table.col]))
    values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
    weights = sparse.csr_matrix((values, (rows, columns)), (len(shares), len(heads)))
    return clean_weights(weights, surface, np.zeros(len(shares), bool))


def _smoothstep(values: Floats) -> Floats:
    """From 0 at −1 to 1 at 1."""
    own = np.clip(values, -1, 1)
    return 0.5 + 0.75 * own - 0.25 * own**3


def _radius(distances: Floats, mass: Floats) -> float:
    """The median, by area."""
    order = np.argsort(distances)
    return float(distances[order][np.searchsorted(np.cumsum(mass[order]), mass.sum() / 2)]) if len(order) else 0.0


def _follow_the_joint(shares: Floats, chain: int, points: Floats, mass: Floats, head: Floats, tail: Floats) -> None:
    """Around a shoulder or a hip, the limb starts where its first bone does."""
    apart = segment_distances(points, head[None], tail[None])[:, 0]
    along = (points - head) @ unit(tail - head)
    own = (shares[:, chain] > 0.5) & (along > 0) & (along < 0.6 * lengths(tail - head))
    if plan.CHAINS[chain] == "head" or not (radius := _radius(apart[own], mass[own])):
        return
    near = np.exp(-((lengths(points - head) / (_SOCKET * radius)) ** 4))
    both = shares[:, 0] + shares[:, chain]
    shares[:, chain] += near * (both * _smoothstep(along / (_BLEND * radius)) - shares[:, chain])
    shares[:, 0] = both - shares[:, chain]


def _within(points: Floats, mass: Floats, heads: Floats, tails: Floats, parents: Ints) -> Floats:
    """(n, b) for one chain. From the top down, each bone hands on to a child what lies past that child's joint."""
    below, ways = subtrees(parents), unit(tails - heads)
    apart = segment_distances(points, heads, tails)
    is_next = (parents >= 0) & (lengths(heads - tails[parents]) < 0.1 * lengths(tails - heads)[parents])
    # A palm reaches from the wrist to each knuckle.
    for bone in np.flatnonzero((parents >= 0) & ~is_next):
        link = segment_distances(points, heads[[parents[bone]]], heads[[bone]])[:, 0]
        apart[:, parents[bone]] = np.minimum(apart[:, parents[bone]], link)
    nearest, depth = apart.argmin(axis=1), apart.min(axis=1)
    tops = np.flatnonzero(parents < 0)
    weights = np.zeros_like(apart)
    weights[np.arange(len(points)), tops[below[tops][:, nearest].argmax(axis=0)]] = 1
    for parent in topological_order(parents):
        children, passed = np.flatnonzero(parents == parent), []
        for bone in children:
            radius = _radius(depth[nearest == bone], mass[nearest == bone]) or _radius(depth, mass) or 1.0
            lead = apart[:, ~below[bone]].min(axis=1) - apart[:, below[bone]].min(axis=1)
            past = np.clip(
                (points - heads[bone]) @ unit(ways[bone] + is_next[bone] * ways[parent]), lead - depth, lead + depth
            )
            share = _smoothstep(
                past / min(_BLEND * radius, _LONGEST_BLEND * lengths(tails - heads)[[bone, parent]].max())
            )
            rivals = below[children[children != bone]].any(axis=0)
            if rivals.any():
                share *= expit((apart[:, rivals].min(axis=1) - apart[:, below[bone]].min(axis=1)) / (_BESIDE * radius))
            passed.append(share if is_next[bone] else share * _smoothstep(1 + 2 * lead / radius))
        if passed:
            weights[:, children] = weights[:, [parent]] * np.transpose(passed / np.maximum(np.sum(passed, axis=0), 1))
            weights[:, parent] = np.maximum(weights[:, parent] - weights[:, children].sum(axis=1), 0)
    return weights * (weights > 1e-3)
