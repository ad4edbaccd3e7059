"""Made-up mascots with their arms out: bodies like eggs, heads without necks, stubs for limbs, long ears and horns."""

import numpy as np

from kit.characters import Array
from srnf_core.geometry.measures import lengths

from .puppet import Builder, Dice, Puppet, X, Y, Z, curve, on
from .wardrobe import horns, tail

_ARM = {"shoulder": 0, "elbow": 0.42, "wrist": 0.76, "fingertips": 1}  # shares of its length
_LEG = {"hip": 1, "knee": 0.55, "ankle": 0.17, "sole": 0}  # shares of the hip's height
_RINGS = np.linspace(0.06, 0.94, 9)  # shares of an egg's height


def mascot(dice: Dice) -> Puppet:
    """Make one whose trunk is about one unit tall."""
    build = Builder(dice, squareness=dice(2, 2.5) if dice.chance(0.85) else dice(4, 10), around=12)
    clearance = dice.ratio(0.12, 1.1)
    width = dice.ratio(0.28, 0.85)
    make_body = _egg if dice.chance(0.5) else _head_on_a_trunk
    chest_width, head_centre, head_size = make_body(build, clearance, width)
    _arms(build, chest_width)
    _legs(build, width)
    _features(build, head_centre, head_size)
    if dice.chance(0.35):
        root = build.joint_at("hips") + 0.6 * width * Y
        way = Y + dice(-0.5, 0.6) * Z
        tail(build, root, way, dice.ratio(0.2, 1.4), dice(0.05, 0.2), bend=dice(0, 1.5) * Z, bushy=dice.chance(0.4))
    return build.puppet("person")


def _egg(build: Builder, clearance: float, width: float) -> tuple[float, Array, Array]:
    """Add one solid for the trunk and the head. Return the half width at the chest, and the head's centre and radii."""
    dice = build.dice
    height = dice(1.5, 2.6)
    roundness = (1 - np.abs(2 * _RINGS - 1) ** dice(2, 4)) ** 0.5
    radii = width * roundness * (1 + dice(-0.5, 0.3) * (2 * _RINGS - 1))
    bow = dice(-0.35, 0.35) * dice.chance(0.3) * (2 * _RINGS - 1) ** 2
    path = np.column_stack([0 * _RINGS, bow, clearance + height * _RINGS])

    chest_share = dice(0.36, 0.6)
    head_share = chest_share + dice(0.04, 0.12)
    chest, head = (np.array([np.interp(share, _RINGS, axis) for axis in path.T]) for share in (chest_share, head_share))
    build.joint("hips", path[0] + dice(0.02, 0.15) * Z)
    build.joint("chest", chest)
    build.joint("head", head)
    crown = build.joint("crown", head * [1, 1, 0] + (clearance + height) * Z)

    on_head = np.clip((_RINGS - head_share) / 0.1 + 0.5, 0, 1)[:, None]
    depth = dice(0.7, 1.1)
    build.tube(path, np.outer(radii, [1, depth]), on_head * on("head") + (1 - on_head) * on("trunk"))
    head_width = np.interp((1 + head_share) / 2, _RINGS, radii)
    head_size = np.array([head_width, depth * head_width, (crown - head)[2] / 2])
    return float(np.interp(chest_share, _RINGS, radii)), (crown + head) / 2, head_size


def _head_on_a_trunk(build: Builder, clearance: float, width: float) -> tuple[float, Array, Array]:
    """Add a small trunk, and a head that is often the larger of the two. Return what `_egg` does."""
    dice = build.dice
    width = min(width, 0.6)
    build.joint("hips", (clearance + 0.12) * Z)
    build.joint("chest", (clearance + 0.8) * Z)
    radii = width * np.array([0.75, 1, 0.95, dice(0.55, 0.9), dice(0.35, 0.6)])
    path = np.outer(clearance + np.linspace(0.1, 0.92, 5), Z)
    build.tube(path, np.outer(radii, [1, dice(0.7, 1.05)]), on("trunk"))

    head_size = dice.ratio(0.4, 1.2) * np.array([dice(0.9, 1.35), dice(0.8, 1.1), 1])
    head = build.joint("head", (clearance + 1) * Z)
    head_centre = head + head_size[2] * dice(0.7, 0.95) * Z
    build.joint("crown", head_centre + head_size[2] * Z)
    build.ball(head_centre, head_size, on("head"))
    return float(radii[3]), head_centre, head_size


