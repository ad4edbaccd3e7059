"""What is added to a body, made-up or real: hair, hats, coats, skirts, packs, things held, horns, tails and wings."""

import numpy as np

from kit.characters import Array
from srnf_core.character import plan
from srnf_core.character.plan import JOINT, SEGMENT
from srnf_core.geometry.measures import lengths

from .puppet import Builder, Dice, Puppet, X, Y, Z, curve, on


def dressed(body: Puppet, dice: Dice, lavish: float = 1.0) -> Puppet:
    """`body` is a person with its arms out. `lavish` scales every chance."""
    build = Builder(dice, squareness=dice(2, 3) if dice.chance(0.8) else 6)
    joints = {name: body.joints[number] for name, number in JOINT.items()}
    head, trunk = _box(body, "head"), _box(body, "trunk")
    for share, wear in (
        (0.45, _short_hair),
        (0.3, _long_hair),
        (0.15, _ponytail),
        (0.25, _hat),
        (0.1, _beard),
        (0.2, _ears),
    ):
        if dice.chance(share * lavish):
            wear(build, *head, joints, trunk[1])
    for share, carry in ((0.27, _skirt), (0.18, _cape), (0.17, _pack), (0.2, _pads), (0.25, _trinkets), (0.12, _held)):
        if dice.chance(share * lavish):
            carry(build, *trunk, joints, head[1])
    size = float(lengths(joints["chest"] - joints["hips"]))
    if dice.chance(0.08 * lavish) and np.isnan(joints["tail root"]).all():
        root, way = joints["hips"] + 0.8 * trunk[1][1] * Y, Y + dice(-1, 0.4) * Z
        tail(
            build,
            root,
            way,
            size * dice(0.5, 2.5),
            size * dice(0.04, 0.2),
            bend=dice(-1, 2) * Z,
            bushy=dice.chance(0.4),
        )
    if dice.chance(0.04 * lavish):
        wings(build, joints["chest"] + trunk[1] * [0.3, 0.9, -0.2], size * dice(1, 3.5), -Z)
    return body.joined(build.puppet(body.kind)) if len(build) else body


def _box(body: Puppet, segment: str) -> tuple[Array, Array]:
    """The centre and the half sizes."""
    weights = body.weights[:, SEGMENT[segment]]
    low, high = np.quantile(body.vertices[weights > 0.7 * weights.max()], [0.01, 0.99], axis=0)
    return (low + high) / 2 * [0, 1, 1], (high - low) / 2


Joints = dict[str, Array]


def _short_hair(build: Builder, centre: Array, size: Array, joints: Joints, trunk: Array) -> None:
    dice = build.dice
    bulk = dice(1.3, 1.9) if dice.chance(0.15) else dice(0.95, 1.2)
    build.ball(centre + size * [0, 0.22, 0.3] * bulk, size * bulk * [1, 0.9, 0.8], on("head"), hangs=True)
    for _ in range(dice.whole(1, 6) * dice.chance(0.3)):
        way = dice.vector(0.6) + Z + 0.3 * Y
        build.tube(
            curve(centre + 0.5 * size * Z, way, size[2] * dice(0.8, 1.6), Y, 3),
            size[0] * np.array([0.5, 0.35, 0.05]),
            on("head"),
            hangs=True,
        )


def _long_hair(build: Builder, centre: Array, size: Array, joints: Joints, trunk: Array) -> None:
    dice, chest = build.dice, joints["chest"]
    low = chest[2] - (chest[2] - joints["hips"][2]) * dice(-0.15, 1.2)
    back = max(centre[1] + 0.4 * size[1], chest[1] + trunk[1] * dice(0.5, 1.0))
    heights = np.linspace(centre[2] + 0.6 * size[2], min(low, centre[2] - size[2]), 5)
    ahead = np.interp(heights, [chest[2], centre[2]], [back, centre[1] + 0.15 * size[1]])
    path = np.column_stack([0 * heights, ahead, heights])[::-1]
    radii = np.column_stack(
        [size[0] * np.linspace(dice(0.6, 2.2), 1.05, 5), size[1] * np.linspace(dice(0.3, 0.8), 1, 5)]
    )
    if dice.chance(0.4):
        build.tube(path + 0.25 * size[1] * Y, radii * [1, 0.85], on("head"), hangs=True)
    else:
        for layer in range(dice.whole(1, 3)):
            build.sheet(build.rings(path, radii * (1.05 + 0.1 * layer), X, 2, dice(0.5, 0.75)), on("head"), hangs=True)
    if dice.chance(0.3):
        front = [
            centre + size * [0.95, -0.2, 0],
            chest + [size[0], -0.9 * trunk[1], 0],
            chest + [size[0], -1.15 * trunk[1], -trunk[2] * dice(0.2, 1)],
        ]
        build.tube(front, size[0] * dice(0.2, 0.45) * np.array([1, 1, 0.5]), on("head"), left=True, hangs=True)


