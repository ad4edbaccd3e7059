"""The public entry to registration."""

from numpy.typing import ArrayLike

from ..mesh.model import Mesh, share_faces
from ..mesh.prepared import Prepared
from ..registration.landmarks import checked_landmarks
from ..registration.match import Match
from ..support.errors import SrnfError, warn
from ..support.limits import DOUBTFUL
from ..support.progress import report
from .arguments import prepared
from .correspondence import Correspondence, match_between


def register(a: Mesh, b: Mesh, landmarks: ArrayLike | None = None) -> Correspondence:
    """Match two meshes. `landmarks` are (k, 2) vertex numbers on `a` and `b`, and are met exactly.

    A doubtful match raises an `SrnfWarning`.
    """
    source, target = prepared(a, "source"), prepared(b, "target")
    return Correspondence(source.mesh, target.mesh, match_for(source, target, None, landmarks))


def warn_if_doubtful(match: Match, source: Prepared, target: Prepared) -> None:
    if match.confidence < DOUBTFUL:
        warn(
            f"The match of {source.label} and {target.label} is doubtful (confidence "
            f"{match.confidence:.2f}). Look at it, and add landmarks where it is wrong."
        )


def match_for(
    source: Prepared, target: Prepared, correspondence: Correspondence | None, landmarks: ArrayLike | None
) -> Match:
    """The match that a job was handed, or else a new one."""
    if correspondence is not None:
        if not isinstance(correspondence, Correspondence):
            raise SrnfError("'correspondence' is not a match. Pass the result of register or Correspondence.load.")
        if landmarks is not None:
            raise SrnfError("A finished match cannot take landmarks. Pass them to register instead.")
        return match_between(correspondence, source.mesh, target.mesh)
    pairs = checked_landmarks(landmarks, source.mesh, target.mesh)
    if share_faces(source.mesh, target.mesh) and (pairs[:, 0] == pairs[:, 1]).all():
        return Match.identity(len(source.vertices))
    # Jobs on one topology start sooner without these.
    from ..registration.pipeline import match_shapes, shapes_of

    report(0, "Reading the meshes")
    shapes = shapes_of(source, target)
    match = match_shapes(shapes[0], shapes[1], pairs)
    warn_if_doubtful(match, source, target)
    return match
