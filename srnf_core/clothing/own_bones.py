"""The bones that a garment brings along, such as a skirt's or a ponytail's."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..character.character import Character
from ..geometry.measures import apply_matrices, lengths
from ..geometry.skinning import subtrees
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton, SkinWeights
from ..support.types import Flags, Floats, Ints

_HANGS = 0.3  # how much cloth that stands for skin must hang. A bone that only twists such a sleeve is the body's


class OwnBones(NamedTuple):
    """Bones that join the target's rig. They are numbered on from that rig's own."""

    skeleton: Skeleton  # where they lie on the target, each as a root
    parents: Ints  # one of the target's bones, or one of these


def find_own_bones(source: Prepared, is_garment: Flags, is_body: Flags) -> Ints:
    """Return the bones that move only garments.

    Parameters
    ----------
    source : a dressed character, with n vertices.
    is_garment, is_body : (n,) flags. A garment that has no skin under it is both.
    """
    if source.skin is None or source.skeleton is None:
        return np.empty(0, int)
    character = Character.of(source)
    is_own = source.skin.weighted_bones() & ~source.skin.take(np.flatnonzero(~is_garment)).weighted_bones()
    if reading := character.anatomy.rig:
        # Gloves and shoes may be all that the body's own bones move there.
        in_subtree = subtrees(reading.parents)
        limb_ends = np.concatenate([reading.limbs("arm")[:, 2], reading.limbs("leg")[:, 2]])
        is_own &= ~in_subtree[:, reading.first[reading.first >= 0]].any(axis=1)
        is_own &= ~in_subtree[limb_ends[limb_ends >= 0]].any(axis=0)
    weights = source.skin.matrix().T
    hanging = np.where(is_body, character.gathered(character.anatomy.hanging), 1)
    hangs = weights @ hanging > _HANGS * (weights @ np.ones(len(hanging)))
    # The upper bones of a skirt hardly hang, but the lower ones need them.
    return np.flatnonzero(is_own & subtrees(source.skeleton.parents)[:, is_own & hangs].any(axis=1))


def carry_own_bones(
    cloth: Prepared, bones: Ints, points: Floats, maps: Floats, skin: SkinWeights, influences: int
) -> tuple[OwnBones, SkinWeights]:
    """Move a garment's own bones with it, and hang them on the target's.

    Parameters
    ----------
    cloth : the garments on the source, with n vertices and the source's bones and weights.
    bones : those of the source's bones that come along.
    points, maps : (n, 3) the vertices on the target, and (n, 3, 3) what became of the space at each.
    skin : the garments' weights on the target's bones.
    influences : the most bones that move one vertex.

    Returns
    -------
    The bones, and weights on the target's bones followed by these.
    """
    assert cloth.skeleton and cloth.skin
    skeleton = cloth.skeleton
    own_weights = cloth.skin.matrix()[:, bones].tocsc()
    beside = np.empty(len(bones), int)
    for number, joint in enumerate(skeleton.joints[bones]):
        moved = own_weights[:, number].nonzero()[0]
        beside[number] = moved[lengths(cloth.vertices[moved] - joint).argmin()]
    joints, tails = (
        points[beside] + apply_matrices(maps[beside], ends[bones] - cloth.vertices[beside])
        for ends in (skeleton.joints, skeleton.tails)
    )
    x_axes = apply_matrices(maps[beside], skeleton.rest[bones, :3, 0])
    names = [skeleton.names[bone] for bone in bones]
    carried = Skeleton.from_joints(names, np.full(len(bones), -1), joints, tails, x_axes)

    # A chain hangs on the bone that moves the target's skin where the chain begins.
    numbers = dict(zip(bones.tolist(), skin.bone_count + np.arange(len(bones)), strict=True))
    parents = [
        numbers.get(parent, host) for parent, host in zip(skeleton.parents[bones], skin.bones[beside, 0], strict=True)
    ]
    left = np.clip(1 - np.asarray(own_weights.sum(axis=1)).ravel(), 0, 1)
    weights = sparse.hstack([sparse.diags(left) @ skin.matrix(), own_weights])
    return OwnBones(carried, np.array(parents)), SkinWeights.from_matrix(weights, influences)
