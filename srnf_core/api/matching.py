"""The public entry to registration."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..matching.landmarks import checked_landmarks, load_landmarks
from ..matching.match import Match
from ..mesh.model import Mesh, share_faces
from ..mesh.prepared import Prepared
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, warn
from ..support.limits import DOUBTFUL_CONFIDENCE
from ..support.types import Floats
from .correspondence import Correspondence, match_between
from .rigs import Rigs, prepared_pair

__all__ = [
    "FITS",
    "Match",
    "face_points",
    "load_landmarks",
    "match_for",
    "match_progress_share",
    "new_match",
    "read_vertex_anatomy",
    "register",
    "warn_if_doubtful",
]

FITS = "auto", "whole", "part", "in_place"
_PROGRESS_SHARE = 0.6  # of a job's progress bar, for a match that must be searched for


@one_blas_thread()
def register(
    a: Mesh, b: Mesh, landmarks: ArrayLike | None = None, *, fit: str = "auto", reflect: bool = False, rigs: Rigs = None
) -> Correspondence:
    """Match two meshes. A doubtful match raises an `SrnfWarning`.

    Parameters
    ----------
    a, b : the source and the target, at any place and size. Meshes with the same faces are matched vertex to vertex.
    landmarks : (k, 2) vertex numbers on `a` and `b`, which are met exactly.
    fit : "whole" for all of one to all of the other, "part" where one is a piece of the other's kind, "in_place"
        where one lies on the other as they stand, or "auto" to choose.
    reflect : whether `b` may be matched as its mirror image.
    rigs : a `Rig` or None for each mesh, from which its anatomy is then read.

    Returns
    -------
    Where each vertex of `a` lies on `b`, and the reverse.
    """
    source, target = prepared_pair(a, b, rigs)
    match = new_match(source, target, landmarks, fit, reflect=bool(reflect))
    if match.is_identity and source.is_mirror_image_of(target):
        match = match._replace(reflected=bool(reflect))
        if not reflect:
            warn(
                f"{target.label} is a mirror image of {source.label}, with the same faces. "
                f"Pass reflect=True, or --reflect."
            )
    return Correspondence(source.mesh, target.mesh, match)


def warn_if_doubtful(match: Match, source: Prepared, target: Prepared) -> None:
    """Warn if the match of these meshes has a low confidence, and say where it is weakest."""
    if match.confidence < DOUBTFUL_CONFIDENCE:
        where = f", most of all {match.doubt}" if match.doubt else ""
        warn(
            f"The match of {source.label} and {target.label} is doubtful (confidence "
            f"{match.confidence:.2f}){where}. Look at it, and add landmarks where it is wrong."
        )


def _checked_fit(fit: str) -> str:
    if not isinstance(fit, str) or fit not in FITS:
        raise SrnfError(f"There is no fit {fit!r}. Use {', '.join(map(repr, FITS))}.")
    return fit


def new_match(
    source: Prepared,
    target: Prepared,
    landmarks: ArrayLike | None,
    fit: str,
    *,
    reflect: bool = False,
    as_drawn: bool = False,
    earlier: Match | None = None,
    amend: bool = False,
) -> Match:
    """Match two meshes by the cheapest method that applies, and warn if the result is doubtful.

    Parameters
    ----------
    source, target : the meshes.
    landmarks, fit, reflect : as for `register`, and not yet checked.
    as_drawn : whether shapes that have no anatomy are matched as they stand.
    earlier : a match of these meshes, which stands in for a search if it is of the right kind.
    amend : whether `earlier` was made with only the first few of the landmarks, and not with all.

    Returns
    -------
    A match whose points know their faces in the user's meshes. It is `earlier` itself if that still holds.
    """
    pairs = checked_landmarks(landmarks, source.mesh, target.mesh)
    fit = _checked_fit(fit)
    if fit in ("auto", "whole") and source.is_numbered_like(target) and (pairs[:, 0] == pairs[:, 1]).all():
        return Match.identity(len(source.vertices)).located_on(source.mesh, target.mesh)
    # Jobs on one topology start sooner without these.
    from ..matching.amending import amend_match
    from ..matching.choice import search_match, standing_match

    match = standing_match(source, target, pairs, fit)
    if match is None and earlier is not None and _is_reusable(earlier, fit):
        match = amend_match(earlier, source, target, pairs) if amend else earlier
    if match is None:
        match = search_match(source, target, pairs, fit, reflect=reflect, as_drawn=as_drawn)
    warn_if_doubtful(match, source, target)
    return match.located_on(source.mesh, target.mesh)


def _is_reusable(match: Match, fit: str) -> bool:
    accepted_fits = ("whole", "part") if fit == "auto" else (fit,)
    return match.fit in accepted_fits and not match.as_drawn


def match_for(
    source: Prepared,
    target: Prepared,
    correspondence: Correspondence | None,
    landmarks: ArrayLike | None,
    fit: str = "auto",
    *,
    as_drawn: bool = False,
) -> Match:
    """Return the match that a job was handed, or else a new one.

    Parameters
    ----------
    source, target : the job's meshes.
    correspondence : the user's finished match, if any. It excludes landmarks, and any fit but its own.
    landmarks, fit, as_drawn : as for `new_match`.
    """
    if correspondence is None:
        return new_match(source, target, landmarks, fit, as_drawn=as_drawn)
    if not isinstance(correspondence, Correspondence):
        raise SrnfError("'correspondence' is not a match. Pass the result of register or Correspondence.load.")
    if landmarks is not None:
        raise SrnfError("A finished match cannot take landmarks. Pass them to register instead.")
    if _checked_fit(fit) not in ("auto", correspondence.fit):
        raise SrnfError(f"The match was made with the fit {correspondence.fit!r}. Pass {fit!r} to register instead.")
    return match_between(correspondence, source.mesh, target.mesh)


def match_progress_share(a: Mesh, b: Mesh, correspondence: Correspondence | None) -> float:
    """Return the share of a job's progress bar that matching takes, which is 0 if the meshes are matched already."""
    return _PROGRESS_SHARE if correspondence is None and not share_faces(a, b) else 0.0


