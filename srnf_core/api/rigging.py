"""The public entries to building a rig and to transferring one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..character.character import SURE, Character
from ..character.plan import StatedKind
from ..geometry.measures import lengths
from ..geometry.skinning import subtrees
from ..matching.in_place import recover_copy_transform
from ..matching.match import Match
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Pose, Skeleton, SkinWeights
from ..skeleton.building.creatures import creature_bones, has_something_to_bend
from ..skeleton.building.painting import paint
from ..skeleton.building.segments import Segments
from ..skeleton.building.standard import standard_bones
from ..skeleton.engines.game_rig import Actor, game_rig, placement
from ..skeleton.engines.humanoid import Naming
from ..skeleton.motion import ClipCopier
from ..skeleton.rig import FittedRig, fit_rig
from ..skeleton.slant import stand_up
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, warn
from ..support.progress import report
from ..support.types import Floats, Ints
from .arguments import checked_count, prepared
from .correspondence import Correspondence
from .matching import match_for
from .rigs import Rig, public_rig, with_rig

__all__ = ["Actor", "Naming", "game_rig", "placement"]  # what the worker reaches through here, beside the entries

_KINDS: dict[str, StatedKind | None] = {
    "auto": None,
    "person": "person",
    "quadruped": "four-legged",
    "bird": "bird",
    "creature": "creature",
}


@one_blas_thread()
def auto_rig(mesh: Mesh, *, kind: str = "auto", influences: int = 4) -> Rig:
    """Build a skeleton and weights for anything that has limbs or a long body. Z is up.

    Parameters
    ----------
    mesh : the body at rest, with n vertices.
    kind : "person", "quadruped" or "bird" for that standard skeleton, "creature" for a chain along each limb, or
        "auto" to choose.
    influences : the most bones that move one vertex.

    Returns
    -------
    A `Rig` whose (n, b) weights sum to 1 at each vertex. Its first bone is a root that moves no skin. A person's bones
    have Mixamo's names. Each bone bends about the x axis of its `rest` transform.
    """
    skeleton, skin, _ = build_rig(prepared(mesh, "mesh"), checked_count(influences, "influences"), kind, np.zeros(3))
    return public_rig(skeleton, skin)


def build_rig(mesh: Prepared, influences: int, kind: str, origin: Floats) -> tuple[Skeleton, SkinWeights, str]:
    """Return a skeleton for a body, its weights, and a sentence on what the body was read as.

    The root lies at the (3,) `origin` if the body stands near that, and else on the floor under the body.
    """
    character = _read_body(mesh, kind)
    if character.anatomy:
        bones = standard_bones(character)
        axes = character.anatomy.axes
        if character.sureness < SURE:
            warn(f"{character.described()}. Check the bones there")
    else:
        graph = character.solid_limbs.graph
        if not has_something_to_bend(graph):
            raise SrnfError(f"{mesh.label} has no limbs and no long body, so there is nothing for bones to bend.")
        bones = creature_bones(graph, Segments.find(character.surface))
        axes = graph.axes
    skeleton = bones.skeleton(_root_position(character, axes[2], origin), axes).scaled(character.size, character.centre)
    return skeleton, _painted(character, skeleton, influences), character.described()


def _root_position(character: Character, up: Floats, origin: Floats) -> Floats:
    """In the character's own frame."""
    points = character.working.points
    local_origin = (origin - character.centre) / character.size
    if lengths(local_origin) < np.ptp(points, axis=0).max():
        return local_origin
    return np.asarray((points @ up).min() * up)


def paint_weights(mesh: Prepared, skeleton: Skeleton, influences: int, kind: str = "auto") -> SkinWeights:
    """Return any shape's weights on the deforming bones of any skeleton that lies inside it."""
    return _painted(_read_body(mesh, kind), skeleton, influences)


def _painted(character: Character, skeleton: Skeleton, influences: int) -> SkinWeights:
    report(0.5, "Weighting")
    deforming = np.flatnonzero(skeleton.deforms)
    heads = (skeleton.joints[deforming] - character.centre) / character.size
    tails = (skeleton.tails[deforming] - character.centre) / character.size
    weights = paint(character, heads, tails, _parents_among(deforming, skeleton.parents))
    skin = SkinWeights.from_matrix(weights, influences)
    return replace(skin, bones=deforming[skin.bones], bone_count=len(skeleton))


def _parents_among(bones: Ints, parents: Ints) -> Ints:
    """The nearest ancestor of each of these bones among themselves, as an index into them, or −1."""
    is_ancestor = subtrees(parents)[np.ix_(bones, bones)] & ~np.eye(len(bones), dtype=bool)
    depths = 1 + is_ancestor.sum(axis=0)
    deepest = (is_ancestor * depths[:, None]).argmax(axis=0)
    return np.where(is_ancestor.any(axis=0), deepest, -1)


def _read_body(mesh: Prepared, kind: str) -> Character:
    if not isinstance(kind, str) or kind not in _KINDS:
        raise SrnfError(f"There is no kind {kind!r}. Use {', '.join(map(repr, _KINDS))}.")
    report(0, "Reading the body")
    return Character.of(mesh) if kind == "auto" else Character(mesh, kind=_KINDS[kind])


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
    if match.fit == "whole" and not match.is_identity:
        upright = stand_up(source)
        source, clips = upright.mesh, [upright.from_given(clip) for clip in clips]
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
