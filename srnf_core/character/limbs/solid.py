"""The limb graph of a mesh, from its volume."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.measures import outer_products, sum_rows_by_label
from ...mesh.stand_in import StandIn
from ...support.types import Ints
from ..mirror import Mirror
from .graph import Chain, LimbGraph
from .roles import label_chains
from .rooting import rooted_at_the_hips
from .tracing import trace_chains
from .volume import Volume


class SolidLimbs(NamedTuple):
    """A limb graph, with the skin that lies on it."""

    graph: LimbGraph
    nodes: Ints  # (n,) for each vertex its node among `graph.nodes`; empty if there are no chains


def find_limbs(volume: Volume, mesh: StandIn, mirror: Mirror | None) -> SolidLimbs:
    """Trace and label the chains of a mesh's volume, at unit area. Z is up."""
    chains, nodes = with_skin(trace_chains(volume, mirror), volume, mesh)
    graph = label_chains(chains, mirror)
    if rerooted := rooted_at_the_hips(graph):
        chains, nodes = with_skin(rerooted, volume, mesh)
        graph = label_chains(chains, mirror, axes=graph.axes)
    return SolidLimbs(graph, nodes)


def with_skin(chains: list[Chain], volume: Volume, mesh: StandIn) -> tuple[list[Chain], Ints]:
    """Give each vertex to the ball that is nearest through the volume.

    Returns
    -------
    The chains with the moments of their skins, and the (n,) node of each vertex, counted through all chains.
    """
    if not chains:
        return chains, np.empty(0, int)
    graph = LimbGraph(tuple(chains), np.eye(3))
    nearest = volume.distances_from(graph.nodes, np.concatenate([chain.radii for chain in chains]))[1]
    nodes = nearest[volume.cells_under(mesh.points, mesh.normals)]
    products = mesh.mass[:, None] * outer_products(mesh.normals, mesh.normals)
    moments = sum_rows_by_label(graph.node_chains[nodes], products, len(chains)).reshape(-1, 3, 3)
    return [replace(chain, normal_moments=own) for chain, own in zip(chains, moments, strict=True)], nodes
