"""Sizes past which a job is refused before anything is allocated."""

from .errors import SrnfError

MAX_VERTICES = 5_000_000
MAX_FACES = 10_000_000
MAX_FRAME_VERTICES = 250_000_000  # frames × vertices in one job
MAX_KEYS = 10_000  # shape keys on one object
MAX_BONES = 2000
MAX_BONE_FRAMES = 5_000_000  # frames × bones in one job
MAX_FILE_BYTES = 2 * 1024**3
MAX_VOXELS = 16_000_000  # in one frame of a melt
MAX_MELT_VERTICES = 8_000_000  # in all its frames
MIN_FINENESS = 20
MAX_COORDINATE = 1e30
MAX_INFLUENCES = 8  # bones that are read at a vertex
DOUBTFUL_CONFIDENCE = 0.55  # a match of lower confidence earns a warning


def check_mesh_size(name: str, vertices: int, faces: int) -> None:
    """Refuse a mesh with too many vertices or faces. `name` is its label in the message."""
    for count, limit, what in ((vertices, MAX_VERTICES, "vertices"), (faces, MAX_FACES, "faces")):
        if count > limit:
            raise SrnfError(f"{name} has {count:,} {what}, and the limit is {limit:,}. Decimate it first.")


def check_job_size(name: str, frames: int, vertices: int) -> None:
    """Refuse a job with too many frames × vertices. `name` is the mesh's label in the message."""
    if frames * vertices > MAX_FRAME_VERTICES:
        raise SrnfError(
            f"{frames:,} shapes of {name}, at {vertices:,} vertices each, pass the limit of "
            f"{MAX_FRAME_VERTICES:,} positions a job. Ask for fewer, or split the job."
        )


def check_melt_size(name: str, frames: int, fineness: int) -> None:
    """Refuse a melt that is too coarse to hold a shape, or whose frames would have too many vertices."""
    if fineness < MIN_FINENESS:
        raise SrnfError(f"A fineness of {fineness} cannot hold the shape of {name}. Use {MIN_FINENESS} or more.")
    vertices = round(1.4 * frames * fineness**2)
    if vertices > MAX_MELT_VERTICES:
        raise SrnfError(
            f"{frames:,} frames of {name} at a fineness of {fineness} would have about {vertices:,} vertices, and the "
            f"limit is {MAX_MELT_VERTICES:,}. Use fewer frames, or a lower fineness."
        )


def check_voxel_count(name: str, voxels: float, fineness: int) -> None:
    """Refuse a melt whose grid would be too large. `name` is the source's label in the message."""
    if voxels > MAX_VOXELS:
        most = int(0.97 * fineness * (MAX_VOXELS / voxels) ** (1 / 3))
        raise SrnfError(
            f"The melt of {name} needs {voxels:,.0f} voxels, and the limit is {MAX_VOXELS:,}. Use a fineness of "
            f"{most} or less, or bring its parts nearer together."
        )


def check_key_count(name: str, keys: int) -> None:
    """Refuse to give an object too many shape keys. `name` is its label in the message."""
    if keys > MAX_KEYS:
        raise SrnfError(f"{name} would get {keys:,} shape keys, and the limit is {MAX_KEYS:,}. Ask for fewer frames.")


def check_bone_count(name: str, bones: int, frames: int = 1) -> None:
    """Refuse a rig with too many bones, or too many frames × bones. `name` is its label in the message."""
    if bones > MAX_BONES:
        raise SrnfError(f"{name} has {bones:,} bones, and the limit is {MAX_BONES:,}. Use a rig of deforming bones.")
    if bones * frames > MAX_BONE_FRAMES:
        raise SrnfError(
            f"{frames:,} frames of {name}, with {bones:,} bones, pass the limit of {MAX_BONE_FRAMES:,} keyed poses "
            "a job. Ask for fewer frames or actions."
        )