def _arms(build: Builder, chest_width: float) -> None:
    """Add stubs, flippers, or noodles that end in gloves."""
    dice = build.dice
    shoulder = build.joint_at("chest") + chest_width * dice(0.65, 0.95) * X
    reach = dice.ratio(0.4, 1.5)
    joints = [build.joint(name, shoulder + share * reach * X) for name, share in _ARM.items()]
    radius = dice.ratio(0.04, 0.2)
    radii = np.outer(np.linspace(1, dice(0.6, 1.3), 7) * radius, [1, 1])
    is_flipper = dice.chance(0.25)
    if is_flipper:
        radii = np.outer([0.7, 0.9, 1, 1, 0.9, 0.7, 0.3], [dice(0.12, 0.3), dice(0.03, 0.07)])
    build.limb(joints, radii, ["upper arm", "forearm", "hand"], Y)
    if is_flipper or dice.chance(0.4):
        return
    hand_length = float(lengths(joints[3] - joints[2]))
    palm = max(0.45 * hand_length, 1.2 * radius)
    build.ball(joints[2] + 0.4 * hand_length * X, palm * np.array([1, 1, 0.6]), on("hand"), left=True)
    for across in np.linspace(-1.2, 0.5, dice.whole(3, 5)) if dice.chance(0.6) else ():
        finger = curve(joints[2] + 0.3 * hand_length * X, X + across * Y, 1.8 * palm, 0 * Z, 3)
        build.tube(finger, [0.25 * palm] * 3, on("hand"), Z, left=True)


def _legs(build: Builder, width: float) -> None:
    dice = build.dice
    hips = build.joint_at("hips")
    radius = min(dice.ratio(0.05, 0.25), 0.45 * width)
    hip = hips + max(1.1 * radius, width * dice(0.3, 0.6)) * X
    joints = [build.joint(name, hip * [1, 1, share]) for name, share in _LEG.items()]
    build.limb(joints, np.linspace(1, dice(0.6, 1.1), 7) * radius, ["thigh", "shin", "foot"], X)
    if dice.chance(0.8):
        size = np.array(
            [min(dice(1, 2.5) * radius, hip[0]), radius + dice(0.05, 0.3), min(0.3 * hip[2], dice(0.04, 0.15))]
        )
        build.ball(joints[3] + size * [0, -0.5, 0.7], size, on("foot"), left=True)


def _features(build: Builder, centre: Array, size: Array) -> None:
    """Add eyes, a beak or a snout, and what grows on top of the head."""
    dice = build.dice
    if dice.chance(0.5):
        build.ball(centre + size * [0.4, -0.85, dice(-0.2, 0.3)], size[0] * dice(0.1, 0.3), on("head"), left=True)
    if dice.chance(0.55):
        snout = size[0] * np.array([dice(0.15, 0.5), dice(0.2, 0.6), dice(0.1, 0.35)])
        build.ball(centre + size * [0, -0.95, dice(-0.5, -0.1)], snout, on("head"))
    root = centre + size * [dice(0.3, 0.6), 0, 0.7]
    top = dice.random.choice(["long ears", "round ears", "horns", "stalk", "nothing"], p=[0.4, 0.12, 0.15, 0.1, 0.23])
    if top == "long ears":
        droop = dice(-3, 0) * Z * dice.chance(0.3)
        path = curve(root, dice(0, 0.7) * X + Z, dice.ratio(0.5, 2.6), droop + dice(-0.1, 0.4) * X)
        section = dice(0.1, 0.3) * np.array([dice(0.3, 1), 1])
        build.tube(path, np.outer([0.7, 0.9, 1, 0.9, dice(0.3, 0.9)], section), on("head"), Y, left=True)
    elif top == "round ears":
        build.ball(
            root + 0.3 * size * [1, 0, 1], size[0] * dice(0.25, 0.7) * np.array([1, 0.3, 1]), on("head"), left=True
        )
    elif top == "horns":
        horns(build, root, dice.ratio(0.4, 2))
    elif top == "stalk":
        path = curve(centre + 0.9 * size[2] * Z, Z, dice(0.2, 1), dice(-1, 1) * Y)
        build.tube(path, np.full(5, dice(0.03, 0.12)), on("head"), hangs=True)
