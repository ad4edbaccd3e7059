"""What a skin says about the tree of its skeleton."""

import numpy as np

from ..geometry.measures import lengths
from ..geometry.skinning import subtrees
from ..geometry.topology import adjacency_matrix, half_edges, unique_edges
from ..support.types import Floats, Ints
from .skeleton import Skeleton, SkinWeights
from .surface import Surface

_SAME_JOINT = 1e-4  # of the size
_FAR = 0.12  # of the size: a joint so far from its ancestors' skin does not hang on them
_TOUCHING = 0.05  # of the most skin that a branch shares with any one bone


def skin_parents(surface: Surface, skeleton: Skeleton, skin: SkinWeights) -> Ints:
    """Find the parents as the skin has them. Game rigs hang a foot on the root, but it belongs on the shin.

    Each branch that has no weighted bone above it, or that lies far from that bone's skin, is hung on a bone whose skin
    it touches.

    Parameters
    ----------
    surface : the repaired mesh.
    skeleton, skin : its bones, and their weights at the user's vertices.

    Returns
    -------
    (b,) the parent of each bone, or −1 for a root.
    """
    weights = skin.take(surface.originals).matrix()
    mass = surface.mass @ weights
    parents = _bypass_helpers(skeleton, mass, _SAME_JOINT * np.sqrt(surface.mass.sum()))
    _cut_distant_branches(parents, skeleton, surface, skin)
    edges = np.concatenate([half_edges(surface.faces), surface.links])
    shared_skin = (weights.T @ adjacency_matrix(edges, len(surface.mass)) @ weights).toarray()
    _reverse_inward_chains(parents, skeleton, mass, shared_skin)
    in_subtree = subtrees(parents)
    subtree_mass = in_subtree @ mass
    tops = np.flatnonzero((mass > 0) & ((mass > 0) @ in_subtree.astype(int) == 1))

    main_top, *loose_tops = sorted(tops.tolist(), key=lambda top: -subtree_mass[top])
    grafts = np.where(in_subtree[main_top], 0, np.inf)  # how many lie between each bone and the main tree
    parents[tops] = -1
    while loose_tops:
        shared = shared_skin[loose_tops] * np.isfinite(grafts)
        row = int(shared.max(axis=1).argmax())
        top = loose_tops.pop(row)
        # Under a skirt a thigh touches the other thigh most, but belongs on the trunk.
        fewest_grafts = grafts[shared[row] >= _TOUCHING * shared[row].max()].min()
        if shared.any():
            parents[top] = (shared[row] * (grafts == fewest_grafts)).argmax()
        grafts[in_subtree[top]] = fewest_grafts + 1
    return parents


def _reverse_inward_chains(parents: Ints, skeleton: Skeleton, mass: Floats, shared_skin: Floats) -> None:
    """A chain may run from its tip to the body, as the tails of Rigify's animals do. It is turned in place."""
    has_skin = mass > 0
    child_counts = np.bincount(parents[has_skin] + 1, minlength=len(parents) + 1)[1:]
    for last in np.flatnonzero(has_skin & (child_counts == 0)):
        chain = [last]
        while (parent := parents[chain[-1]]) >= 0 and has_skin[parent] and child_counts[parent] == 1:
            chain.append(parent)
        outside = has_skin & ~np.isin(np.arange(len(parents)), chain)
        meets = outside & (lengths(skeleton.joints - skeleton.tails[last]) < _SAME_JOINT * np.sqrt(mass.sum()))
        if len(chain) > 1 and meets.any() and not shared_skin[chain[-1], outside].any():
            body = np.argmax(meets * mass)
            if not subtrees(parents)[chain[-1], body]:
                parents[chain] = [body, *chain[:-1]]


def _cut_distant_branches(parents: Ints, skeleton: Skeleton, surface: Surface, skin: SkinWeights) -> None:
    """Make a root, in place, of each bone whose skin joins another branch's, and is far from its parent's."""
    main_bones = skin.bones[surface.originals, 0]
    pairs = unique_edges(main_bones[half_edges(surface.faces)])
    touch = adjacency_matrix(pairs, len(parents)).toarray() > 0
    in_subtree = subtrees(parents)
    has_skin = np.bincount(main_bones, minlength=len(parents)) > 0
    joints = skeleton.joints
    size = np.sqrt(surface.mass.sum())
    for bone in np.flatnonzero(has_skin & (parents >= 0)):
        ancestors = in_subtree[:, bone] & ~in_subtree[bone]
        touched = touch[in_subtree[bone]].any(axis=0) & ~in_subtree[bone]
        if not touched.any() or touched[ancestors].any() or not has_skin[ancestors].any():
            continue
        distances = lengths(surface.vertices - joints[bone])
        to_ancestors = distances[ancestors[main_bones]].min()
        if to_ancestors > _FAR * size and distances[touched[main_bones]].min() < to_ancestors / 3:
            parents[bone] = -1


def _bypass_helpers(skeleton: Skeleton, mass: Floats, tolerance: float) -> Ints:
    """New parents for a control rig, which hangs its deforming bones on helpers that lie on other deforming bones."""
    joints = skeleton.joints
    parents = skeleton.parents.copy()
    in_subtree = subtrees(parents)
    for bone in np.flatnonzero((mass > 0) & (mass[parents] == 0) & (parents >= 0)):
        helper = parents[bone]
        while helper >= 0 and mass[helper] == 0:
            on_helper = (lengths(joints - joints[helper]) < tolerance) & (mass > 0)
            related = in_subtree[bone] | in_subtree[:, bone]
            if on_helper.any() and not (on_helper & related).any():
                parents[bone] = np.argmax(on_helper * (in_subtree @ mass))
                in_subtree = subtrees(parents)
                break
            helper = parents[helper]
    return parents
