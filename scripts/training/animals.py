"""Made-up animals: on four legs, on two with a tail, and birds with their wings spread or folded."""

import numpy as np

from kit.characters import Array
from srnf_core.character.plan import Kind
from srnf_core.geometry.measures import unit

from .puppet import Builder, Dice, Puppet, X, Y, Z, curve, on, turn
from .wardrobe import horns, tail, wings


def animal(dice: Dice, kind: Kind) -> Puppet:
    """Its trunk is one long, from the hips to the chest."""
    build = Builder(dice, squareness=dice(3, 8) if dice.chance(0.08) else dice(2, 2.5), around=dice.whole(3, 5) * 2)
    on_four, bird = kind == "four-legged", kind == "bird"
    girth = dice.ratio(0.15, 0.42) if on_four else dice.ratio(0.24, 0.6)
    rise = dice(-12, 12) if on_four else dice(-5, 25) if dice.chance(0.65) else dice(25, 70)
    height = girth + (dice.ratio(0.15, 1.0) if on_four else dice.ratio(0.15, 1.4) if bird else dice.ratio(0.45, 1.3))
    ahead = turn(-rise * X) @ -Y
    above, rump = np.cross(ahead, X), height * Z
    radii = girth * np.array([0.6, 0.95, dice(0.7, 1.2), dice(0.9, 1.25), dice(0.9, 1.2) if on_four else 0.8, 0.65])
    spine = rump + np.outer([-0.12, 0.02, 0.3, 0.65, 0.95, 1.08], ahead) - np.outer(radii - girth, above) * 0.7
    slim = dice(0.65, 1.05)
    build.tube(spine, np.column_stack([slim * radii, radii]), on("trunk"))
    hips = build.joint("hips", rump + 0.03 * ahead)
    chest = build.joint("chest", rump + (0.8 * ahead + 0.4 * girth * above if bird else ahead - 0.4 * girth * above))
    _neck_and_head(build, spine[-2] + 0.2 * girth * above, ahead, girth, kind)
    thick = min(girth * dice.ratio(0.16, 0.5) * (0.3 if bird else 1), 0.3 * height)
    hip = hips + slim * girth * dice(0.5, 0.8) * X
    sprawl = dice(0.2, 0.5) * (on_four and height < 0.6 and dice.chance(0.3))
    _leg(
        build,
        hip,
        girth * dice(0.45, 0.75) * (0.7 if bird else 1),
        thick,
        sprawl,
        ("hip", "knee", "ankle", "sole"),
        kind,
    )
    shoulder = chest + slim * girth * dice(0.55, 0.85) * X
    if on_four:
        _leg(build, shoulder, max(thick, girth * dice(0.3, 0.5)), thick, sprawl, _FORELEG, kind)
    elif bird:
        _wing(build, shoulder, ahead, girth)
    else:
        _small_arm(build, shoulder, girth)
    if bird:
        _tail_feathers(build, spine[0], -ahead, girth)
    elif not on_four or dice.chance(0.2):
        way = -ahead + (dice(-0.2, 0.2) + rise / 90) * Z
        tail(
            build,
            spine[1] - 0.1 * ahead,
            way,
            dice(1.3, 3.2),
            girth * dice(0.6, 0.9),
            bend=dice(-0.3, 0.4) * Z,
            bushy=False,
        )
    elif dice.chance(0.9):
        way, length = Y + dice(-1.2, 1.0) * Z, dice.ratio(0.15, 1.3)
        tail(
            build,
            spine[0] + 0.4 * girth * above,
            way,
            length,
            dice.ratio(0.02, 0.08),
            bend=dice(-2, 1.2) * Z,
            bushy=dice.chance(0.4),
        )
    if not bird and dice.chance(0.15):
        size = girth * dice(0.2, 0.9)
        for share in np.linspace(0, 1, dice.whole(3, 7)):
            build.ball(rump + share * ahead + girth * above, [0.02, 0.1, size], on("trunk"), hangs=True)
    if not bird and dice.chance(0.08):
        wings(build, chest + girth * above + 0.4 * girth * X, dice(1, 3), Y)
    return build.puppet(kind)


