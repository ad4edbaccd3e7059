"""Made-up people with their arms out: from toddler to giant, of flesh, of boxes or of loose parts."""

import numpy as np

from kit.characters import Array
from srnf_core.character.plan import JOINT

from .puppet import Builder, Dice, Puppet, X, Y, Z, curve, on, turn

_TOY_ARM = {"shoulder": 0, "elbow": 0.42, "wrist": 0.78, "fingertips": 1}
_TOY_LEG = {"hip": 1, "knee": 0.53, "ankle": 0.13, "sole": 0}


def person(dice: Dice) -> Puppet:
    style = dice(0.1, 0.35) if dice.chance(0.35) else dice(0.6, 1)

    def vary(low: float, high: float) -> float:
        return float(dice.ratio(low, high) ** style)

    boxy = style > 0.5 and dice.chance(0.3)
    build = Builder(dice, squareness=dice(3, 12) if boxy else dice(2, 2.6), around=12 if boxy else dice.whole(3, 5) * 2)
    gap = dice(0.1, 0.45) if style > 0.5 and dice.chance(0.2) else 0.0
    chibi = dice(0.3, 1) * style if dice.chance(0.35) else 0.0
    leg, trunk = 0.52 * vary(0.45, 1.5) * 0.45**chibi, 0.29
    girth = vary(0.65, 2.0) * 1.45**chibi * (dice(1, 1.35) if dice.chance(0.2) else 1)
    limbs = girth**0.5 * vary(0.5, 2.0) * 1.3**chibi
    head = 0.065 * vary(0.65, 2.0) * 3.0**chibi * np.array([0.75 * vary(0.8, 1.8), 0.92 * vary(0.8, 1.4), 1])
    widths = girth * np.array([0.095 * vary(0.6, 1.3), 0.078 * vary(0.55, 1.5), 0.09 * vary(0.75, 1.5)])
    widths *= np.exp(dice.vector(0.08))
    if boxy and dice.chance(0.6):
        widths[:] = widths.mean()
    depths = widths * dice(0.6, 0.8) * vary(0.8, 1.35) * np.exp(dice.vector(0.08))
    hips, chest = build.joint("hips", leg * Z), build.joint("chest", (leg + trunk) * Z + dice(-0.01, 0.025) * Y)
    arm_radius, thigh = (
        0.028 * limbs * vary(0.8, 1.25),
        min(0.052 * limbs * vary(0.6, 1.2), 0.62 * widths[0], 0.5 * leg),
    )
    top = _trunk(build, hips, chest, widths, depths, arm_radius, loose=bool(gap))
    neck = 0.0 if dice.chance(0.5 * style**2 + chibi) else 0.04 * vary(0.3, 2.2)
    _head(build, chest, top + neck, head, min(0.032 * girth**0.5 * vary(0.6, 1.6), 0.9 * head[0]), style)
    shoulder = chest + (widths[2] * dice(0.95, 1.2) + arm_radius * dice(0, 0.9) * style) * X
    # Riggers set a stout figure's shoulders well inside its trunk, and its arms show from there on.
    sunk = (shoulder[0] - 0.07) * dice(0.2, 0.75) * (shoulder[0] > 0.12 and dice.chance(0.35 if boxy else 0.7))
    shoulder, reach = shoulder - sunk * X, 0.31 * vary(0.55, 1.6) * 0.8**chibi + sunk
    _arm(build, shoulder, reach, arm_radius, 0.1 * vary(0.6, 1.7) * limbs**0.3, gap, style)
    hip = hips + max(widths[0] - thigh * dice(0.6, 1.1), thigh * dice(0.9, 1.15)) * X
    _leg(build, hip, thigh, 0.14 * vary(0.6, 1.6) * limbs**0.3, gap, style)
    return build.puppet("person")