class VertexAnatomy(NamedTuple):
    """One character's anatomy, at the user's own vertices."""

    weights: Floats  # (n, segments)
    hanging: Floats  # (n,) from 0 to 1
    certainty: Floats  # (n,) from 0 to 1
    words: str  # a sentence that says what the character is
    face: Floats  # (k, 3) the points of its face, or (0, 3) if it has none


def read_vertex_anatomy(mesh: Prepared) -> VertexAnatomy:
    """Read a character's anatomy and face."""
    from ..character.character import Character
    from ..character.templates import segment_weights

    character = Character.of(mesh)
    anatomy = character.anatomy
    face = character.face()
    weights, certainty = anatomy.weights, anatomy.certainty
    if not anatomy and character.solid_limbs.graph.having("leg", "arm", "wing", "fin"):
        weights, certainty = segment_weights(character.solid_limbs), np.ones_like(certainty)
    return VertexAnatomy(
        character.gathered(weights),
        character.gathered(anatomy.hanging),
        character.gathered(certainty),
        character.described(),
        face.with_hinges(mesh.detached) if face else np.empty((0, 3)),
    )


def face_points(source: Prepared, target: Prepared, match: Match) -> list[Floats]:
    """Find the points of both characters' faces, as the landmarks correct them.

    Parameters
    ----------
    source, target : the meshes.
    match : their match.

    Returns
    -------
    (k, 3) positions on the source and on the target. Both are empty unless both faces are found.
    """
    from ..matching.fine.faces import find_matched_faces

    faces = find_matched_faces(source, target, match) if match.fit != "in_place" else None
    if faces is None:
        return [np.empty((0, 3)), np.empty((0, 3))]
    source_face, target_face = faces
    return [source_face.with_hinges(source.detached), target_face.with_hinges(target.detached)]
