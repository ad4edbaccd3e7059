"""A copy of a rig that can be posed at will, to see what its constraints and drivers make of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
from bpy.types import Armature, Object

from ....srnf_core.geometry.procrustes import nearest_rotation
from ....srnf_core.support.types import Floats
from ..objects import bones_of
from ..reading import arrays
from . import bone_moves


def rigid(poses: Floats) -> Floats:
    result = poses.astype(float)
    result[..., :3, :3] = nearest_rotation(result[..., :3, :3])
    return result


class Puppet:
    """All is in the armature's space, and bones are in the order of its data."""

    def __init__(self, copy: Object) -> None:
        self.rig, self._poses = copy, bone_moves.pose_reader(copy)
        if played := copy.animation_data:
            played.use_tweak_mode, played.use_nla, played.action = False, False, None
        self.bones = [copy.pose.bones[bone.name] for bone in bones_of(copy)]
        self._order = [bones_of(copy).find(bone.name) for bone in copy.pose.bones]
        self.heads, self.tails, self.parents = bone_moves.bones_at_rest(copy, np.eye(4))[1:4]
        self.size = float(np.ptp([*self.heads, *self.tails], axis=0).max())
        self.rest, self.start = bone_moves.rests(copy), self.posed(self.still())
        # From a bone's own axes to those of its location, which some take from their parent.
        above = np.where((self.parents >= 0)[:, None, None], self.rest[self.parents, :3, :3], np.eye(3))
        local = arrays.column(bones_of(copy), "use_local_location", bool)[:, None, None]
        self.location_axes = np.where(local, np.eye(3), above.swapaxes(1, 2) @ self.rest[:, :3, :3])

    def still(self) -> Floats:
        return np.tile(np.eye(4), (len(self.bones), 1, 1))

    def posed(self, bases: Floats) -> Floats:
        """Both are (b, 4, 4). Scale is left out of the result."""
        self.rig.pose.bones.foreach_set("matrix_basis", bases[self._order].swapaxes(1, 2).astype(np.float32).ravel())
        self.rig.update_tag(refresh={"DATA"})
        return rigid(self._poses())


@contextmanager
def puppet_of(rig: Object) -> Iterator[Puppet]:
    data = cast(Armature, rig.data)
    resting = data.pose_position == "REST" and not data.library
    try:
        if resting:
            data.pose_position = "POSE"
        with arrays.working_copy(rig, ()) as copy:
            yield Puppet(copy)
    finally:
        if resting:
            data.pose_position = "REST"
