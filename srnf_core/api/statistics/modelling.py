"""The public entries to means, blends and shape models (sections 3.4 and 3.5)."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import fields
from functools import cached_property
from typing import NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ...character.character import Character
from ...inversion.methods import checked_method
from ...matching.coarse.shape import Shape
from ...mesh.model import (
    Mesh,
    Space,
    checked_floats,
    checked_mesh,
    mesh_from_template,
    polygons_of,
    set_space,
    share_faces,
    space_of,
    with_vertices,
)
from ...mesh.polygons import Polygons
from ...mesh.prepared import Prepared
from ...mesh.surface import Surface
from ...statistics.cache import Cache
from ...statistics.charts import CHARTS, Chart
from ...statistics.handedness import unify_handedness
from ...statistics.linear_model import LinearModel
from ...statistics.population import Population, centroid_size, fit_template, register_population, to_template_vertices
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

FORMAT_VERSION = 4  # 1 has no gain, 2 no size and no coordinate system, and 3 no places of separate parts
_MAX_ROUNDS = 20
_MIN_WEIGHT_SUM = 1e-3  # of the sum of the weights' magnitudes
# The weight of the Dirichlet term. A guide fitted to the data knows the shear better than a blend of two shapes does.
_MODEL_REGULARISATION = 0.05


def karcher_mean(
    meshes: Sequence[Mesh],
    *,
    method: str = "straight",
    rounds: int = 2,
    executor: Executor | None = None,
    reflect: bool = False,
) -> Mesh:
    """Find the mean of shapes in SRNF space.

    Parameters
    ----------
    meshes : two shapes or more.
    method : "straight" averages the SRNFs, as the paper does. "polar" keeps the area of limbs that bend.
    rounds : how often meshes with other faces are registered: first with the first mesh, then with the mean so far.
    executor : a `concurrent.futures` executor for the matches. The default is local processes.
    reflect : whether shapes whose handedness is not the first one's are mirrored. A warning names them.

    Returns
    -------
    The mean, with the first mesh's faces and where that stands.
    """
    meshes = checked_meshes(meshes, 2, "A mean")
    return blend(meshes, np.ones(len(meshes)), method=method, rounds=rounds, executor=executor, reflect=reflect)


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
    """Find a weighted mean of shapes.

    Parameters
    ----------
    meshes : k shapes, two or more.
    weights : (k,) numbers, which are scaled to sum to 1. A negative one pushes away from its shape.
    method : "polar" keeps the area of limbs that bend. "straight" averages the SRNFs, as the paper does.
    rounds : how often meshes with other faces are registered: first with the first mesh, then with the mean so far.
    executor : a `concurrent.futures` executor for the matches. The default is local processes.
    reflect : whether shapes whose handedness is not the first one's are mirrored. A warning names them.

    Returns
    -------
    The blend, with the first mesh's faces and where that stands.
    """
    meshes = checked_meshes(meshes, 2, "A blend")
    weights = checked_floats(weights, "'weights'")
    if weights.shape != (len(meshes),) or weights.sum() <= _MIN_WEIGHT_SUM * np.abs(weights).sum():
        raise SrnfError(
            f"A blend of {len(meshes)} shapes needs {len(meshes)} weights with a sum above 0. Change the weights."
        )
    checked_method(method)
    rounds = checked_count(rounds, "rounds", 1, _MAX_ROUNDS)
    with stage(0, 0.9):
        population = register_population(meshes, rounds, executor, Cache(None), reflect=bool(reflect))
    return mesh_from_template(meshes[0], population.weighted_mean(weights, method), "mean")


class ModelParts(NamedTuple):
    """What a `ShapeModel` is made of, in the order of its constructor.

    Attributes
    ----------
    template : the mesh whose faces all shapes have.
    chart : the coordinates in which the model is linear.
    linear : the mean and the modes in that chart.
    gain : the scale that gives the mean the specimens' volume.
    size : the centroid size that all specimens were given, or 0 if they kept their own.
    """

    template: Mesh
    chart: Chart
    linear: LinearModel
    gain: float
    size: float


class Study(NamedTuple):
    """A shape model's parts, with the registered specimens that they were fitted to."""

    population: Population
    parts: ModelParts

    def scores(self) -> Floats:
        """Return the specimens' (k, modes) scores, in standard deviations."""
        coordinates = self.parts.chart.encode_all(self.population.shapes)
        return np.array([self.parts.linear.project(features) for features, _ in coordinates])