def toy(dice: Dice) -> Puppet:
    """Of six blocks, or stuffed. Its limbs show no joints, and seldom hands or feet."""
    blocks = dice.chance(0.55)
    build = Builder(dice, squareness=dice(6, 30) if blocks else dice(2, 2.6), around=12)
    leg, wide = dice.ratio(0.35, 1.3), dice.ratio(0.28, 0.6)
    deep = wide * (dice(0.45, 0.9) if blocks else dice(0.75, 1.1))
    thick = wide * (dice(0.3, 0.5) if blocks else dice(0.25, 0.42))
    arm, head = thick * dice(0.6, 1.1), dice.ratio(0.25, 0.7) * np.exp(dice.vector(0.1))
    hips, chest = build.joint("hips", leg * Z), build.joint("chest", (leg + 1 - max(arm, 0.2 * (not blocks))) * Z)
    if blocks:
        taper = np.outer([dice(0.8, 1.15), dice(0.8, 1.15)], [wide, deep])
        build.tube([hips - dice(0, 0.1) * Z, hips + Z], taper, on("trunk"))
    else:
        build.ball(hips + 0.42 * Z, [wide, deep, 0.62], on("trunk"))
    _head(build, chest, leg + 1 - 0.1 * head[2] * (not blocks), head, 0.3 * head[0], 1.0)
    shoulder = chest + (wide + dice(0, 1) * arm if blocks else wide * dice(0.55, 0.8)) * X
    reach = dice.ratio(0.6, 1.2)
    ends = [build.joint(name, shoulder + share * reach * X) for name, share in _TOY_ARM.items()]
    build.limb(ends, np.linspace(1, dice(0.8, 1.2), 7) * arm, ["upper arm", "forearm", "hand"], Y)
    build.ball(shoulder, arm, on("upper arm"), left=True)
    hip = hips + max(thick * dice(1, 1.1), (wide - thick) * dice(0.7, 1)) * X
    ends = [build.joint(name, hip * [1, 1, share]) for name, share in _TOY_LEG.items()]
    build.limb(ends, np.linspace(1, dice(0.8, 1.1), 7) * thick, ["thigh", "shin", "foot"], X)
    if dice.chance(0.5):
        build.ball(ends[3] + [0, -0.4 * thick, 0.08 * leg], [thick, 1.4 * thick, 0.1 * leg], on("foot"), left=True)
    if not blocks and dice.chance(0.6):
        ear = build.joints[JOINT["crown"]] + head * [0.7, 0, -0.25]
        build.ball(ear, head * dice(0.25, 0.5) * [1, 0.5, 1], on("head"), left=True)
    return build.puppet("person")


def _trunk(
    build: Builder, hips: Array, chest: Array, widths: Array, depths: Array, arm: float, *, loose: bool
) -> float:
    """Returns the height of its top."""
    dice, square = build.dice, min(1.0, (build.squareness - 2) / 3)
    shares = np.array([-dice(0.02, 0.16), 0.1, dice(0.3, 0.5), 0.72, 0.97, 1 + arm / 0.29 * dice(0.4, 1.1)])
    path = hips + shares[:, None] * (chest - hips)
    path[:, 1] += np.array([0.15, 0.1, -dice(0, 0.3), -dice(0, 0.2), 0.05, 0.15]) * depths.mean() * (1 - square)
    taper = np.array([0.7, 1, 1, 1, 1, dice(0.45, 0.8)]) ** (1 - square)
    radii = np.column_stack([widths, depths])[[0, 0, 1, 2, 2, 2]] * taper[:, None]
    radii[4:, 1] *= dice(0.75, 1) ** (1 - square)
    if loose and dice.chance(0.6):
        radii[2] *= dice(0.3, 1)
    build.tube(path, radii, on("trunk"))
    if not square > 0.5 and dice.chance(0.35):
        size = widths[2] * dice(0.3, 0.5)
        build.ball(path[3] + [0.45 * widths[2], -0.8 * depths[2], 0], size, on("trunk"), left=True)
    if not square > 0.5 and dice.chance(0.6):
        size = widths[0] * dice(0.45, 0.6)
        build.ball(hips + [0.42 * widths[0], 0.5 * depths[0], 0], size, on("trunk", "trunk", "thigh"), left=True)
    if dice.chance(0.15):
        build.ball(path[2] - 0.35 * depths[1] * Y, [widths[1], depths[1], 0.1], on("trunk"))
    return float(path[-1, 2] + 0.3 * radii[-1].min() * (1 - square))


def _head(build: Builder, chest: Array, chin: float, size: Array, neck: float, style: float) -> None:
    dice = build.dice
    ahead = dice(0, 0.02) + dice(0, 0.06) * style * dice.chance(0.2)
    centre = np.array([0, chest[1] - ahead - 0.15 * size[1], chin + size[2] * dice(0.6, 0.95)])
    joint = build.joint("head", centre + [0, 0.2 * size[1], -size[2] * min(0.95, dice(0.55, 0.8) + size[2])])
    build.joint("crown", [0, joint[1], centre[2] + size[2]])
    if style < 0.5 or dice.chance(0.85):
        build.tube(
            [chest, (chest + joint) / 2, joint],
            [1.25 * neck, neck, neck],
            [on("trunk"), on("neck"), on("neck", "head")],
        )
    if dice.chance(0.15 * style):
        ends = np.array([dice(0.5, 1.1), 1, dice(0.3, 1.1)])[:, None]
        build.tube(centre + np.outer([-0.9, 0, 0.8], size * Z), ends * size[:2], on("head"))
    else:
        build.ball(centre, size, on("head"))
    if dice.chance(1 - 0.6 * style):
        build.ball(centre + size * [0, -0.4, -0.55], size * [0.7, 0.55, 0.55], on("head"))
    if dice.chance(0.7):
        snout = dice(0.3, 0.7) if dice.chance(0.25 * style) else dice(0.12, 0.22)
        build.ball(centre + size * [0, -0.95, -0.25], size * snout * [0.8, dice(1, 1.6), 1], on("head"))
    if dice.chance(0.5):
        build.ball(
            centre + size * [1, 0.1, -0.1], size * [dice(0.1, 0.15 + 0.4 * style), 0.15, 0.25], on("head"), left=True
        )
    if dice.chance(0.3 * style):
        build.ball(centre + size * [0.4, -0.8, dice(0, 0.7)], size.mean() * dice(0.15, 0.35), on("head"), left=True)


