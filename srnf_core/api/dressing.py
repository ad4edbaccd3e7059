"""The public entry to moving clothes from one body onto another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..character.character import Character
from ..clothing.covering import covered_vertices
from ..clothing.own_bones import OwnBones, carry_own_bones, find_own_bones
from ..clothing.refitting import Refitted, refit
from ..clothing.wearers import Portion, body_of
from ..geometry.measures import lengths
from ..matching.in_place import match_in_place
from ..matching.match import Match
from ..mesh.model import Mesh, checked_mesh
from ..mesh.prepared import Prepared
from ..mesh.skeleton import SkinWeights
from ..skeleton.weights import transfer_weights
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError
from ..support.progress import stage
from ..support.types import Flags, Floats, Ints
from ..transferring.binding import Options
from ..transferring.garments import transfer_worn_poses
from .arguments import checked_factor, prepared
from .matching import new_match, warn_if_doubtful

_EASE = 0.013  # of a body's size, for each percent of its height
_LEAST_KEY_OFFSET = 1e-4  # of the size: a key that moves the skin under a garment by less is not for it
_MATCHING = 0.6  # share of the progress bar


@one_blas_thread()
def transfer_clothes(source: Mesh, garments: Sequence[Mesh], target: Mesh, *, ease: float = 0.0) -> list[Floats]:
    """Fit the garments that one body wears onto another, where that stands.

    Parameters
    ----------
    source : the body that wears the garments.
    garments : at least one mesh, each where it lies on the source.
    target : a person or an animal.
    ease : what to add to the gap between cloth and skin, in percent of the height.

    Returns
    -------
    The (n, 3) new vertices of each garment. Its faces stay as they are.
    """
    if isinstance(garments, Mesh) or not len(garments):
        raise SrnfError("'garments' is not a list of meshes. Pass at least one, in a list.")
    meshes = [checked_mesh(source, "source"), *(checked_mesh(garment, "garment") for garment in garments)]
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    vertices = np.vstack([mesh.vertices for mesh in meshes])
    faces = np.vstack([mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)])
    dressed = Prepared(Mesh(vertices, faces, name=source.name))
    garment_of_vertex = np.repeat(np.arange(len(meshes)) - 1, np.diff(starts))
    no_landmarks = np.empty((0, 2), int)
    wearer = prepared(target, "target")
    outfit = fit_outfit(dressed, garment_of_vertex, wearer, no_landmarks, checked_factor(ease, "ease"))
    return np.split(outfit.refitted.points, starts[2:-1] - starts[1])


class Outfit(NamedTuple):
    """Garments that were fitted onto a target."""

    refitted: Refitted
    garments: Prepared  # as they now lie
    body: Portion  # the target's bare skin
    source_body: Ints  # the source's vertices that are its skin, or stand for it


def fit_outfit(
    source: Prepared, garments: Ints, target: Prepared, landmarks: Ints, ease: float, replaced: Ints | None = None
) -> Outfit:
    """Match the two bodies, and refit the source's garments through the match.

    Parameters
    ----------
    source : a body with its garments, as one mesh of n vertices.
    garments : (n,) the garment of each vertex, or −1 on the body.
    target : the body that is to wear them.
    landmarks : (k, 2) vertices of the source and the target. Those that are not on the two bodies are ignored.
    ease : what to add to the gap between cloth and skin, in percent of the height.
    replaced : for each of the target's vertices, the number of the piece that the garments replace, or −1. Such a
        piece is ignored, unless it stands for skin that the target lacks.
    """
    if not Character.of(target).anatomy:
        raise SrnfError(
            f"{target.label} does not read as a person or an animal, so it cannot wear clothes. Pick a body."
        )
    source_body = body_of(source, garments)
    staying = np.ones(len(target.vertices), bool) if replaced is None else replaced < 0
    if not staying.any():
        raise SrnfError(f"The clothes would replace all of {target.label}. Leave its body unticked.")
    target_body = body_of(target, replaced)
    cloth, cloth_vertices = Portion.of(source, garments >= 0)
    if cloth is not source:
        cloth.understood = Character(cloth, cut_from=(Character.of(source), cloth_vertices))
    stands_in = np.isin(cloth_vertices, source_body.vertices)
    on_bodies = np.isin(landmarks[:, 0], source_body.vertices) & np.isin(landmarks[:, 1], target_body.vertices)
    on_source = np.searchsorted(source_body.vertices, landmarks[on_bodies, 0])
    on_target = np.searchsorted(target_body.vertices, landmarks[on_bodies, 1])
    with stage(0, _MATCHING):
        match = new_match(source_body.mesh, target_body.mesh, np.column_stack([on_source, on_target]), "whole")
    with stage(_MATCHING, 1):
        result = refit(
            source_body.mesh, cloth, stands_in, target_body.mesh, match, Portion.of(target, staying).mesh, _EASE * ease
        )
    return Outfit(result, cloth.posed(result.points), target_body, source_body.vertices)


def garment_weights(wearer: Prepared, garment: Prepared, influences: int) -> SkinWeights:
    """Return the weights of a garment that already fits a rigged wearer, on the wearer's bones."""
    body = body_of(wearer).mesh
    match = match_in_place(body, garment, None)
    warn_if_doubtful(match, body, garment)
    return _weights_from_body(body, garment, match, influences)


