"""Made-up shapes that are no body of our kinds, so that the network learns to say so."""

import numpy as np

from srnf_core.character import plan
from srnf_core.geometry.measures import unit

from .puppet import Builder, Dice, Puppet, X, Y, Z, curve, on, turn

_ANY = on("trunk")


def thing(dice: Dice) -> Puppet:
    build = Builder(dice, squareness=dice(2, 3) if dice.chance(0.6) else 10, around=12)
    makers = _lump, _lump, _letter, _letter, _furniture, _furniture, _many_legs, _many_legs, _hand, _hull, _tool
    makers[dice.whole(0, len(makers) - 1)](build)
    return build.puppet("none")


def decoy(dice: Dice) -> Puppet:
    """Make a stout thing with parts that stick out, which is nearly a mascot."""
    build = Builder(dice, squareness=dice(2, 2.5), around=12)
    makers = _vessel, _jellyfish, _jellyfish, _hand, _many_legs, _furniture, _hull, _tool
    makers[dice.whole(0, len(makers) - 1)](build)
    return build.puppet("none")


def piece_of(body: Puppet, dice: Dice) -> Puppet:
    """A head, a bust, a limb or a garment."""
    pieces = (
        "head",
        "head neck",
        "head neck trunk",
        "trunk arm",
        "trunk upper",
        "thigh shin",
        "trunk thigh",
        "foot",
        "left leg",
        "left arm",
    )
    wanted = pieces[dice.whole(0, len(pieces) - 1)]
    words = [wanted] if wanted.startswith("left") else wanted.split()
    chosen = [any(word in segment.name or word == segment.chain for word in words) for segment in plan.SEGMENTS]
    kept = (body.weights @ chosen)[body.faces].min(axis=1) > 0.4
    return body._replace(kind="none", faces=body.faces[kept]) if kept.sum() > 8 else thing(dice)


def _lump(build: Builder) -> None:
    dice = build.dice
    for _ in range(dice.whole(1, 6)):
        build.ball(
            dice.vector(0.5),
            0.6 * np.exp(dice.vector(0.5)),
            _ANY,
            dice.turn(60 * dice.chance(0.6)),
            left=dice.chance(0.3),
        )
    for _ in range(dice.whole(1, 4) * dice.chance(0.4)):
        build.tube(
            curve(dice.vector(0.3), dice.vector(0.4) - Z, dice(0.8, 2), dice.vector()), np.linspace(0.35, 0.08, 5), _ANY
        )


def _letter(build: Builder) -> None:
    dice = build.dice
    build.squareness, section = 12, np.array([dice.ratio(0.03, 0.3), dice(0.05, 0.14)])
    for column in range(1 if dice.chance(0.7) else dice.whole(2, 5)):
        both = dice.chance(0.4) and not column
        for _ in range(dice.whole(1, 3)):
            start, end = (np.array([dice.whole(-1, 1) * 0.35 + column, 0, dice.whole(0, 2) / 2]) for _ in range(2))
            bend = dice.vector([3, 0, 3]) * dice.chance(0.3)
            path = curve(start, end - start + 1e-3 * Z, max(0.5, float(np.linalg.norm(end - start))), bend, 6)
            build.tube(path, [section] * 6, _ANY, Y, left=both)


def _furniture(build: Builder) -> None:
    dice = build.dice
    top, height, leg = (
        np.array([dice(0.4, 1), dice(0.4, 1), dice.ratio(0.02, 0.2)]),
        dice(0.5, 1.5),
        dice.ratio(0.03, 0.12),
    )
    build.ball(height * Z, top, _ANY)
    if dice.chance(0.2):
        build.tube([0 * Z, 0.1 * Z, height * Z], [top[0] / 2, leg, leg], _ANY)
    else:
        for end in (-0.8, 0.8):
            corner = top * [0.8, end, 0]
            build.tube([corner * dice(1, 1.15), corner + height * Z], [leg, leg], _ANY, left=True)
    if dice.chance(0.5):
        back = dice(0.3, 0.8)
        build.ball([0, top[1], height + back], [top[0], leg, back], _ANY)
        if dice.chance(0.4):
            build.ball([top[0], 0, height + back * 0.7], [leg, top[1], leg], _ANY, left=True)