def _ponytail(build: Builder, centre: Array, size: Array, joints: Joints, trunk: Array) -> None:
    dice, pair = build.dice, build.dice.chance(0.5)
    out = X + dice(0, 0.6) * Y if pair else Y
    path = curve(
        centre + size * (0.8 * out + dice(0, 0.8) * Z),
        out + dice(-0.5, 1) * Z,
        (size[2] + trunk[2]) * dice(0.4, 2.2),
        -dice(3, 12) * Z,
        6,
    )
    build.tube(
        path,
        size[0] * dice(0.2, 0.6) * np.array([0.5, 1, 1, 0.9, 0.7, 0.2]),
        on("head"),
        np.cross(out, Z),
        left=pair,
        hangs=True,
    )


def _hat(build: Builder, centre: Array, size: Array, joints: Joints, trunk: Array) -> None:
    dice = build.dice
    if dice.chance(0.3):
        build.ball(centre + size * [0, dice(0, 0.3), dice(-0.1, 0.2)], size * dice(1.1, 1.5), on("head"), hangs=True)
        return
    base = centre + size[2] * dice(0.3, 0.7) * Z
    if dice.chance(0.7):
        build.ball(base, [*size[:2] * dice(1.2, 2.8), 0.08 * size[2]], on("head"), dice.turn([8, 0, 0]), hangs=True)
    path = curve(base, Z, size[2] * dice.ratio(0.5, 3), dice(0, 1) * Y, 3)
    build.tube(path, np.outer(np.linspace(1.05, dice(0.05, 1.2), 3), size[:2]), on("head"), hangs=True)


def _beard(build: Builder, centre: Array, size: Array, joints: Joints, trunk: Array) -> None:
    top = centre + size * [0, -0.6, -0.6]
    end = np.array([0, min(top[1], joints["chest"][1] - trunk[1]), top[2] - size[2] * build.dice(0.5, 2)])
    build.tube([top, (top + end) / 2, end], np.outer([0.75, 0.6, 0.2], size[:2] * [1, 0.6]), on("head"), hangs=True)


def _ears(build: Builder, centre: Array, size: Array, joints: Joints, trunk: Array) -> None:
    dice, root = build.dice, centre + size * [0.55, 0.1, 0.7]
    if dice.chance(0.45):
        horns(build, root, size[2] * dice.ratio(0.7, 3.5))
        return
    path = curve(
        root, dice(0, 1.5) * X + dice(0.2, 1) * Z, size[2] * dice.ratio(0.5, 3), dice(-2, 0.5) * Z + 0.3 * X, 4
    )
    build.tube(path, size[0] * dice(0.25, 0.6) * np.outer([0.7, 1, 0.9, 0.3], [0.4, 1]), on("head"), Y, left=True)


def _skirt(build: Builder, centre: Array, size: Array, joints: Joints, head: Array) -> None:
    """Or the tails of a coat. It follows the legs beneath it, as artists weight it."""
    dice, hips, knee = build.dice, joints["hips"], joints["left knee"][2]
    waist, floor = hips[2] + size[2] * dice(0.2, 0.9), joints["left sole"][2]
    heights = np.linspace(floor + (hips[2] - floor) * max(0.02, dice(-0.15, 0.8)), waist, 6)
    flare = np.linspace(1, 0, 6) ** dice(0.4, 1.2) * (hips[2] - heights[0] + size[0]) * dice.ratio(0.08, 0.55)
    path = np.column_stack([0 * heights, 0 * heights + centre[1], heights])
    arc = 1.0 if dice.chance(0.7) else dice(0.6, 0.9)
    rings = build.rings(path, size[:2] * dice(0.9, 1.08) + flare[:, None], X, 2.2, arc)
    x, _, z = rings.reshape(-1, 3).T
    legs = np.clip((hips[2] - z) / (0.4 * (hips[2] - knee) + 1e-9) + 0.3, 0, 1)[:, None]
    legs *= not (heights[0] > knee and dice.chance(0.3))  # a short tunic may hang on the hips alone
    shins = np.clip((knee - z) / (0.4 * (knee - floor) + 1e-9) + 0.5, 0, 1)[:, None]
    leg, left = (1 - shins) * on("thigh") + shins * on("shin"), np.clip(0.5 + x / size[0], 0, 1)[:, None]
    weights = (1 - legs) * on("trunk") + legs * (left * leg + (1 - left) * leg[:, plan.TWIN_SEGMENTS])
    build.sheet(rings, weights, closed=arc == 1, hangs=True)


def _cape(build: Builder, centre: Array, size: Array, joints: Joints, head: Array) -> None:
    dice, chest = build.dice, joints["chest"]
    heights = np.linspace(joints["hips"][2] * dice(0.1, 1.1), chest[2] + 0.2 * size[2], 5)
    path = np.column_stack([0 * heights, centre[1] + size[1] * np.linspace(dice(0.3, 1.8), 0.1, 5), heights])
    radii = np.column_stack([size[0] * np.linspace(dice(1, 2.2), 0.9, 5), np.full(5, 1.1 * size[1])])
    build.sheet(build.rings(path, radii, X, 2.5, dice(0.3, 0.55)), on("trunk"), hangs=True)


