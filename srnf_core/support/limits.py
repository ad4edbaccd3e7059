"""Sizes past which a job is refused before anything is allocated."""

from .errors import SrnfError

MAX_VERTICES = 5_000_000
MAX_FACES = 10_000_000
MAX_FRAME_VERTICES = 250_000_000
MAX_KEYS = 10_000
MAX_BONES = 2000
MAX_BONE_FRAMES = 5_000_000
MAX_FILE_BYTES = 2 * 1024**3
MAX_COORDINATE = 1e30
MOST_INFLUENCES = 8  # bones that are read at a vertex
DOUBTFUL = 0.55  # a match of lower confidence earns a warning


def check_mesh_size(name: str, vertices: int, faces: int) -> None:
    for count, limit, what in ((vertices, MAX_VERTICES, "vertices"), (faces, MAX_FACES, "faces")):
        if count > limit:
            raise SrnfError(f"{name} has {count:,} {what}, and the limit is {limit:,}. Decimate it first.")


def check_job_size(name: str, frames: int, vertices: int) -> None:
    if frames * vertices > MAX_FRAME_VERTICES:
        raise SrnfError(
            f"{frames:,} shapes of {name}, at {vertices:,} vertices each, pass the limit of "
            f"{MAX_FRAME_VERTICES:,} positions a job. Ask for fewer, or split the job."
        )


def check_key_count(name: str, keys: int) -> None:
    if keys > MAX_KEYS:
        raise SrnfError(f"{name} would get {keys:,} shape keys, and the limit is {MAX_KEYS:,}. Ask for fewer frames.")


def check_bone_count(name: str, bones: int, frames: int = 1) -> None:
    if bones > MAX_BONES:
        raise SrnfError(f"{name} has {bones:,} bones, and the limit is {MAX_BONES:,}. Use a rig of deforming bones.")
    if bones * frames > MAX_BONE_FRAMES:
        raise SrnfError(
            f"{frames:,} frames of {name}, with {bones:,} bones, pass the limit of {MAX_BONE_FRAMES:,} keyed poses "
            "a job. Ask for fewer frames or actions."
        )