_FORELEG = "shoulder", "elbow", "wrist", "fingertips"


def _neck_and_head(build: Builder, base: Array, ahead: Array, girth: float, kind: Kind) -> None:
    dice, bird = build.dice, kind == "bird"
    length = dice.ratio(0.9, 2.0) if dice.chance(0.1) else dice.ratio(0.2, 0.8)
    size = dice.ratio(0.1, 0.3) * (girth / 0.28) ** 0.5 * (dice(1.2, 1.8) if dice.chance(0.15) else 1)
    path = curve(base, ahead + dice(-0.15, 1.3) * Z, length, dice(-0.4, 0.8) * Z, 4)
    radii = np.linspace(girth * dice(0.5, 0.9), min(size * dice(0.6, 1), girth), 4)
    build.tube(path, np.outer(radii, [dice(0.65, 1), 1]), [on("trunk"), on("neck"), on("neck"), on("neck", "head")])
    joint, way = build.joint("head", path[-1]), turn(dice(-10, 25 if bird else 55) * X) @ -Y
    long, snout = size * dice(1.4, 3.4), dice(0.1, 0.3) if bird else dice(0.3, 0.85)
    build.joint("crown", joint + long * way)
    radii = size * np.array([0.85, 1, (1 + snout) / 2 - 0.1, snout])
    build.tube(joint + np.outer([0, 0.25, 0.6, 0.92], long * way), np.outer(radii, [dice(0.7, 1.1), 1]), on("head"))
    if dice.chance(0.2):
        jaw = curve(joint - 0.5 * size * Z, way - dice(0.1, 0.6) * Z, 0.85 * long, 0 * Z, 3)
        build.tube(jaw, size * np.array([0.5, 0.4, 0.5 * snout]), on("head"))
    top = joint + 0.15 * long * way + size * np.array([0.55, 0, 0.7])
    if kind == "four-legged" and dice.chance(0.85):
        ear = curve(top, dice(0.1, 1.5) * X + dice(-0.3, 1.5) * Z, size * dice.ratio(0.4, 2), dice(-1, 0.2) * Z, 3)
        build.tube(ear, size * dice(0.2, 0.45) * np.array([[0.4, 0.8], [0.4, 1], [0.2, 0.3]]), on("head"), Y, left=True)
    if not bird and dice.chance(0.3):
        horns(build, top, size * dice.ratio(1, 6))
    if kind == "four-legged" and dice.chance(0.12):
        build.ball(joint + 0.3 * size * Y, size * np.array([1.6, dice(0.3, 1.5), 1.8]), on("head", "neck"), hangs=True)


def _leg(
    build: Builder, top: Array, upper: float, lower: float, sprawl: float, joints: tuple[str, ...], kind: Kind
) -> None:
    dice, hind, height = build.dice, joints[0] == "hip", top[2]
    zigzag = dice(0.2, 1) * height * (1 if kind == "four-legged" else 1.5)
    ground = np.array([max(top[0] * dice(0.8, 1.2), 1.1 * lower) + sprawl, top[1] + dice(-0.1, 0.15) * height, 0])
    shares = (dice(0.3, 0.42), dice(0.62, 0.75)) if hind else (dice(0.3, 0.45), dice(0.78, 0.88))
    sway = (-0.14, 0.16) if hind else (0.07, 0.0)
    points = [
        top,
        *(top + share * (ground - top) + back * zigzag * Y for share, back in zip(shares, sway, strict=True)),
    ]
    points[1] = points[1] + 0.6 * sprawl * X
    for name, point in zip(joints, [*points, ground], strict=True):
        build.joint(name, point)
    names = ["thigh", "shin", "foot"] if hind else ["upper arm", "forearm", "hand"]
    radii = np.array(
        [upper, 0.9 * upper, (upper + lower) / 2.2, (upper + 3 * lower) / 4.4, *lower * np.array([0.8, 0.65, 0.8])]
    )
    radii = np.column_stack([radii * np.linspace(dice(0.55, 0.9), 1, 7), radii])
    build.limb([*points, ground + 0.5 * lower * Z], radii, names, X)
    toes = lower * dice(1, 1.8) if kind == "four-legged" else max(2 * lower, height * dice(0.15, 0.35))
    if kind != "four-legged" and dice.chance(0.7):
        for across in (-0.6, 0, 0.6):
            path = ground + 0.4 * lower * Z + np.outer([0, 1], toes * unit(across * X - Y))
            build.tube(path, [0.55 * lower, 0.3 * lower], on(names[2]), left=True)
    else:
        build.ball(
            ground + [0, -0.45 * toes, 0.55 * lower],
            [max(lower, 0.4 * toes), toes, 0.6 * lower],
            on(names[2]),
            left=True,
        )


