"""How much of each vertex belongs to each chain of the body, cleaned so that it can be skinned by."""

import numpy as np
from scipy import sparse

from ...character import plan
from ...character.character import Character
from ...geometry.laplacian import HarmonicInterpolator, factorise, graph_laplacian
from ...geometry.measures import lengths
from ...geometry.topology import components, half_edges, unique_edges
from ...support.types import Floats, Ints

_NOISE = 0.08  # share
_ISLAND = 0.9  # a patch of a chain in which no share reaches this is a slip of the reading
_BRIDGE = 0.015, 0.07  # at unit area: over so much the two legs share the skin between them, and a skirt
_LONG_HAIR = 0.15  # of the head's share that is left to hair at the height of the shoulder blades
ARMS = [plan.CHAINS.index(f"{side} arm") for side in plan.SIDES]
_LEGS = [plan.CHAINS.index(f"{side} leg") for side in plan.SIDES]
_TRUNK, _HEAD = plan.CHAINS.index("trunk"), plan.CHAINS.index("head")


def chain_shares(character: Character, *, hair_has_bones: bool = False) -> Floats:
    """(n, chains), at the working mesh's vertices. Long hair with no bones of its own rests on the back."""
    anatomy, working = character.anatomy, character.working
    edges = unique_edges(half_edges(working.faces))
    shares = np.maximum(anatomy.chain_shares - _NOISE, 0).astype(float)
    for column in shares.T[_TRUNK + 1 :]:
        _drop_islands(column, working.edges)
    shares[:, _TRUNK] += 1e-6
    shares /= shares.sum(axis=1, keepdims=True)
    # Hair or a cape that lies on an arm goes with what it hangs from. So does a wide sleeve.
    unsure = (anatomy.hanging > 0.3) & (shares[:, ARMS].sum(axis=1) > 0)
    parts = components(edges, len(working))
    unsure &= (np.bincount(parts, ~unsure) > 0)[parts]
    shares = HarmonicInterpolator(graph_laplacian(edges, len(working)), ~unsure)(shares)
    if anatomy.kind == "person":
        _bridge_the_legs(character, shares, edges)
        if not hair_has_bones:
            _let_hair_down(character, shares)
    return shares


def _drop_islands(share: Floats, edges: Ints) -> None:
    patches, peaks = components(edges[(share[edges] > 0).all(axis=1)], len(share)), np.zeros(len(share))
    np.maximum.at(peaks, patches, share)
    share *= peaks[patches] > _ISLAND * share.max() - _NOISE


def _bridge_the_legs(character: Character, shares: Floats, edges: Ints) -> None:
    """Left and right are diffused along the surface, so cloth that joins the legs is shared by them."""
    working, legs = character.working, shares[:, _LEGS].sum(axis=1)
    reach = np.interp(character.anatomy.hanging[edges].mean(axis=1), (0, 0.5), _BRIDGE)
    spans = lengths(np.subtract(*working.points[edges.T])) + 1e-4
    conductance = (reach / spans) ** 2 * working.mass[edges].mean(axis=1) * legs[edges].min(axis=1) / 2
    held = working.mass * (legs + 1e-6) + 1e-14
    left = factorise(sparse.diags(held) + graph_laplacian(edges, len(legs), conductance))(
        working.mass * shares[:, _LEGS[0]]
    )
    shares[:, _LEGS] = legs[:, None] * np.column_stack([left := np.clip(left, 0, 1), 1 - left])


def _let_hair_down(character: Character, shares: Floats) -> None:
    anatomy = character.anatomy
    head, crown, chest = (anatomy.joints[plan.JOINT[name]] @ anatomy.axes[2] for name in ("head", "crown", "chest"))
    top = min(head - 0.35 * (crown - head), (head + chest) / 2)
    kept = np.interp(anatomy.points @ anatomy.axes[2], (top - 0.8 * (crown - head), top), (_LONG_HAIR, 1))
    shares[:, _TRUNK] += (1 - kept) * shares[:, _HEAD]
    shares[:, _HEAD] *= kept