def _weights_from_body(body: Prepared, cloth: Prepared, match: Match, influences: int) -> SkinWeights:
    return SkinWeights.from_matrix(transfer_weights(body, cloth, match), influences)


def bind_outfit(
    outfit: Outfit, keys: Sequence[Floats], influences: int
) -> tuple[SkinWeights | None, dict[int, Floats]]:
    """Make fitted garments follow the target's bones and shape keys.

    Parameters
    ----------
    outfit : the garments on the target.
    keys : the (n_target, 3) offsets of each of the target's shape keys.
    influences : the most bones that move one vertex.

    Returns
    -------
    skin : the garments' weights, or None if no bone moves the target's body.
    offsets : the garments' (n, 3) offsets, by the number of each key that moves them.
    """
    body = outfit.body.mesh
    cloth = outfit.garments
    match = match_in_place(body, cloth, None)
    skin = None
    if body.skin and body.skin.weights.any():
        skin = _weights_from_body(body, cloth, match, influences)

    covered = outfit.body.vertices[np.unique(match.target_to_source.points.corners)]
    least_offset = _LEAST_KEY_OFFSET * np.sqrt(body.surface.mass.sum())
    moving_keys = [number for number, key in enumerate(keys) if lengths(key[covered]).max() > least_offset]
    if not moving_keys:
        return skin, {}
    shapes = [body.vertices + keys[number][outfit.body.vertices] for number in moving_keys]
    offsets = transfer_worn_poses(body, shapes, cloth, match, Options(additive=True)) - cloth.vertices
    return skin, dict(zip(moving_keys, offsets, strict=True))


def bring_bones(
    source: Prepared, garments: Ints, outfit: Outfit, skin: SkinWeights, influences: int
) -> tuple[OwnBones | None, SkinWeights]:
    """Bring along the bones that move only garments, as `carry_own_bones` does. `garments` is as in `fit_outfit`."""
    bones = find_own_bones(source, garments >= 0, np.isin(np.arange(len(garments)), outfit.source_body))
    if not len(bones):
        return None, skin
    cloth = Portion.of(source, garments >= 0).mesh
    return carry_own_bones(cloth, bones, outfit.refitted.points, outfit.refitted.maps, skin, influences)


def covered_skin(target: Prepared, outfit: Outfit, garments: Ints) -> list[Flags]:
    """Return, for each garment, (n_target,) flags of the vertices that it hides. `garments` is as in `fit_outfit`."""
    cloth = outfit.garments
    garment_of_face = garments[garments >= 0][cloth.faces[:, 0]]
    faces = (cloth.faces[garment_of_face == garment] for garment in range(garments.max() + 1))
    return [
        covered_vertices(target, cloth.vertices, own) if len(own) else np.zeros(len(target.vertices), bool)
        for own in faces
    ]
