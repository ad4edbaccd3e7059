"""Finding the face of a head that may lie any way round."""

from collections.abc import Iterator

import numpy as np

from ..character.character import SURE, Character
from ..character.face import network
from ..character.face.finding import Face, FaceGuess, find_face, usual_axes
from ..geometry.measures import principal_axes, unit
from ..geometry.procrustes import Similarity
from ..mesh.prepared import Prepared
from ..support.types import Floats

_PLAIN = 0.93  # certainty at which the search ends
_LIKELY = 0.7  # and below which it has found no face
_NODS = 12  # directions of view in a plane of symmetry


def face_of_a_head(template: Prepared) -> Face | None:
    """Return the face of a mesh that has no body, so that the face alone can place it."""
    character = Character.of(template)
    return character.face(every_side=True) if character.sureness < SURE else None


def search_face(scan: Prepared) -> Face | None:
    """Look at a scan as most heads stand, and then from all around each plane in which it may be symmetric."""
    character = Character.of(scan)
    best = None
    for axes in _views(character):
        face = find_face(network.shipped(), scan.detached, FaceGuess.at_head(axes, scan.detached.vertices))
        if face and face.certainty > (best.certainty if best else _LIKELY):
            best = face
            if best.certainty > _PLAIN:
                break
    return best


def face_seen_as(mesh: Prepared, face: Face, place: Similarity | None) -> Face | None:
    """Find a mesh's face from the view that another face has, after that is moved by `place`."""
    guess = FaceGuess(face.axes, face.centre, face.span)
    if place:
        guess = FaceGuess(face.axes @ place.rotation.T, place(face.centre), place.scale * face.span)
    found = find_face(network.shipped(), mesh.detached, guess)
    return found._replace(axes=guess.axes) if found and found.certainty > _LIKELY else None


def _views(character: Character) -> Iterator[Floats]:
    yield from usual_axes(every_side=False)
    normals = [mirror.normal for mirror in character.mirrors[:1]]
    for normal in normals or principal_axes(character.working.points, character.working.mass).T:
        first = unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin()]))
        for angle in np.arange(_NODS) * 2 * np.pi / _NODS:
            outward = np.cos(angle) * first + np.sin(angle) * np.cross(normal, first)
            for left in (normal, -normal):
                yield np.array([left, np.cross(outward, left), outward])
