"""Four-legged characters made from a few numbers, with poses. They need numpy alone."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Build(NamedTuple):
    length: float = 1.0
    girth: float = 0.26
    legs: float = 0.75
    neck: float = 0.35
    head: float = 0.2
    ears: float = 0.18
    tail: float = 0.7


class Bone(NamedTuple):
    name: str
    parent: str
    start: tuple[float, float, float]
    end: tuple[float, float, float]
    radii: tuple[float, float]


HOUND = Build()
BEAR = Build(length=0.95, girth=0.36, legs=0.66, neck=0.22, head=0.25, ears=0.1, tail=0.42)

# Degrees about x (sideways), y and z (up), for each bone that turns.
POSES: dict[str, dict[str, tuple[float, float, float]]] = {
    "Wave": {"thigh-front-left": (-95, 0, 0), "shin-front-left": (-30, 0, 0), "neck": (-15, 0, 35), "tail": (55, 0, 0)},
    "Run": {
        **{f"thigh-front-{side}": (-60, 0, 0) for side in ("left", "right")},
        **{f"thigh-back-{side}": (55, 0, 0) for side in ("left", "right")},
        "shin-front-right": (70, 0, 0),
        "neck": (25, 0, 0),
    },
}


def skeleton(build: Build) -> list[Bone]:
    """Standing on z = 0, and facing −y."""
    half, back, limb = build.length / 2, build.legs + 0.1, 0.28 * build.girth + 0.03
    head = 0, -half - build.neck - 0.1, back + build.neck + 0.1
    bones = [
        Bone("body", "", (0, half, back), (0, -half, back), (0.92 * build.girth, build.girth)),
        Bone("neck", "body", (0, -half, back + 0.05), head, (0.65 * build.girth, 0.6 * build.head)),
        Bone("head", "neck", head, (0, head[1] - 1.5 * build.head, head[2] - 0.07), (build.head, 0.45 * build.head)),
        Bone(
            "tail",
            "body",
            (0, half + 0.6 * build.girth, back + 0.1),
            (0, half + 0.2 + build.tail, back + 0.25),
            (0.08, 0.06),
        ),
    ]
    for side, sign in (("left", 1), ("right", -1)):
        x, top = sign * (0.5 * build.girth + 0.08), head[2] + 0.8 * build.head
        bones.append(
            Bone(
                f"ear-{side}",
                "head",
                (sign * 0.6 * build.head, head[1], top - 0.05),
                (sign * build.head, head[1] + 0.03, top + build.ears),
                (0.07, 0.05),
            )
        )
        for end, y, bend in (("front", -half + 0.05, -0.03), ("back", half - 0.03, 0.1)):
            leg, knee, ankle = f"{end}-{side}", (x, y + bend, 0.5 * build.legs), (x, y + 0.03, 0.09)
            bones.append(Bone(f"thigh-{leg}", "body", (x, y, back - 0.05), knee, (1.3 * limb, 0.85 * limb)))
            bones.append(Bone(f"shin-{leg}", f"thigh-{leg}", knee, ankle, (0.85 * limb, 0.7 * limb)))
            bones.append(Bone(f"paw-{leg}", f"shin-{leg}", ankle, (x, y - 0.09, 0.075), (0.75 * limb, 0.07)))
    return bones


def _distances(bones: list[Bone], points: Array) -> Array:
    """(bones, n), to each bone's tapered capsule."""
    rows = []
    for bone in bones:
        offset, axis = points - bone.start, np.subtract(bone.end, bone.start)
        along = np.clip(offset @ axis / (axis @ axis), 0, 1)
        rows.append(np.linalg.norm(offset - along[:, None] * axis, axis=1) - np.interp(along, [0, 1], bone.radii))
    return np.array(rows)


def _field(bones: list[Bone], points: Array) -> Array:
    return -0.025 * np.log(np.exp(-_distances(bones, points) / 0.025).sum(axis=0))


def character(build: Build, cell: float = 0.04) -> tuple[Array, Array]:
    """Vertices and quads: one vertex in each grid cell that the skin crosses, pulled onto the skin."""
    bones = skeleton(build)
    ends = np.array([(bone.start, bone.end) for bone in bones]).reshape(-1, 3)
    low, high = np.floor((ends.min(axis=0) - 0.45) / cell), np.ceil((ends.max(axis=0) + 0.45) / cell)
    nodes = cell * np.stack(np.meshgrid(*map(np.arange, low, high), indexing="ij"), axis=-1)
    inside = _field(bones, nodes.reshape(-1, 3)).reshape(nodes.shape[:3]) < 0
    quads = []
    for axis, (step, right, up) in enumerate(np.roll(np.eye(3, dtype=int), -shift, axis=0) for shift in range(3)):
        crossed = np.argwhere(np.diff(inside, axis=axis))
        around = np.stack([crossed - right - up, crossed - up, crossed, crossed - right], axis=1)
        cells = np.ravel_multi_index(tuple(around.T), inside.shape).T
        quads.append(np.where(inside[tuple((crossed + step).T)][:, None], cells[:, ::-1], cells))
    used, faces = np.unique(np.concatenate(quads), return_inverse=True)
    points, faces = nodes.reshape(-1, 3)[used] + cell / 2, faces.reshape(-1, 4)
    for _ in range(3):
        centres = np.repeat(points[faces].mean(axis=1), 4, axis=0)
        points = (
            np.column_stack([np.bincount(faces.ravel(), part) for part in centres.T])
            / np.bincount(faces.ravel())[:, None]
        )
        value = _field(bones, points)
        slope = np.column_stack([_field(bones, points + 1e-4 * axis) - value for axis in np.eye(3)]) / 1e-4
        points -= slope * (value / np.maximum((slope**2).sum(axis=1), 0.25))[:, None]
    return points, faces


def _rotation(degrees: tuple[float, float, float]) -> Array:
    matrix = np.eye(3)
    for axis, angle in zip(np.eye(3), np.radians(degrees), strict=True):
        cross = np.cross(np.eye(3), axis)
        matrix = (np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross) @ matrix
    return matrix


def skin_weights(build: Build, points: Array) -> Array:
    """(bones, n)."""
    weights = np.exp(-_distances(skeleton(build), points) / 0.04)
    return weights / weights.sum(axis=0)


def posed(build: Build, points: Array, pose: dict[str, tuple[float, float, float]]) -> Array:
    motions, result = {"": (np.eye(3), np.zeros(3))}, np.zeros_like(points)
    for bone, weight in zip(skeleton(build), skin_weights(build, points), strict=True):
        turn, shift = motions[bone.parent]
        own = turn @ _rotation(pose.get(bone.name, (0, 0, 0)))
        motions[bone.name] = own, shift + (turn - own) @ bone.start
        result += weight[:, None] * (points @ own.T + motions[bone.name][1])
    return result
