"""The public entry to registration."""

import warnings

from numpy.typing import ArrayLike

from ._limits import DOUBTFUL
from ._progress import report
from ._threads import side_by_side
from .errors import SrnfError, SrnfWarning
from .mesh.model import Mesh, checked_mesh
from .registration.correspondence import Correspondence, OneWay
from .registration.landmarks import checked_landmarks


def register(a: Mesh, b: Mesh, landmarks: ArrayLike | None = None) -> Correspondence:
    """Match two meshes. `landmarks` are (k, 2) vertex numbers on `a` and `b`, and are met exactly.

    A doubtful match raises an `SrnfWarning`.
    """
    a, b = checked_mesh(a, "source"), checked_mesh(b, "target")
    pairs = checked_landmarks(landmarks, a, b)
    if a._shares_faces(b) and (pairs[:, 0] == pairs[:, 1]).all():
        return Correspondence(a, b, (OneWay.identity(len(a.vertices)),) * 2, 1.0)
    # Jobs on one topology start sooner without these.
    from .registration.pipeline import match_shapes
    from .registration.shape import Shape

    report(0, "Reading the meshes")
    source, target = side_by_side(Shape, (a, b), len(a.vertices) + len(b.vertices))
    match = match_shapes(source, target, pairs)
    warn_if_doubtful(match)
    return match


def warn_if_doubtful(match: Correspondence) -> None:
    if match.confidence < DOUBTFUL:
        warnings.warn(
            f"The match of {match.source._label} and {match.target._label} is doubtful (confidence "
            f"{match.confidence:.2f}). Look at it, and add landmarks where it is wrong.",
            SrnfWarning,
            stacklevel=3,
        )


def match_for(a: Mesh, b: Mesh, correspondence: Correspondence | None, landmarks: ArrayLike | None) -> Correspondence:
    """The match that a job was handed, or else a new one."""
    if correspondence is None:
        return register(a, b, landmarks)
    if not isinstance(correspondence, Correspondence):
        raise SrnfError("'correspondence' is not a match. Pass the result of register or Correspondence.load.")
    if landmarks is not None:
        raise SrnfError("A finished match cannot take landmarks. Pass them to register instead.")
    return correspondence._between(a, b)