def _pack(build: Builder, centre: Array, size: Array, joints: Joints, head: Array) -> None:
    dice = build.dice
    if dice.chance(0.3):
        way = (Z + dice(-0.8, 0.8) * X) * size[2] * dice(1, 2.2)
        middle = centre + 1.2 * size[1] * Y
        build.tube([middle - way, middle + way], [size[0] * dice(0.08, 0.35)] * 2, on("trunk"), hangs=True)
        return
    own = size * [dice(0.5, 1.3), dice(0.4, 1.4), dice(0.4, 1.2)]
    build.ball(centre + [0, size[1] + 0.6 * own[1], size[2] * dice(0, 0.7)], own, on("trunk"), hangs=True)


def _pads(build: Builder, centre: Array, size: Array, joints: Joints, head: Array) -> None:
    dice = build.dice
    radius = size[2] * dice(0.2, 0.5)
    build.ball(
        joints["left shoulder"] + radius * np.array([dice(0, 0.6), 0, dice(0, 0.6)]),
        radius * np.exp(dice.vector(0.2)),
        on("upper arm"),
        left=True,
    )


def _trinkets(build: Builder, centre: Array, size: Array, joints: Joints, head: Array) -> None:
    """Pouches, plates and a machine's fittings."""
    dice = build.dice
    for _ in range(dice.whole(1, 5)):
        name = ("trunk", "trunk", "left forearm", "left thigh", "left shin")[dice.whole(0, 4)]
        start, end = (joints[joint] for joint in plan.SEGMENTS[SEGMENT[name]][3:])
        out = dice.vector([1, 1, 0])
        spot = start + dice(0, 1) * (end - start) + size * out / lengths(out) * (1 if name == "trunk" else 0.3)
        build.ball(spot, size[2] * 0.2 * np.exp(dice.vector(0.4)), on(name), left=dice.chance(0.6), hangs=True)


def _held(build: Builder, centre: Array, size: Array, joints: Joints, head: Array) -> None:
    dice, side = build.dice, plan.SIDES[build.dice.whole(0, 1)]
    grip, weights = (joints[f"{side} wrist"] + joints[f"{side} fingertips"]) / 2, on(f"{side} hand")
    if dice.chance(0.3):
        build.ball(grip + 0.15 * size[2] * Z, size[2] * dice(0.5, 1.1) * np.array([1, 1, 0.1]), weights, hangs=True)
        return
    way = (dice.vector(0.2) - Y) * size[2] * dice(1, 4)
    build.tube(
        [grip - dice(0.1, 0.8) * way, grip + way],
        size[2] * np.exp(dice.random.normal(-2.6, 0.5, (2, 2))),
        weights,
        hangs=True,
    )


def horns(build: Builder, root: Array, length: float) -> None:
    dice = build.dice
    path = curve(root, dice(0.1, 1.5) * X + dice(0, 1) * Z + dice(-0.7, 0.7) * Y, length, dice.vector(0.7) + Z)
    radius = length * dice(0.03, 0.12)
    build.tube(path, radius * np.linspace(1, 0.2, 5), on("head"), Y + X / 3, left=True, hangs=True)
    for fork in path[1:4] if dice.chance(0.35) else ():
        build.tube(
            [fork, fork + 0.3 * length * (dice.vector(0.5) + 0.7 * Z)],
            [0.6 * radius, 0.2 * radius],
            on("head"),
            left=True,
            hangs=True,
        )


def tail(build: Builder, root: Array, way: Array, length: float, radius: float, *, bend: Array, bushy: bool) -> None:
    path = curve(root, way, length, bend)
    for name, point in zip(("tail root", "tail middle", "tail tip"), path[::2], strict=True):
        build.joint(name, point)
    swell = build.dice(1.5, 3) if bushy else build.dice(0.5, 0.7)
    radii = radius * np.array([1, (1 + swell) / 2, swell, 0.7 * swell, 0.25 * swell])
    build.tube(path, radii, [on("tail"), on("tail"), on("tail", "end of the tail"), *[on("end of the tail")] * 2])


def wings(build: Builder, root: Array, span: float, trailing: Array) -> None:
    dice = build.dice
    path = curve(root, X + dice(0.1, 1) * Z + dice(0, 0.7) * Y, span, dice(-1, 0) * Z)
    build.joint("wing root", root)
    build.joint("wing tip", path[-1])
    chords = span * dice(0.3, 0.7) * np.array([0.3, 0.9, 1, 0.7, 0.1])
    build.sheet(path[:, None] + np.outer(chords, np.linspace(0, 1, 3))[..., None] * trailing, on("wing"), left=True)
