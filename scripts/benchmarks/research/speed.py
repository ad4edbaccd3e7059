"""Time and memory as meshes and cores grow."""

from argparse import Namespace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

import srnf_core as srnf
from kit import characters, measures
from kit.primitives import subdivided
from srnf_core.geometry.measures import lengths, vertex_normals

from ..common import animals, peak_memory, research, show, shrec_numbers, summary, threads, timed

_TIMES = np.linspace(0, 1, 26)[1:-1]


def _hound(rounds: int, cell: float = 0.0303) -> tuple[srnf.Mesh, srnf.Mesh]:
    """About 8,000 vertices times 4 to the `rounds`, at rest and posed."""
    rest = srnf.Mesh(*characters.character(characters.HOUND, cell))
    pose = characters.posed(characters.HOUND, rest.vertices, characters.POSES["Run"])
    both, faces = subdivided(np.hstack([rest.vertices, pose]), rest.faces, rounds)
    return srnf.Mesh(both[:, :3], faces), srnf.Mesh(both[:, 3:], faces)


def _best(*works: Any, repeats: int = 3) -> characters.Array:
    """Each one's least seconds. They take turns, so that a slow spell of the machine meets them all."""
    return np.min([[timed(work)[1] for work in works] for _ in range(repeats)], axis=0)


def _in_yardsticks(job: Any, mesh: srnf.Mesh) -> float:
    """For one of the job's 24 frames."""
    return float(np.median([timed(job)[1] / 24 / measures.yardstick(mesh) for _ in range(7)]))


def _frames(options: Namespace) -> None:
    """Of morphs between two poses of one mesh."""
    cats, lions = (animals(options.data, name) for name in ("cat", "lion"))
    people = [srnf.load(path) for path in sorted(research(options, "faust").glob("tr_reg_*"))[:100:13]]
    sets = {
        "the cat and the lion": [(own[0], own[number]) for own in (cats, lions) for number in (1, 3, 5, 7)],
        "FAUST": list(pairwise(people)),
    }
    for name, pairs in sets.items():
        shares = [_in_yardsticks(partial(srnf.geodesic, *pair, _TIMES), pair[0]) for pair in pairs]
        show(f"a morph frame in yardsticks, {name}", f"{summary(shares)}, least {min(shares):.2f}")


def _on_cores(count: int, work: Any) -> None:
    with threads(count):
        work()


def _million() -> str:
    """A million vertices with fine bumps; their height half-way is compared with that at the ends."""
    smooth = _hound(3, 0.022)
    bumps = 4e-4 * np.random.default_rng(0).choice([-1, 1], len(smooth[0].vertices))[:, None]
    ends = [srnf.Mesh(mesh.vertices + bumps * vertex_normals(mesh.vertices, mesh.faces), mesh.faces) for mesh in smooth]
    del smooth
    frames, seconds = timed(srnf.geodesic, *ends, np.arange(1, 9) / 8)

    def roughness(points: characters.Array) -> float:
        edges = ends[0].faces[::50, :2]
        normals = vertex_normals(points, ends[0].faces)
        return float(lengths(normals[edges[:, 0]] - normals[edges[:, 1]]).mean())

    kept = 2 * roughness(frames[3]) / sum(roughness(mesh.vertices) for mesh in ends)
    return f"{len(bumps):,} vertices in {seconds:.0f} s, {kept:.0%} of the fine detail kept"


def run(options: Namespace) -> None:
    cats, lion = animals(options.data, "cat"), animals(options.data, "lion")[0]
    match, poses = srnf.register(cats[0], lion), (cats[1:] * 3)[:24]
    morph, transfer = partial(srnf.geodesic, cats[0], cats[5], _TIMES), partial(srnf.transfer, cats[0], poses, lion)
    _frames(options)
    for name, job in (("given the match", partial(transfer, correspondence=match)), ("with the match", transfer)):
        show(f"a pose on the lion, {name}", f"{_in_yardsticks(job, lion):.2f} yardsticks")
    small, large = _hound(0), _hound(2)
    bear = srnf.Mesh(*characters.character(characters.BEAR))
    jobs = {
        "morph": lambda rest, pose: partial(srnf.geodesic, rest, pose, _TIMES),
        "transfer onto a stouter copy": lambda rest, pose: partial(
            srnf.transfer, rest, [pose] * 24, srnf.Mesh(rest.vertices * [1.3, 0.9, 1.1], rest.faces)
        ),
        "transfer onto itself": lambda rest, pose: partial(srnf.transfer, rest, [pose] * 24, rest),
        "match": lambda rest, _: partial(srnf.register, rest, bear),
    }
    for name, make in jobs.items():
        few, many = _best(make(*small), make(*large), repeats=5)
        show(
            f"{name}, {len(small[0].vertices):,} to {len(large[0].vertices):,} vertices",
            f"{few:.2f} to {many:.2f} s: {many / few:.1f} times",
        )
    meshes = [srnf.load(research(options, "shrec") / "Meshes" / f"{number}.off") for number in shrec_numbers()[::6]]
    works = {
        "frames of the cat": morph,
        "frames of the large mesh": jobs["morph"](*large),
        "pairs": partial(srnf.distance_matrix, meshes),
    }
    for name, work in works.items():
        seconds = _best(*(partial(_on_cores, count, work) for count in (1, 2)), repeats=1 if name == "pairs" else 5)
        show(f"{name} on two cores", f"{seconds[0] / seconds[1]:.2f} times the speed of one")
    text, memory = peak_memory(_million)
    show("a morph in 8 steps", f"{text}, {memory / 1000:.1f} GB")