def fit_study(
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
    """Register specimens and fit a model to them.

    Parameters
    ----------
    meshes, modes, method, rounds, executor, cache, reflect, template, remove_size : as for `ShapeModel.fit`.

    Returns
    -------
    The model's parts and the registered specimens.
    """
    meshes = checked_meshes(meshes, 2, "A shape model")
    modes = checked_count(modes, "modes")
    checked_method(method)
    if template is not None:
        template = checked_mesh(template, "template")
    rounds = checked_count(rounds, "rounds", 1, _MAX_ROUNDS)
    with stage(0, 0.8):
        population = register_population(
            meshes, rounds, executor, Cache(cache), reflect=reflect, template=template, remove_size=remove_size
        )
    report(0.8, "Finding the modes")
    weights = np.full(len(meshes), 1 / len(meshes))
    chart = population.mean_chart(weights, method)
    linear = LinearModel.fit(chart, population.shapes, modes)
    mean = chart.decode(linear.features, linear.guide, _MODEL_REGULARISATION)
    gain = population.volume_gain(mean, weights)
    return Study(population, ModelParts(population.template, chart, linear, gain, population.size))


@public
class ShapeModel:
    """A PCA of shapes in SRNF space, which `fit` or `load` makes.

    Its shapes have the n vertices and the faces of the template, and its scores are in standard deviations.
    """

    def __init__(self, _template: Mesh, _chart: Chart, _linear: LinearModel, _gain: float, _size: float) -> None:
        self._template = _template
        self._chart = _chart
        self._linear = _linear
        self._gain = _gain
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
        """Fit a model to a collection of shapes.

        Parameters
        ----------
        meshes : two shapes or more.
        modes : the most principal components to keep.
        method : "straight" is the paper's model. "polar" keeps the limbs of a pose model whole.
        rounds : how often meshes with other faces are registered: first with the template, then with the mean so far.
        executor : a `concurrent.futures` executor for the matches. The default is local processes.
        cache : a folder for finished matches, from which an interrupted run resumes.
        reflect : whether shapes whose handedness is not the template's are mirrored. A warning names them.
        template : a mesh that gives its faces and its handedness in place of the first, and does not count as a shape.
        remove_size : whether all shapes are scaled to their mean centroid size, as `project` then scales a new one.

        Returns
        -------
        The model.
        """
        fitted = fit_study(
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
        return cls(*fitted.parts)

    def __repr__(self) -> str:
        return f"<ShapeModel: {len(self.deviations)} {self.method} modes on {len(self._template.vertices)} vertices>"

    @property
    def method(self) -> str:
        """The method that the model was fitted with: "straight" or "polar"."""
        return self._chart.method

    @property
    def deviations(self) -> Floats:
        """Each mode's standard deviation in SRNF space, as (modes,) in the meshes' unit of length."""
        return self._linear.deviations.copy()

    @property
    def explained_variance(self) -> Floats:
        """Each mode's share of the whole variance, as (modes,)."""
        return self._linear.deviations**2 / self._linear.variance

    @cached_property
    def mean(self) -> Mesh:
        """The shape whose scores are all 0, where the template stands."""
        return mesh_from_template(self._template, self.shape([]), "mean")

    def shape(self, scores: ArrayLike) -> Floats:
        """Make the shape that has these scores.

        Parameters
        ----------
        scores : a flat list for the first modes, in standard deviations. The other modes get 0.

        Returns
        -------
        (n, 3) vertices, where the template stands.
        """
        scores = checked_floats(scores, "'scores'")
        mode_count = len(self.deviations)
        if scores.ndim != 1 or len(scores) > mode_count:
            raise SrnfError(f"The model has {mode_count} modes. Pass a flat list of that many scores, or fewer.")
        features, guide = self._linear.reconstruct(scores)
        shape = self._gain * self._chart.decode(features, guide, _MODEL_REGULARISATION)
        return to_template_vertices(self._template, self._chart.surface, shape)

    @one_blas_thread()
    def _shapes(self, scores: Floats) -> Floats:
        """Return (k, n, 3) shapes for k rows of scores."""
        vertex_count = len(self._template.vertices)
        shapes = list(map_frames(self.shape, list(scores), vertex_count, "Making shapes"))
        return np.array(shapes).reshape(-1, vertex_count, 3)

    def mode(self, number: int, sigmas: ArrayLike = (-2, -1, 0, 1, 2)) -> Floats:
        """Make shapes along one mode.

        Parameters
        ----------
        number : the mode, counted from 0.
        sigmas : (k,) the scores along it, in standard deviations.

        Returns
        -------
        (k, n, 3) vertices.
        """
        sigmas = checked_times(sigmas, "the model", len(self._template.vertices))
        number = checked_count(number, "number", 0, len(self.deviations) - 1)
        scores = np.zeros((len(sigmas), number + 1))
        scores[:, number] = sigmas
        return self._shapes(scores)

    @cached_property
    def _mean_for_matching(self) -> tuple[Prepared, Shape]:
        mean = Prepared(self.mean)
        return mean, Shape(Character.of(mean))

    @one_blas_thread()
    def project(self, mesh: Mesh, *, reflect: bool = False) -> Floats:
        """Find the scores of a new shape.

        Parameters
        ----------
        mesh : the shape. It is registered with the mean if it has other faces.
        reflect : whether it is mirrored if its handedness is not the mean's.

        Returns
        -------
        (modes,) scores, in standard deviations.
        """
        mesh = checked_mesh(mesh, "mesh")
        (_, mesh), _ = unify_handedness([self.mean, mesh], None, Cache(None), reflect=bool(reflect))
        if share_faces(self.mean, mesh):
            vertices = mesh.vertices
        else:
            vertices, _ = fit_template(*self._mean_for_matching, mesh)
        if self._size:
            vertices = vertices * self._size / centroid_size(mesh)
        features, _ = self._chart.encode(vertices[self._chart.surface.originals])
        return self._linear.project(features)

    def sample(self, count: int, *, seed: int = 0, limit: float = 2.0) -> Floats:
        """Draw random shapes, whose scores follow a truncated normal distribution.

        Parameters
        ----------
        count : the number of shapes.
        seed : of the random generator.
        limit : the largest magnitude of a score, in standard deviations.

        Returns
        -------
        (count, n, 3) vertices.
        """
        check_job_size("the model", checked_count(count, "count"), len(self._template.vertices))
        tail_probability = ndtr(-abs(checked_factor(limit, "limit")))
        random = np.random.default_rng(checked_count(seed, "seed", 0, 2**63))
        quantiles = random.uniform(tail_probability, 1 - tail_probability, (count, len(self.deviations)))
        return self._shapes(ndtri(quantiles))

    def save(self, path: PathLike) -> None:
        """Write the model to a file.

        Parameters
        ----------
        path : the .npz file. It holds plain arrays, and no pickle.
        """
        surface = self._chart.surface
        sizes, corners = polygons_of(self._template)
        arrays = {
            "method": self.method,
            "template": self._template.vertices,
            "sizes": sizes,
            "corners": corners,
            **{f"surface_{field.name}": getattr(surface, field.name) for field in fields(surface)},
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
        """Read a model from a file.

        Parameters
        ----------
        path : an .npz file that `save` wrote, in this release or an earlier one.

        Returns
        -------
        The model.
        """
        with read_archive(path, "model", FORMAT_VERSION) as arrays:
            template = Mesh(arrays["template"], Polygons(arrays["sizes"], arrays["corners"]), name=str(path))
            surface = Surface(*(arrays[f"surface_{field.name}"] for field in fields(Surface)))
            surface.links = arrays["links"]
            surface.check(len(template.vertices))
            chart_class = CHARTS[str(arrays["method"])]
            chart = chart_class(surface, checked_floats(arrays["reference"], f"'{path}'"))
            linear = LinearModel(*(arrays[name] for name in LinearModel._fields))
            if int(arrays["version"]) < 4:
                linear = linear.with_places(chart)
            linear.check(chart)

            gain = checked_factor(float(arrays.get("gain", 1.0)), "gain")
            size = checked_factor(float(arrays.get("size", 0.0)), "size")
            space = str(arrays.get("space", ""))
            if space not in get_args(Space):
                raise ValueError("the coordinate system is unknown")
            return cls(set_space(template, cast(Space, space)), chart, linear, gain, size)


@one_blas_thread()
def random_characters(
    shapes: ShapeModel, poses: ShapeModel, count: int, *, seed: int = 0, rest: Mesh | None = None, method: str = "polar"
) -> Floats:
    """Draw random bodies in random poses (section 4.3).

    Parameters
    ----------
    shapes : a model of bodies in one pose, with n vertices.
    poses : a model of one character's poses.
    count : the number of characters.
    seed : of the random generator.
    rest : the pose model's character, standing as the bodies do. The default is that model's first mesh.
    method : how each pose is transferred, as for `transfer`.

    Returns
    -------
    (count, n, 3) vertices, on the faces of `shapes`.
    """
    if not (isinstance(shapes, ShapeModel) and isinstance(poses, ShapeModel)):
        raise SrnfError("Random characters need two shape models. Make them with ShapeModel.fit.")
    rest = poses._template if rest is None else checked_mesh(rest, "rest")
    match = register(rest, shapes.mean, fit="whole")
    bodies = shapes.sample(count, seed=seed)
    sampled_poses = poses.sample(count, seed=seed + 1)
    for body, pose in zip(bodies, sampled_poses, strict=True):
        target = with_vertices(shapes.mean, body.copy())
        body[:] = transfer(rest, [pose], target, method, correspondence=match)[0]
    return bodies