def _arm(build: Builder, shoulder: Array, reach: float, radius: float, hand: float, gap: float, style: float) -> None:
    dice = build.dice
    elbow = shoulder + reach * dice(0.44, 0.57) * X
    joints = [
        build.joint(*each) for each in (("shoulder", shoulder), ("elbow", elbow), ("wrist", shoulder + reach * X))
    ]
    radii = radius * np.array([1.2, 1.0, 0.8, 0.85, 0.55]) ** dice(1 - 1.4 * style, 1.1)
    radii *= np.exp(dice.random.normal(size=5) * (0.04 + 0.16 * style))
    if dice.chance(0.15 * style):
        radii[3:] *= dice(1.3, 2)
    build.limb(joints, radii, ["upper arm", "forearm"], Y, gap)
    wrist, thick = joints[2], max(radii[-1] * dice(0.5, 1.1), hand * 0.1)
    build.joint("fingertips", wrist + hand * X)
    if dice.chance(0.3 * style):
        build.ball(wrist + hand / 2 * X, [hand / 2, *[max(thick, hand * dice(0.2, 0.5))] * 2], on("hand"), left=True)
        return
    roll = turn(dice(-90, 20) * dice.chance(0.3) * X)
    wide, fingers = max(hand * dice(0.2, 0.3), radii[-1]), dice.whole(2, 4) if dice.chance(0.6 * style) else 4
    mitten = dice.chance(0.2 + 0.2 * style)
    palm = np.outer([0, 0.25, 0.95 if mitten else 0.5], hand * X)
    build.tube(wrist + palm, [[radii[-1], thick], [wide, thick], [wide, 0.7 * thick]], on("hand"), roll @ Y, left=True)
    curl, spread = dice(0, 1.2) ** 2, dice(0, 0.35)
    for across in () if mitten else np.linspace(-1, 1, fingers):
        path = curve(0.5 * hand * X + 0.75 * wide * across * Y, X + spread * across * Y, 0.48 * hand, -curl * Z, 3)
        build.tube(wrist + path @ roll.T, [0.85 * wide / fingers] * 3, on("hand"), Y, left=True)
    if dice.chance(0.85):
        path = curve(0.15 * hand * X - 0.6 * wide * Y, dice(0.3, 1.5) * X - Y - dice(0, 0.7) * Z, 0.45 * hand, X, 3)
        build.tube(wrist + path @ roll.T, [0.3 * wide] * 3, on("hand"), Z, left=True)


def _leg(build: Builder, hip: Array, radius: float, foot: float, gap: float, style: float) -> None:
    dice, height = build.dice, hip[2]
    radii = radius * np.array([1, 0.9, 0.62, 0.68, 0.42]) ** dice(1 - 1.5 * style, 1.1)
    radii *= np.exp(dice.random.normal(size=5) * (0.04 + 0.14 * style))
    apart = max(hip[0] * dice(0.8, 1.5), radii[2:].max() * dice(1, 1.2))
    ankle = np.array([apart, dice(0, 0.02), min(max(0.045 * dice.ratio(0.8, 1.5), 0.7 * radii[-1]), 0.3 * height)])
    knee = (hip + ankle) / 2 + dice(-0.03, 0.05) * height * Z - dice(0, 0.02 + 0.05 * style) * height * Y
    joints = [build.joint(*each) for each in (("hip", hip), ("knee", knee), ("ankle", ankle))]
    build.joint("sole", ankle * [1, 1, 0])
    build.limb(joints, radii, ["thigh", "shin"], X, gap)
    if dice.chance(0.15 * style):
        build.tube([ankle, ankle * [1, 1, 0.3]], [radii[-1], radii[-1] * dice(0.7, 1.4)], on("foot"), left=True)
        return
    toes, wide = turn(dice(0, 15) * Z) @ -Y, min(max(radii[-1] * dice(1, 1.3), 0.18 * foot), apart)
    tall = ankle[2] * np.array([0.6, 0.65, dice(0.3, 0.35 + 0.3 * style)])
    path = ankle * [1, 1, 0] + np.outer([-0.12, 0.2, 0.68], max(foot, 2 * radii[-1]) * toes) + np.outer(tall, Z)
    build.tube(path, np.column_stack([wide * np.array([0.8, 1, 1]), tall]), on("foot"), left=True)
