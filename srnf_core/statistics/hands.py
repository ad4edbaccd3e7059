"""Left and right specimens in one collection."""

from concurrent.futures import Executor

import numpy as np

from ..character.character import Character
from ..matching.coarse.shape import Shape
from ..matching.handedness import REMEDY, fits_mirrored, is_limbless
from ..mesh.model import Mesh, label_of, mirror_image, share_faces
from ..mesh.prepared import Prepared
from ..support.errors import warn
from ..support.types import Flags
from .cache import Cache, digest
from .pool import each_result

_NODES = 480


def _fits_mirrored(first: Shape, mesh: Mesh, reflect: bool) -> bool:
    return fits_mirrored(first, Shape(Character(Prepared(mesh)), _NODES), reflect=reflect)


def of_the_other_hand(meshes: list[Mesh], executor: Executor | None, cache: Cache, *, reflect: bool) -> Flags:
    """Which are mirror images of the first one's kind. Unless we may `reflect`, only the plain cases count."""
    first = Prepared(meshes[0])
    other = np.array([share_faces(meshes[0], mesh) and first.is_mirror_image_of(Prepared(mesh)) for mesh in meshes])
    key, missing = f"hand{int(reflect)}-{digest(meshes[0])}", []
    for number in (number for number, mesh in enumerate(meshes) if not share_faces(meshes[0], mesh)):
        if (known := cache.points(key, digest(meshes[number]))) is None:
            missing.append(number)
        else:
            other[number] = known
    if missing and not (shape := Shape(Character.of(first), _NODES)).mirror and (reflect or is_limbless(shape)):
        tasks = [(shape, meshes[number], reflect) for number in missing]
        for task, found in each_result(_fits_mirrored, tasks, executor, "Telling left from right"):
            other[missing[task]] = found
            cache.add_points(key, digest(meshes[missing[task]]), np.array(found))
    return other


def tell_of(meshes: list[Mesh], other: Flags, *, reflect: bool) -> None:
    if names := ", ".join(label_of(mesh) for mesh, flag in zip(meshes, other, strict=True) if flag):
        first = label_of(meshes[0])
        warn(
            f"Mirrored to match {first}: {names}."
            if reflect
            else f"These fit {first} far better as mirror images: {names}. Of each pair, {REMEDY}"
        )


def of_one_hand(
    meshes: list[Mesh], executor: Executor | None, cache: Cache, *, reflect: bool
) -> tuple[list[Mesh], Flags]:
    """The meshes, and which were mirrored. Without `reflect` none is, and those that should be earn a warning."""
    other = of_the_other_hand(meshes, executor, cache, reflect=reflect)
    tell_of(meshes, other, reflect=reflect)
    other &= reflect
    return [mirror_image(mesh) if flag else mesh for mesh, flag in zip(meshes, other, strict=True)], other
