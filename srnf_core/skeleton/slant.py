"""Standing up a person whose rest pose leans against its own object.

A file may bind its skin in any frame of a clip. The clips still play on the object's floor, so a job that took the rest
pose for upright would tilt them all. A person who is tilted with its object, as on a slope, keeps that tilt.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..character import plan
from ..character.character import Character
from ..character.learned.orientation import CUBE_ROTATIONS
from ..geometry.skinning import homogeneous, transform_points
from ..mesh.model import with_vertices
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Pose
from ..support.types import Floats

_LEANING = np.cos(np.radians(12))  # of a person's up to the nearest axis of its object


class Upright(NamedTuple):
    """A mesh that rests upright.

    Attributes
    ----------
    mesh : the given one, or a copy that is rotated about its hips, with its bones.
    transform : (4, 4) from the given rest pose to this one.
    """

    mesh: Prepared
    transform: Floats

    def from_given(self, clip: Pose) -> Pose:
        """Return a clip of the given skeleton as the same motion of this one."""
        return Pose(clip.transforms @ np.linalg.inv(self.transform))

    def to_given(self, clip: Pose) -> Pose:
        """Return a clip of this skeleton as the same motion of the given one."""
        return Pose(clip.transforms @ self.transform)


def stand_up(mesh: Prepared) -> Upright:
    """Rotate a rigged person who leans until it is square to its object. Anything else stays as it is."""
    unchanged = Upright(mesh, np.eye(4))
    skeleton = mesh.skeleton
    if skeleton is None or skeleton.frame is None:
        return unchanged
    character = Character.of(mesh)
    anatomy = character.anatomy
    if anatomy.kind != "person" or not anatomy.from_rig or np.abs(skeleton.frame @ anatomy.axes[2]).max() > _LEANING:
        return unchanged

    candidates = CUBE_ROTATIONS @ skeleton.frame
    upright_axes = candidates[np.einsum("kij,ij->k", candidates, anatomy.axes).argmax()]
    rotation = upright_axes.T @ anatomy.axes
    hips = anatomy.joints[plan.JOINT["hips"]] * character.size + character.centre
    transform = homogeneous(np.column_stack([rotation, hips - rotation @ hips]))
    rotated = with_vertices(mesh.mesh, transform_points(transform[:3], mesh.vertices))
    return Upright(Prepared(rotated, replace(skeleton, rest=transform @ skeleton.rest), mesh.skin), transform)