def _small_arm(build: Builder, shoulder: Array, girth: float) -> None:
    dice = build.dice
    length, out = dice.ratio(0.3, 1.0), dice(0.1, 0.6) if dice.chance(0.75) else dice(1, 5)
    ways = unit(np.array([[out, dice(-0.3, 0.5), -1], [out / 2, -dice(0.3, 2), -1], [out / 3, -dice(0, 1), -1]]))
    points = [shoulder, *(shoulder + np.cumsum(ways * length * np.array([[0.4], [0.35], [0.25]]), axis=0))]
    for name, point in zip(_FORELEG, points, strict=True):
        build.joint(name, point)
    radii = girth * dice(0.12, 0.35) * np.array([1.2, 1, 0.75, 0.7, 0.55, 0.8, 0.4])
    build.limb(points, radii, ["upper arm", "forearm", "hand"], X + Y)


def _wing(build: Builder, shoulder: Array, ahead: Array, girth: float) -> None:
    dice = build.dice
    if dice.chance(0.25):
        span, chord = dice(1.1, 1.8), girth * dice(0.5, 0.9)
        shoulder, back = shoulder + 0.3 * girth * X, -np.cross(ahead, X)
        ways = unit(np.array([0.3 * X - ahead, -ahead, -ahead - 0.2 * X]))
    else:
        span, back = dice.ratio(1.4, 5.5), np.asarray(unit(Y - dice(0, 1) * ahead), float)
        chord, lift = span * dice(0.09, 0.24), dice(-0.3, 0.6)
        ways = unit(
            X + np.outer([dice(-0.3, 0.3), dice(-0.4, 0.2), dice(0, 0.6)], back) + np.outer([lift, lift / 2, 0], Z)
        )
    points = np.array([shoulder, *(shoulder + np.cumsum(ways * span * np.array([[0.38], [0.36], [0.26]]), axis=0))])
    for name, point in zip(_FORELEG, points, strict=True):
        build.joint(name, point)
    chords = chord * np.array([dice(0.5, 1), 1, dice(0.9, 1.2), 1, dice(0.6, 1), dice(0.4, 0.8), dice(0.1, 0.4)])
    radii = np.column_stack([chords, girth * dice(0.05, 0.3) * np.linspace(1, 0.2, 7)])
    build.limb(list(points + 0.6 * chords[::2, None] * back), radii, ["upper arm", "forearm", "hand"], back)


def _tail_feathers(build: Builder, root: Array, way: Array, girth: float) -> None:
    dice = build.dice
    path = curve(root, way + dice(-0.2, 0.6) * Z, dice.ratio(0.4, 1.8), dice(-0.3, 0.3) * Z, 3)
    for name, point in zip(("tail root", "tail middle", "tail tip"), path, strict=True):
        build.joint(name, point)
    radii = girth * np.column_stack([np.linspace(0.55, dice.ratio(0.2, 2), 3), [0.45, 0.15, 0.04]])
    build.tube(path, radii, [on("tail"), on("tail", "end of the tail"), on("end of the tail")])
