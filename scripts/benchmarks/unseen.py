"""Reading each of the cast with a network that never saw its maker."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from unittest import mock

from kit import cast
from srnf_core.character.character import Character
from srnf_core.character.network import Network
from srnf_core.matching import whole
from srnf_core.mesh.prepared import Prepared
from training.sources import LEFT_OUT

_MAKERS = {
    "Quaternius": f"casual king swat formal witch medieval female {cast.FOUR_LEGGED} {cast.DINOSAURS}",
    "Kay Lousberg": "knight mage",
    "Blender Studio": "sintel bunny",
    "VALID": "valid-woman valid-man",
    "MakeHuman": "woman man",
    "Mesh2Motion": "eagle",
}
_loaded = cache(Network)


def character(options: Namespace, mesh: Prepared) -> Character:
    """By the mesh's name. The shipped network reads what it never saw, and all when there are no `--networks`."""
    maker = next((maker for maker, names in _MAKERS.items() if mesh.mesh.name in names.split()), None)
    group = next((group for group, makers in LEFT_OUT.items() if maker in makers), None)
    return Character(mesh, _loaded(options.networks / f"without-{group}.npz") if options.networks and group else None)


@contextmanager
def makers_left_out(options: Namespace) -> Iterator[None]:
    with mock.patch.object(whole, "Character", lambda mesh: character(options, mesh)):
        yield
