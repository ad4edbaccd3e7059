"""The public entries to building a rig and to transferring one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..character.character import SURE, Character
from ..geometry.skinning import subtrees
from ..matching.in_place import recover_copy_transform
from ..matching.match import Match
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Pose, Skeleton, SkinWeights
from ..skeleton.building.painting import painted
from ..skeleton.building.standard import standard_skeleton
from ..skeleton.motion import ClipCopier
from ..skeleton.rig import FittedRig, fit_rig
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, warn
from ..support.progress import report
from ..support.types import Ints
from .arguments import checked_count, prepared
from .correspondence import Correspondence
from .matching import match_for
from .rigs import Rig, public_rig, with_rig


@one_blas_thread()
def auto_rig(mesh: Mesh, *, influences: int = 4) -> Rig:
    """Build a skeleton and weights for a person, a four-legged animal, a two-legged one or a bird.

    Parameters
    ----------
    mesh : the body at rest, with n vertices.
    influences : the most bones that move one vertex.

    Returns
    -------
    A `Rig` whose (n, b) weights sum to 1 at each vertex. A person's bones have Mixamo's names. Each bone bends about
    the x axis of its `rest` transform.
    """
    skeleton, skin, _ = build_rig(prepared(mesh, "mesh"), checked_count(influences, "influences"))
    return public_rig(skeleton, skin)


def build_rig(mesh: Prepared, influences: int) -> tuple[Skeleton, SkinWeights, str]:
    """Return the standard skeleton for a body, its weights, and a sentence on what the body was read as."""
    character = _read_body(mesh)
    skeleton = standard_skeleton(character)
    weights = painted(character, skeleton.joints, skeleton.tails, skeleton.parents)
    in_world = skeleton.scaled(character.size, character.centre)
    return in_world, SkinWeights.from_matrix(weights, influences), character.described()


def paint_weights(mesh: Prepared, skeleton: Skeleton, influences: int) -> SkinWeights:
    """Return a body's weights on the deforming bones of any skeleton that lies inside it."""
    character = _read_body(mesh)
    deforming = np.flatnonzero(skeleton.deforms)
    heads = (skeleton.joints[deforming] - character.centre) / character.size
    tails = (skeleton.tails[deforming] - character.centre) / character.size
    weights = painted(character, heads, tails, _parents_among(deforming, skeleton.parents))
    skin = SkinWeights.from_matrix(weights, influences)
    return replace(skin, bones=deforming[skin.bones], bone_count=len(skeleton))


def _parents_among(bones: Ints, parents: Ints) -> Ints:
    """The nearest ancestor of each of these bones among themselves, as an index into them, or −1."""
    is_ancestor = subtrees(parents)[np.ix_(bones, bones)] & ~np.eye(len(bones), dtype=bool)
    depths = 1 + is_ancestor.sum(axis=0)
    deepest = (is_ancestor * depths[:, None]).argmax(axis=0)
    return np.where(is_ancestor.any(axis=0), deepest, -1)


def _read_body(mesh: Prepared) -> Character:
    report(0, "Reading the body")
    character = Character.of(mesh)
    if not character.anatomy:
        raise SrnfError(
            f"{mesh.label} does not read as a person, a four-legged or two-legged animal or a bird, so no skeleton is "
            "known for it. Transfer the Rig of a character like it instead."
        )
    if character.sureness < SURE:
        warn(f"{character.described()}. Check the bones there")
    report(0.5, "Weighting")
    return character


@one_blas_thread()
def transfer_rig(
    source: Mesh,
    rig: Rig,
    target: Mesh,
    *,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
    fit: str = "auto",
    influences: int = 4,
) -> Rig:
    """Fit the source's rig inside the target, and carry its weights over.

    Parameters
    ----------
    source : the rigged mesh, at rest.
    rig : its rig, with (n_source, b) weights.
    target : the mesh that gets the rig.
    correspondence : a match of the two meshes from `register`. By default they are matched now.
    landmarks : (k, 2) vertex numbers of the source and the target that must match.
    fit : the kind of match, as in `register`. Use "in_place" for a garment that lies on the source.
    influences : the most bones that move one vertex of the target.

    Returns
    -------
    A `Rig` with the same names and parents, whose (n_target, b) weights sum to 1 at each vertex.
    """
    if not isinstance(rig, Rig):
        raise SrnfError(f"'rig' is a {type(rig).__name__}. Pass the source's Rig(joints, parents, weights).")
    rigged = with_rig(source, "source", rig, influences=len(rig.joints))
    bare = prepared(target, "target")
    influences = checked_count(influences, "influences")
    match = match_for(rigged, bare, correspondence, landmarks, fit)
    fitted = fit_rig(rigged, bare, match, influences)
    return public_rig(fitted.skeleton, fitted.skin)


def fit_rig_and_clips(
    source: Prepared, target: Prepared, match: Match, clips: Sequence[Pose], influences: int, *, has_constraints: bool
) -> tuple[FittedRig, list[Pose]]:
    """Fit the source's rig inside the target, and copy its clips.

    Parameters
    ----------
    source, target, match : a rigged mesh, any mesh, and their match.
    clips : poses of the source's skeleton.
    influences : the most bones that move one vertex of the target.
    has_constraints : whether constraints drive some bones, in the source's rig and in its copy.

    Returns
    -------
    The fitted rig, and each clip on its skeleton.
    """
    report(0, "Fitting the rig")
    rig = fit_rig(source, target, match, influences)
    copier = ClipCopier(source, target, match, rig, has_constraints=has_constraints)
    copies = []
    for number, clip in enumerate(clips):
        report((1 + 2 * number / len(clips)) / 3, "Copying the actions")
        copies.append(copier.copy(clip))
    return rig, copies


def is_worn_by(target: Prepared, source: Prepared, match: Match) -> bool:
    """Return whether the target lies on the source, whose own rig then fits it."""
    return match.fit == "in_place" and recover_copy_transform(source, target, match) is None
