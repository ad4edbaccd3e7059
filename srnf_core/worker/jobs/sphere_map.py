"""Sphere Map."""

from dataclasses import dataclass

from ..exchange import Exchange, Shelf
from ..job import Figure, Job, shelve_keys


@dataclass
class SphereMapping(Job[Shelf]):
    """Make keys for the figure on its sphere, and then for its wavelet levels from coarse to fine."""

    source: Figure
    levels: int

    def run(self, exchange: Exchange) -> Shelf:
        from ...api.surfaces import sphere_and_levels

        source = self.source.prepared()
        return shelve_keys(exchange, source, sphere_and_levels(source, self.levels))
