"""Other proportions and other poses for any puppet."""

import numpy as np

from kit.characters import Array
from srnf_core.character import plan
from srnf_core.character.plan import SEGMENT

from .puppet import MIRROR, Dice, Puppet, X, Y, Z, turn

_GROUPS = ("trunk",), ("neck",), ("head",), ("upper arm", "forearm"), ("hand",), ("thigh", "shin"), ("foot",)


def reproportioned(body: Puppet, dice: Dice, spread: float) -> Puppet:
    """Each group of segments is made longer or shorter, and thicker or thinner."""
    maps, stout = np.tile(np.eye(3), (len(plan.SEGMENTS), 1, 1)), dice.random.normal(0.1, 0.5) * spread
    for group in _GROUPS:
        length, girth = np.exp(dice.random.normal(size=2) * spread * [1, 0.6] + [0, stout])
        if group[0] in ("head", "hand", "foot"):
            length = np.exp(dice.random.normal(0.3, 1.2 if group[0] == "head" else 0.7) * spread)
            girth = length * np.exp(dice.random.normal(0, 0.3) * spread)
        for name in (name for name in SEGMENT if name.removeprefix("left ").removeprefix("right ") in group):
            along = np.outer(body.way(name), body.way(name))
            maps[SEGMENT[name]] = length * along + girth * (np.eye(3) - along)
    return body.mapped(maps)


def in_some_pose(body: Puppet, dice: Dice) -> Puppet:
    """Mostly a pose that an artist would model in. A person comes with its arms out."""
    wild = dice(0.4, 1.25) if dice.chance(0.37) else 0.0
    limbs = _person_limbs if body.kind == "person" else _animal_limbs
    left = limbs(dice, wild)
    right = limbs(dice, wild) if wild and dice.chance(0.8) else left
    turns = {f"left {name}": own for name, own in left.items()}
    turns |= {f"right {name}": own * np.outer(MIRROR, MIRROR) for name, own in right.items()}
    for name, spread in (("neck", 16), ("head", 20), ("tail", 35), ("end of the tail", 35)):
        turns[name] = dice.turn(spread * wild + np.array([spread / 5, 0, 0]))
    body = body.posed(turns)
    return _with_bent_back(body, dice.vector(np.array([28, 16, 20]) * wild)) if wild else body


def _person_limbs(dice: Dice, wild: float) -> dict[str, Array]:
    if not wild:
        hang = (dice(-8, 8), dice(25, 60), dice(60, 90), dice(-25, 90))[dice.whole(0, 3)]
        bend = dice(0, 45) * dice.chance(0.4)
        return {
            "upper arm": turn(dice(-12, 8) * X) @ turn(hang * Y),
            "forearm": turn(-bend * Z),
            "hand": dice.turn([20, 8, 8]),
            "thigh": turn([-dice(0, 6), -dice(0, 14) * dice.chance(0.6), 0]),
            "shin": turn(dice(0, 10) * X),
            "foot": turn([dice(0, 45) * dice.chance(0.15), 0, dice(0, 10)]),
        }
    return {
        "upper arm": turn(dice(-100, 35) * wild * Z)
        @ turn((45 + dice(-125, 35) * wild) * Y)
        @ turn(dice(-80, 60) * wild * X),
        "forearm": turn(-dice(0, 135) * wild * dice.chance(0.75) * Z),
        "hand": dice.turn(25 * wild),
        "thigh": turn(dice(-100, 35) * wild * dice.chance(0.7) * X)
        @ turn(np.array([0, dice(-45, 5), dice(-15, 30)]) * wild),
        "shin": turn(dice(0, 125) * wild * dice.chance(0.6) * X),
        "foot": turn(dice(-15, 50) * wild * X),
    }


def _animal_limbs(dice: Dice, wild: float) -> dict[str, Array]:
    spreads = {"upper arm": 35, "forearm": 30, "hand": 35, "thigh": 30, "shin": 25, "foot": 30, "wing": 25}
    return {name: dice.turn(spread * (wild + 0.1) * np.array([1, 0.3, 0.2])) for name, spread in spreads.items()}


def _with_bent_back(body: Puppet, degrees: Array) -> Puppet:
    """The turn grows from the hips to the chest, and carries all that hangs there."""
    hips, chest = body.joints[plan.JOINT["hips"]], body.joints[plan.JOINT["chest"]]
    fore = np.array(
        [segment.chain.split()[-1] in ("arm", "head", "wing") or segment.name == "neck" for segment in plan.SEGMENTS]
    )
    rotation, middle = turn(degrees), (hips + chest) / 2

    def bent(points: Array, weights: Array) -> Array:
        along = np.clip((points - hips) @ (chest - hips) / np.sum((chest - hips) ** 2), 0, 1)
        share = weights @ fore + weights[:, SEGMENT["trunk"]] * along
        return points + share[:, None] * ((points - middle) @ rotation.T + middle - points)

    carriers = np.eye(len(plan.SEGMENTS))[plan.CARRIERS]
    return body._replace(vertices=bent(body.vertices, body.weights), joints=bent(body.joints, carriers))
