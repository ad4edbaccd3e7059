"""What each operator asks of the worker.

Meshes arrive turned and scaled as in the world, about their own origins. Shapes go back as
offsets from the mesh that will carry them.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from .. import _deforming
from .._matching import register, warn_if_doubtful
from .._progress import stage
from .._types import Floats
from ..deformation.geodesic import morph_end
from ..deformation.placement import placed_on
from ..errors import SrnfError
from ..mesh.model import Mesh, checked_points
from ..mesh.polygons import Polygons
from ..registration.correspondence import Correspondence
from .exchange import Exchange


def _mesh(exchange: Exchange, tag: str) -> Mesh:
    polygons = Polygons(exchange.get(f"{tag}.sizes").astype(np.int64), exchange.get(f"{tag}.corners"))
    return Mesh(exchange.get(f"{tag}.points"), polygons, name=exchange.hear(f"{tag}.name"))


def _give(exchange: Exchange, tag: str, mesh: Mesh, shapes: Iterable[Floats], first: int = 0) -> None:
    for number, shape in enumerate(shapes, first):
        if not np.isfinite(shape).all():
            raise SrnfError(f"The result for {mesh._label} is not finite. Clean the mesh up, or use milder settings.")
        exchange.put(f"{tag}.shape{number}", (shape - mesh.vertices).astype(np.float32))


def _match(exchange: Exchange, tag: str, source: Mesh, target: Mesh) -> Correspondence:
    """The stored match if it still fits, or else a new one, which is handed back to be stored."""
    if exchange.has(f"{tag}.stored"):
        with suppress(SrnfError):
            match = Correspondence.load(exchange.path(f"{tag}.stored"), source, target)
            warn_if_doubtful(match)
            return match
    match = register(source, target, exchange.optional(f"{tag}.landmarks"))
    if not match._is_identity:
        match.save(exchange.path(f"{tag}.match"))
        exchange.tell(f"{tag}.confidence", match.confidence)
    return match


def morph(exchange: Exchange, targets: int, steps: int, method: str, keep_size: bool) -> None:
    """With no targets, the morph runs to the positions "end"."""
    source = leg_start = _mesh(exchange, "source")
    times = np.arange(1, steps + 1) / steps
    for leg in range(max(targets, 1)):
        with stage(leg / max(targets, 1), (leg + 1) / max(targets, 1)):
            with stage(0, 0.6):
                end = _leg_end(exchange, f"target{leg}", source, keep_size) if targets else exchange.get("end")
            with stage(0.6 if targets else 0, 1):
                frames = _deforming.frames_to(leg_start, checked_points(end, source._label), times, method)
        _give(exchange, "source", source, frames, leg * steps)
        leg_start = source._moved(end)


def _leg_end(exchange: Exchange, tag: str, source: Mesh, keep_size: bool) -> Floats:
    target = _mesh(exchange, tag)
    match = _match(exchange, tag, source, target)
    onto, unmatched, _ = match._ways[0]
    end = morph_end(source, onto.sample(checked_points(exchange.get(f"{tag}.shown"), target._label)), unmatched)
    turn = exchange.get(f"{tag}.turn")
    return placed_on(source, end, turn, may_turn=not match._is_identity, keep_size=keep_size)


def transfer(exchange: Exchange, targets: int, poses: int, method: str, strength: float, animation: bool) -> None:
    source = _mesh(exchange, "source")
    shapes = [checked_points(exchange.get(f"pose{number}"), source._label) for number in range(poses)]
    for number in range(targets):
        tag = f"target{number}"
        target, share = _mesh(exchange, tag), 10 / (10 + poses)
        with stage(number / targets, (number + 1) / targets):
            with stage(0, share):
                match = _match(exchange, tag, source, target)
            with stage(share, 1):
                results = _deforming.transfer(
                    source,
                    shapes,
                    target,
                    method,
                    correspondence=match,
                    strength=strength,
                    mask=exchange.optional(f"{tag}.mask"),
                    pin=exchange.optional(f"{tag}.pin"),
                    up=(0, 0, 1) if animation else None,
                )
        _give(exchange, tag, target, results)


def match(exchange: Exchange) -> None:
    """For each vertex of both meshes: its place on the source, and the confidence there."""
    source = _mesh(exchange, "source")
    found = _match(exchange, "target0", source, _mesh(exchange, "target0"))
    exchange.tell("confidence", found.confidence)
    exchange.put("source.places", np.column_stack([source.vertices, found.vertex_confidence]))
    exchange.put("target0.places", np.column_stack([found.reversed().points, found.reversed().vertex_confidence]))


def sphere_map(exchange: Exchange, levels: int) -> None:
    """The sphere, then the wavelet levels from coarse to fine."""
    from ..deformation.through_sphere import sphere_and_levels

    source = _mesh(exchange, "source")
    _give(exchange, "source", source, sphere_and_levels(source, levels))


def _members(exchange: Exchange, count: int) -> list[Mesh]:
    return [_mesh(exchange, f"member{number}") for number in range(count)]


def blend(exchange: Exchange, weights: list[float], method: str) -> None:
    from .._modelling import blend as blended

    meshes = _members(exchange, len(weights))
    _give(exchange, "member0", meshes[0], [blended(meshes, weights, method=method).vertices])


def modes(exchange: Exchange, members: int, count: int, method: str) -> None:
    """The mean, then each mode as the straight line that best follows it from −2σ to 2σ, at 1σ."""
    from .._modelling import ShapeModel

    meshes = _members(exchange, members)
    with stage(0, 0.7):
        model = ShapeModel.fit(meshes, modes=count, method=method)
    mean = model.mean.vertices
    ends = (model.mode(number, [-2, 2]) for number in range(len(model.deviations)))
    _give(exchange, "member0", meshes[0], [mean, *(mean + (high - low) / 4 for low, high in ends)])
    exchange.tell("shares", model.explained_variance.tolist())


def variations(exchange: Exchange, members: int, count: int, seed: int, spread: float, method: str) -> None:
    from .._modelling import ShapeModel

    meshes = _members(exchange, members)
    with stage(0, 0.7):
        model = ShapeModel.fit(meshes, method=method)
    with stage(0.7, 1):
        _give(exchange, "member0", meshes[0], model.sample(count, seed=seed, limit=spread))


JOBS: dict[str, Callable[..., None]] = {
    job.__name__: job for job in (morph, transfer, match, sphere_map, blend, modes, variations)
}
