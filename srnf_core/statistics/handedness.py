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
from .cache import Cache, mesh_key
from .pool import map_unordered

_COARSE_NODES = 480


def _mesh_fits_mirrored(reference: Shape, mesh: Mesh, reflect: bool) -> bool:
    return fits_mirrored(reference, Shape(Character(Prepared(mesh)), _COARSE_NODES), reflect=reflect)


def find_opposite_handed(meshes: list[Mesh], executor: Executor | None, cache: Cache, *, reflect: bool) -> Flags:
    """Find the meshes that fit the first one better as mirror images.

    Parameters
    ----------
    meshes : k meshes.
    executor : where the work goes, or None for local processes.
    cache : where finished answers are found and stored.
    reflect : whether the user lets shapes be mirrored. If not, only the clear cases count.

    Returns
    -------
    (k,) true for those meshes.
    """
    reference = Prepared(meshes[0])
    reference_key = f"hand{int(reflect)}-{mesh_key(meshes[0])}"
    is_opposite = np.zeros(len(meshes), bool)
    undecided = []
    for index, mesh in enumerate(meshes):
        if share_faces(meshes[0], mesh):
            is_opposite[index] = reference.is_mirror_image_of(Prepared(mesh))
            continue
        cached = cache.load_array(reference_key, mesh_key(mesh))
        if cached is None:
            undecided.append(index)
        else:
            is_opposite[index] = cached
    if not undecided:
        return is_opposite

    # A symmetric shape has no handedness, and a pose can give one with limbs either.
    shape = Shape(Character.of(reference), _COARSE_NODES)
    if shape.mirror or not (reflect or is_limbless(shape)):
        return is_opposite
    tasks = [(shape, meshes[index], reflect) for index in undecided]
    for task, is_mirrored in map_unordered(_mesh_fits_mirrored, tasks, executor, "Telling left from right"):
        index = undecided[task]
        is_opposite[index] = is_mirrored
        cache.save_array(reference_key, mesh_key(meshes[index]), np.array(is_mirrored))
    return is_opposite


def warn_of_opposite_handed(meshes: list[Mesh], is_opposite: Flags, *, reflect: bool) -> None:
    """Name the meshes whose handedness is not the first one's, if there are any.

    Parameters
    ----------
    meshes : k meshes.
    is_opposite : (k,) true for those to name.
    reflect : whether they were mirrored, or only should be.
    """
    names = ", ".join(label_of(meshes[index]) for index in np.flatnonzero(is_opposite))
    if not names:
        return
    reference = label_of(meshes[0])
    if reflect:
        warn(f"Mirrored to match {reference}: {names}.")
    else:
        warn(f"These fit {reference} far better as mirror images: {names}. Of each pair, {REMEDY}")


def unify_handedness(
    meshes: list[Mesh], executor: Executor | None, cache: Cache, *, reflect: bool
) -> tuple[list[Mesh], Flags]:
    """Mirror the meshes whose handedness is not the first one's, and name them in a warning.

    Parameters
    ----------
    meshes, executor, cache : as for `find_opposite_handed`.
    reflect : if false, they are only named.

    Returns
    -------
    meshes : the k meshes, in a new list.
    mirrored : (k,) true for those that were mirrored.
    """
    is_opposite = find_opposite_handed(meshes, executor, cache, reflect=reflect)
    warn_of_opposite_handed(meshes, is_opposite, reflect=reflect)
    mirrored = is_opposite & reflect
    unified = [mirror_image(mesh) if mirrored[index] else mesh for index, mesh in enumerate(meshes)]
    return unified, mirrored
