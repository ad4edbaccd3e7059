"""Rigs from nothing and from a source, against each character's own, with its maker left out of training."""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np

import srnf_core as srnf
from kit import addresses, cast, measures
from kit.blender import playback
from srnf_core.api.matching import new_match
from srnf_core.geometry.measures import lengths
from srnf_core.skeleton.rig import fit_rig

from ..cast_arrays import stored
from ..common import in_parallel, show, summary
from ..unseen import makers_left_out


def _errors(options: Namespace, name: str, made: cast.Subject) -> tuple[float, float, float]:
    """Of the joints, of the finger joints and of the poses."""
    own, expected = stored(options, name)
    joints = lengths(np.subtract(*(each.joints[list(map(each.bone, cast.JOINTS))] for each in (made, own))))
    ours, theirs = (playback.finger_bones(each.bones.tolist()) for each in (made, own))
    pairs = [pair for finger in ours for pair in zip(ours[finger][::-1], theirs[finger][::-1], strict=False)]
    hand = lengths(own.points[own.weights @ own.below("hand.L") > 0.5] - own.joints[own.bone("hand.L")]).max()
    fingers = np.mean([lengths(made.joints[a] - own.joints[b]) for a, b in pairs]) if pairs else np.nan
    shapes = (made.skinned(made.bone_moves(pose)) for pose in cast.poses(options.data).values())
    poses = [measures.pose_error(*both, own.points) for both in zip(shapes, expected, strict=True)]
    return 100 * joints.mean() / own.height, 100 * fingers / hand, float(np.mean(poses))


def _built(options: Namespace, name: str) -> cast.Subject:
    own = stored(options, name)[0]
    with makers_left_out(options), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rig = srnf.auto_rig(srnf.Mesh(own.points, own.faces, name=name))
    assert rig.weights is not None
    return own._replace(weights=rig.weights, joints=rig.joints, parents=rig.parents, bones=np.array(rig.names))


def _from_nothing(options: Namespace, name: str) -> tuple[float, float, float]:
    return _errors(options, name, _built(options, name))


def _from_a_source(options: Namespace, names: tuple[str, str]) -> tuple[float, float, float]:
    theirs, own = (stored(options, name)[0] for name in names)
    source, target = addresses.prepared(theirs, names[0], rigged=True), addresses.prepared(own, names[1], rigged=False)
    with makers_left_out(options), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rig = fit_rig(source, target, new_match(source, target, None, "auto"), 4)
    weights = rig.skin.matrix().toarray()
    made = own._replace(weights=weights, joints=rig.skeleton.joints, parents=rig.skeleton.parents, bones=theirs.bones)
    return _errors(options, names[1], made)


def _animal(options: Namespace, name: str) -> float:
    own = stored(options, name)[0]
    with makers_left_out(options), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return measures.animal_joint_error(own, srnf.auto_rig(srnf.Mesh(own.points, own.faces, name=name)))


def run(options: Namespace) -> None:
    nothing = in_parallel(partial(_from_nothing, options), cast.PEOPLE.split())
    source = in_parallel(partial(_from_a_source, options), cast.unseen_pairs())
    for way, rows in (("from nothing", nothing), ("from a source", source)):
        for name, values in zip(("joint error", "finger joints", "pose error"), np.transpose(rows), strict=True):
            show(f"{way}: {name}", summary(values[np.isfinite(values)]))
    animals = f"{cast.FOUR_LEGGED} {cast.DINOSAURS}".split()
    show("Quaternius's animals from nothing: joint error", summary(in_parallel(partial(_animal, options), animals)))
    for name in ("dog", "panda", "eagle"):
        show(f"Mesh2Motion's {name} from nothing: joint error", f"{_animal(options, name):.2f}")
