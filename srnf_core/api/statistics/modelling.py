"""The public entries to means, blends and shape models (sections 3.4 and 3.5)."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import fields
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ...character.character import Character
from ...inversion.methods import checked_method
from ...matching.coarse.shape import Shape
from ...mesh.model import (
    Mesh,
    Space,
    checked_mesh,
    in_space,
    made_like,
    numbers,
    polygons_of,
    share_faces,
    space_of,
    with_vertices,
)
from ...mesh.polygons import Polygons
from ...mesh.prepared import Prepared
from ...mesh.surface import Surface
from ...statistics.cache import Cache
from ...statistics.charts import CHARTS, Chart
from ...statistics.hands import of_one_hand
from ...statistics.linear_model import LinearModel
from ...statistics.population import Population, centroid_size, gathered, on_template, to_user
from ...support.blas import one_blas_thread
from ...support.errors import SrnfError
from ...support.limits import check_job_size
from ...support.progress import report, stage
from ...support.public import public
from ...support.storage import read_archive, write_archive
from ...support.threads import map_frames
from ...support.types import Floats, PathLike
from ..arguments import checked_count, checked_factor, checked_meshes, checked_times
from ..matching import register
from ..transferring import transfer

FORMAT_VERSION = 3  # 1 has no gain, and 2 no size and no coordinate system
_MODEL_HOLD = 0.05  # a guide fitted to the data knows the shear better than a blend of two shapes does


def karcher_mean(
    meshes: Sequence[Mesh],
    *,
    method: str = "straight",
    rounds: int = 2,
    executor: Executor | None = None,
    reflect: bool = False,
) -> Mesh:
    """The mean, with the first mesh's faces and where it stands.

    Meshes with other faces are registered `rounds` times: with the first, then with the mean so far.
    With `reflect`, shapes of the other hand than the first are mirrored, and a warning names them.
    """
    listed = checked_meshes(meshes, 2, "A mean")
    return blend(listed, np.ones(len(listed)), method=method, rounds=rounds, executor=executor, reflect=reflect)


@one_blas_thread()
def blend(
    meshes: Sequence[Mesh],
    weights: ArrayLike,
    *,
    method: str = "polar",
    rounds: int = 1,
    executor: Executor | None = None,
    reflect: bool = False,
) -> Mesh:
    """The weighted mean. The weights are scaled to sum to 1; a negative one pushes away from its shape."""
    listed, shares = checked_meshes(meshes, 2, "A blend"), numbers(weights, "'weights'")
    if shares.shape != (len(listed),) or shares.sum() <= 1e-3 * np.abs(shares).sum():
        raise SrnfError(
            f"A blend of {len(listed)} shapes needs {len(listed)} weights with a sum above 0. Change the weights."
        )
    checked_method(method)
    with stage(0, 0.9):
        found = gathered(listed, checked_count(rounds, "rounds", 1, 20), executor, Cache(None), reflect=bool(reflect))
    return made_like(listed[0], found.mean(shares, method), "mean")


class Study(NamedTuple):
    population: Population
    parts: tuple[Mesh, Chart, LinearModel, float, float]  # of the model

    def scores(self) -> Floats:
        _, chart, linear, _, _ = self.parts
        return np.array([linear.scores(features) for features, _ in chart.encoded(self.population.shapes)])


def study(
    meshes: Sequence[Mesh],
    modes: int,
    method: str,
    rounds: int,
    executor: Executor | None,
    cache: PathLike | None,
    *,
    reflect: bool,
    template: Mesh | None,
    remove_size: bool,
) -> Study:
    listed, modes = checked_meshes(meshes, 2, "A shape model"), checked_count(modes, "modes")
    checked_method(method)
    template, rounds = (
        None if template is None else checked_mesh(template, "template"),
        checked_count(rounds, "rounds", 1, 20),
    )
    with stage(0, 0.8):
        found = gathered(
            listed, rounds, executor, Cache(cache), reflect=reflect, template=template, remove_size=remove_size
        )
    report(0.8, "Finding the modes")
    chart = found.chart(even := np.full(len(listed), 1 / len(listed)), method)
    linear = LinearModel.fit(chart, found.shapes, modes)
    gain = found.gain(chart.decode(linear.features, linear.guide, _MODEL_HOLD), even)
    return Study(found, (found.template, chart, linear, gain, found.size))


@public
class ShapeModel:
    """PCA in SRNF space. Made by `fit` or `load`. Shapes have the first mesh's faces, and scores are in σ."""

    def __init__(self, _template: Mesh, _chart: Chart, _linear: LinearModel, _gain: float, _size: float) -> None:
        self._template, self._chart, self._linear, self._gain = _template, _chart, _linear, _gain
        self._size = _size

    @classmethod
    @one_blas_thread()
    def fit(
        cls,
        meshes: Sequence[Mesh],
        *,
        modes: int = 30,
        method: str = "straight",
        rounds: int = 1,
        executor: Executor | None = None,
        cache: PathLike | None = None,
        reflect: bool = False,
        template: Mesh | None = None,
        remove_size: bool = False,
    ) -> ShapeModel:
        """At most `modes` modes. "straight" is the paper's model; "polar" keeps the limbs of a pose model whole.

        With `reflect`, shapes of the other hand than the first are mirrored, and a warning names them.
        A `template` gives its faces and its hand in place of the first mesh, and does not count as a shape.
        `remove_size` gives all shapes their mean centroid size, as `project` then does for a new one.
        """
        found = study(
            meshes,
            modes,
            method,
            rounds,
            executor,
            cache,
            reflect=bool(reflect),
            template=template,
            remove_size=bool(remove_size),
        )
        return cls(*found.parts)

    def __repr__(self) -> str:
        return f"<ShapeModel: {len(self.deviations)} {self.method} modes on {len(self._template.vertices)} vertices>"

    @property
    def method(self) -> str:
        return self._chart.method

    @property
    def deviations(self) -> Floats:
        """Each mode's standard deviation."""
        return self._linear.deviations.copy()

    @property
    def explained_variance(self) -> Floats:
        """Each mode's share of the whole variance."""
        return self._linear.deviations**2 / self._linear.variance

    @cached_property
    def mean(self) -> Mesh:
        return made_like(self._template, self.shape([]), "mean")

    def shape(self, scores: ArrayLike) -> Floats:
        """(n, 3), from the scores of the first modes."""
        given, count = numbers(scores, "'scores'"), len(self.deviations)
        if given.ndim != 1 or len(given) > count:
            raise SrnfError(f"The model has {count} modes. Pass a flat list of that many scores, or fewer.")
        return to_user(
            self._template, self._chart.surface, self._gain * self._chart.decode(*self._linear.at(given), _MODEL_HOLD)
        )

    @one_blas_thread()
    def _shapes(self, scores: Floats) -> Floats:
        vertices = self._template.vertices
        return np.array(list(map_frames(self.shape, list(scores), len(vertices), "Making shapes"))).reshape(
            -1, *vertices.shape
        )

    def mode(self, number: int, sigmas: ArrayLike = (-2, -1, 0, 1, 2)) -> Floats:
        """(len(sigmas), n, 3): along one mode, counted from 0."""
        steps = checked_times(sigmas, "the model", len(self._template.vertices))
        return self._shapes(
            np.outer(steps, np.eye(checked_count(number, "number", 0, len(self.deviations) - 1) + 1)[-1])
        )

    @cached_property
    def _matchable(self) -> tuple[Prepared, Shape]:
        mean = Prepared(self.mean)
        return mean, Shape(Character.of(mean))

    @one_blas_thread()
    def project(self, mesh: Mesh, *, reflect: bool = False) -> Floats:
        """The scores of a new shape, which is registered with the mean if it has other faces."""
        mesh = of_one_hand([self.mean, checked_mesh(mesh, "mesh")], None, Cache(None), reflect=bool(reflect))[0][1]
        shape = mesh.vertices
        if not share_faces(self.mean, mesh):
            shape = on_template(*self._matchable, mesh)[0]
        if self._size:
            shape = shape * self._size / centroid_size(mesh)
        return self._linear.scores(self._chart.encode(shape[self._chart.surface.originals])[0])

    def sample(self, count: int, *, seed: int = 0, limit: float = 2.0) -> Floats:
        """(count, n, 3) random shapes, with normal scores truncated at ± `limit`."""
        check_job_size("the model", checked_count(count, "count"), len(self._template.vertices))
        tail = ndtr(-abs(checked_factor(limit, "limit")))
        random = np.random.default_rng(checked_count(seed, "seed", 0, 2**63))
        return self._shapes(ndtri(random.uniform(tail, 1 - tail, (count, len(self.deviations)))))

    def save(self, path: PathLike) -> None:
        surface, (sizes, corners) = self._chart.surface, polygons_of(self._template)
        arrays = {"method": self.method, "template": self._template.vertices, "sizes": sizes, "corners": corners}
        arrays |= {f"surface_{field.name}": getattr(surface, field.name) for field in fields(surface)}
        arrays |= {
            "gain": np.array(self._gain),
            "size": np.array(self._size),
            "space": space_of(self._template),
            "links": surface.links,
            "reference": self._chart.reference,
            **self._linear._asdict(),
        }
        write_archive(path, "model", FORMAT_VERSION, arrays)

    @classmethod
    def load(cls, path: PathLike) -> ShapeModel:
        with read_archive(path, "model", FORMAT_VERSION) as arrays:
            template = Mesh(arrays["template"], Polygons(arrays["sizes"], arrays["corners"]), name=str(path))
            surface = Surface(*(arrays[f"surface_{field.name}"] for field in fields(Surface)))
            surface.links = arrays["links"]
            surface.check(len(template.vertices))
            chart = CHARTS[str(arrays["method"])](surface, numbers(arrays["reference"], f"'{path}'"))
            linear = LinearModel(*(arrays[name] for name in LinearModel._fields))
            linear.check(chart)
            gain, size = (checked_factor(float(arrays.get(*each)), each[0]) for each in (("gain", 1.0), ("size", 0.0)))
            space = {each: each for each in get_args(Space)}[str(arrays.get("space", ""))]
            return cls(in_space(template, space), chart, linear, gain, size)


@one_blas_thread()
def random_characters(
    shapes: ShapeModel, poses: ShapeModel, count: int, *, seed: int = 0, rest: Mesh | None = None, method: str = "polar"
) -> Floats:
    """(count, n, 3): random bodies in random poses (section 4.3), on the faces of `shapes`.

    `rest` is the pose model's character as the bodies stand; by default, that model's first mesh.
    """
    if not (isinstance(shapes, ShapeModel) and isinstance(poses, ShapeModel)):
        raise SrnfError("Random characters need two shape models. Make them with ShapeModel.fit.")
    rest = poses._template if rest is None else checked_mesh(rest, "rest")
    match = register(rest, shapes.mean, fit="whole")
    bodies, stances = shapes.sample(count, seed=seed), poses.sample(count, seed=seed + 1)
    for body, stance in zip(bodies, stances, strict=True):
        body[:] = transfer(rest, [stance], with_vertices(shapes.mean, body.copy()), method, correspondence=match)[0]
    return bodies