def _many_legs(build: Builder) -> None:
    """An insect, a spider, an octopus or a starfish."""
    dice = build.dice
    parts, pairs, radius, bend = dice.whole(1, 3), dice.whole(3, 5), dice.ratio(0.03, 0.15), dice(-3, 0.5) * Z
    for part in range(parts):
        build.ball((part - (parts - 1) / 2) * 0.7 * Y, 0.33 * np.exp(dice.vector(0.3)), _ANY)
    length, rise, unruly = dice(0.8, 2.2), dice(-0.8, 0.8), dice(0, 1.5) * dice.chance(0.5)
    for angle in np.linspace(-1, 1, pairs) * dice(35, 75):
        for side in (X, -X) if unruly else (X,):
            path = curve(
                0.15 * angle / 60 * Y, turn(angle * Z) @ side + rise * Z, length, bend + dice.vector(0.3 + unruly)
            )
            build.tube(path, radius * np.linspace(1, 0.4, 5), _ANY, Y, left=not unruly)
    if parts > 1 and dice.chance(0.6):
        build.tube(curve(-0.4 * parts * Y, 0.4 * X - Y, 0.6, dice.vector()), [radius / 2] * 5, _ANY, Z, left=True)


def _hand(build: Builder) -> None:
    dice = build.dice
    build.tube(
        np.outer([-dice(0.5, 1.5), -0.4, 0, 0.4], Z), [[0.3, 0.22], [0.3, 0.2], [0.45, 0.17], [0.45, 0.13]], _ANY
    )
    for across in np.linspace(-0.35, 0.35, 4):
        build.tube(
            curve(
                across * X + 0.4 * Z, Z + across * dice(0, 1.2) * X, dice(0.7, 1), -(dice(0, 1.6) ** 3) * (Y + Z / 2)
            ),
            [0.1] * 5,
            _ANY,
        )
    build.tube(
        curve(0.3 * X - 0.15 * Z, X + dice(0, 1) * Z - dice(0, 1) * Y, 0.8, Z), np.linspace(0.17, 0.1, 5), _ANY, Y
    )


def _hull(build: Builder) -> None:
    """A fish, a snake or an aeroplane."""
    dice = build.dice
    path = curve(-Y, Y, 2, dice.vector([1, 0, 0.3]) * dice.chance(0.4), 6)
    build.tube(
        path, np.outer([0.4, 0.9, 1, 0.8, 0.5, 0.25], dice.ratio(0.05, 0.35) * np.exp(dice.vector(0.2)[:2])), _ANY
    )
    for root, way, length in (
        (2, X, dice.ratio(0.3, 1.3)),
        (5, X, dice(0.2, 0.4)),
        (5, Z, dice(0.2, 0.5)),
        (2, Z, 0.4),
    ):
        if dice.chance(0.75):
            tip = path[root] + length * unit(way + dice(0, 0.7) * Y)
            build.tube([path[root], tip], [[0.18, 0.02], [0.07, 0.01]], _ANY, Y, left=way is X)


def _tool(build: Builder) -> None:
    """Pliers, glasses, a cup or a tree."""
    dice = build.dice
    if dice.chance(0.3):
        build.tube(np.outer(np.arange(5), Z / 3), np.exp(dice.random.normal(-1, 0.5, 5)), _ANY)
    for _ in range(dice.whole(1, 3)):
        path = curve(dice.vector(0.1), dice.vector([1, 0.2, 1]), dice(0.5, 2), dice.vector([2, 0.5, 2]), 6)
        build.tube(path, dice.ratio(0.03, 0.15) * np.linspace(1, dice(0.3, 1.2), 6), _ANY, Y, left=dice.chance(0.7))


def _vessel(build: Builder) -> None:
    """A vase, a pot or a trophy, with or without handles."""
    dice = build.dice
    radii = dice.ratio(0.25, 0.7) * np.exp(dice.random.normal(0, 0.35, 6))
    path = np.outer(np.linspace(0, dice(1, 2.2), 6), Z)
    build.tube(path, radii, _ANY)
    if dice.chance(0.7):
        handle = curve(path[4] + radii[4] * X, X + dice(0, 1) * Z, dice(0.8, 1.6), -dice(1, 3) * X - dice(2, 4) * Z, 6)
        build.tube(handle, np.full(6, dice(0.04, 0.12)), _ANY, Y, left=dice.chance(0.6))


def _jellyfish(build: Builder) -> None:
    """A bulb on five to eight arms, each of which curls in its own way."""
    dice = build.dice
    build.ball(0.4 * Z, 0.45 * np.exp(dice.vector(0.25)), _ANY, dice.turn(15))
    length, radius, drop, unruly = dice(0.8, 2.2), dice.ratio(0.05, 0.16), dice(0, 2), dice(0.2, 1.5)
    for angle in np.linspace(0, 360, dice.whole(5, 8), endpoint=False):
        outward = turn(angle * Z) @ X
        path = curve(0.2 * outward, outward - drop * Z, length, dice.vector(unruly))
        build.tube(path, radius * np.linspace(1, 0.4, 5), _ANY, np.cross(outward, Z))
