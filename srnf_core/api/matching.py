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
from ..support.limits import DOUBTFUL
from ..support.types import Floats
from .correspondence import Correspondence, match_between
from .rigs import Rigs, prepared_pair

__all__ = [
    "FITS",
    "Match",
    "face_points",
    "load_landmarks",
    "match_for",
    "new_match",
    "register",
    "share_of_match",
    "understood",
    "warn_if_doubtful",
]

FITS = "auto", "whole", "part", "in_place"


@one_blas_thread()
def register(
    a: Mesh, b: Mesh, landmarks: ArrayLike | None = None, *, fit: str = "auto", reflect: bool = False, rigs: Rigs = None
) -> Correspondence:
    """Match two meshes. `landmarks` are (k, 2) vertex numbers on `a` and `b`, and are met exactly.

    `fit` is "whole" for all of one to all of the other, "part" where one is a piece of the other's kind,
    "in_place" where one lies on the other as they stand, or "auto" to choose. With `reflect`, `b` may be
    matched as its mirror image. `rigs` has a `Rig` or None for each mesh, from which its anatomy is then read.
    A doubtful match raises an `SrnfWarning`.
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
    if match.confidence < DOUBTFUL:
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
    """`earlier` is a match of these meshes, which stands in for a search if it is of the right kind.

    It was made with these landmarks or, if we must `amend` it, with the first few of them.
    """
    pairs, fit = checked_landmarks(landmarks, source.mesh, target.mesh), _checked_fit(fit)
    if fit in ("auto", "whole") and source.is_numbered_like(target) and (pairs[:, 0] == pairs[:, 1]).all():
        return Match.identity(len(source.vertices))
    # Jobs on one topology start sooner without these.
    from ..matching.amending import amended
    from ..matching.choice import searched_match, standing_match

    match = standing_match(source, target, pairs, fit)
    if (
        match is None
        and earlier
        and earlier.fit in ((fit,) if fit != "auto" else ("whole", "part"))
        and not earlier.as_drawn
    ):
        match = amended(earlier, source, target, pairs) if amend else earlier
    match = match or searched_match(source, target, pairs, fit, reflect=reflect, as_drawn=as_drawn)
    warn_if_doubtful(match, source, target)
    return match


def match_for(
    source: Prepared,
    target: Prepared,
    correspondence: Correspondence | None,
    landmarks: ArrayLike | None,
    fit: str = "auto",
    *,
    as_drawn: bool = False,
) -> Match:
    """The match that a job was handed, or else a new one."""
    if correspondence is None:
        return new_match(source, target, landmarks, fit, as_drawn=as_drawn)
    if not isinstance(correspondence, Correspondence):
        raise SrnfError("'correspondence' is not a match. Pass the result of register or Correspondence.load.")
    if landmarks is not None:
        raise SrnfError("A finished match cannot take landmarks. Pass them to register instead.")
    if _checked_fit(fit) not in ("auto", correspondence.fit):
        raise SrnfError(f"The match was made with the fit {correspondence.fit!r}. Pass {fit!r} to register instead.")
    return match_between(correspondence, source.mesh, target.mesh)


def share_of_match(a: Mesh, b: Mesh, correspondence: Correspondence | None) -> float:
    """Of the progress bar."""
    return 0.6 if correspondence is None and not share_faces(a, b) else 0.0


class Understood(NamedTuple):
    """One character's anatomy, at the user's own vertices."""

    weights: Floats  # (n, segments)
    hanging: Floats
    certainty: Floats
    words: str
    face: Floats  # its points, if it has one


def understood(mesh: Prepared) -> Understood:
    from ..character.character import Character

    character = Character.of(mesh)
    anatomy, at = character.anatomy, character.gathered
    points = face.with_hinges(mesh.detached) if (face := character.face()) else np.empty((0, 3))
    return Understood(at(anatomy.weights), at(anatomy.hanging), at(anatomy.certainty), character.described(), points)


def face_points(source: Prepared, target: Prepared, match: Match) -> list[Floats]:
    """Those of both faces, as the landmarks correct them; or none."""
    from ..matching.fine.faces import faces_of

    faces = faces_of(source, target, match) if match.fit != "in_place" else None
    return (
        [face.with_hinges(mesh.detached) for face, mesh in zip(faces, (source, target), strict=True)]
        if faces
        else [np.empty((0, 3))] * 2
    )
