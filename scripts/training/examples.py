"""Puppets as the network sees them, with the right answers."""

from collections.abc import Callable, Sequence

import numpy as np

from kit.characters import Array
from srnf_core.character import plan
from srnf_core.character.learned.outside import sample_visible_points
from srnf_core.character.learned.patches import POINTS, Patches, nearest_patches, standard_size

from .animals import animal
from .mascots import mascot
from .people import person, toy
from .puppet import Dice, Puppet
from .things import decoy, piece_of, thing
from .variety import in_some_pose, reproportioned
from .wardrobe import dressed

Examples = dict[str, Array]
_SHARES = {"none": 0.1, "person": 0.58, "four-legged": 0.19, "two-legged": 0.06, "bird": 0.07}


def made_up(dice: Dice) -> Puppet:
    kind = plan.KINDS[dice.random.choice(len(plan.KINDS), p=[_SHARES[kind] for kind in plan.KINDS])]
    if kind == "none":
        return thing(dice) if dice.chance(0.75) else piece_of(dressed(person(dice), dice), dice)
    if kind == "person" and dice.chance(0.1):
        return in_some_pose(dressed(toy(dice), dice, dice(0, 0.7)), dice)
    if kind == "person":
        return in_some_pose(dressed(person(dice), dice, dice(0, 1.6)), dice)
    return in_some_pose(animal(dice, kind), dice)


def mascot_or_decoy(dice: Dice) -> Puppet:
    """Make a mascot, or a thing that is nearly one. Those teach that not every stout thing is a body."""
    if dice.chance(0.3):
        return decoy(dice)
    return in_some_pose(dressed(mascot(dice), dice, dice(0, 0.5)), dice)


def variant_of(real: Puppet, dice: Dice) -> Puppet:
    if real.kind == "none":
        return real
    if real.kind == "person":
        real = dressed(reproportioned(real.with_arms_out(), dice, dice(0, 0.4)), dice, dice(0, 0.8))
        return piece_of(real, dice) if dice.chance(0.04) else in_some_pose(real, dice)
    return in_some_pose(reproportioned(real, dice, dice(0, 0.3)), dice)


def example(puppet: Puppet, dice: Dice) -> Examples:
    seen = sample_visible_points(puppet.vertices, puppet.faces)
    chosen = (dice.whole(0, len(seen.points)) + np.arange(POINTS)) % len(seen.points)
    on, (centre, radius) = seen.on.take(chosen), standard_size(seen.points)
    points, joints = (seen.points[chosen] - centre) / radius, (puppet.joints - centre) / radius
    patches, weights = Patches.of(points), on.sample(puppet.weights)
    return {
        "kind": np.array(plan.KINDS.index(puppet.kind)),
        "points": points.astype(np.float16),
        "normals": seen.normals[chosen].astype(np.float16),
        "centres": patches.centres.astype(np.int16),
        "members": patches.members.astype(np.int16),
        "nearest": nearest_patches(points[patches.centres], points).astype(np.uint8),
        "weights": np.round(255 * weights).astype(np.uint8),
        "places": plan.places(points, weights, np.nan_to_num(joints)).astype(np.float16),
        "hanging": on.sample(puppet.hanging).astype(np.float16),
        "joints": joints.astype(np.float32),
    }


def stacked(examples: Sequence[Examples]) -> Examples:
    return {name: np.stack([each[name] for each in examples]) for name in examples[0]}


def made_up_examples(make: Callable[[Dice], Puppet], seed: int, numbers: range) -> Examples:
    return stacked([example(make(dice), dice) for dice in (Dice(seed, number) for number in numbers)])


def joined(sets: Sequence[Examples]) -> Examples:
    return {name: np.concatenate([each[name] for each in sets]) for name in sets[0]}


def real_examples(seed: int, bodies: Sequence[Puppet], numbers: range) -> Examples:
    """Variants of each body in turn."""
    rolls = ((bodies[number % len(bodies)], Dice(seed, 1, number)) for number in numbers)
    return stacked([example(variant_of(body, dice), dice) for body, dice in rolls])
