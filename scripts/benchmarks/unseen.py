"""Reading each of the cast with a network that never saw its maker."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from unittest import mock

from kit import cast
from srnf_core.character.character import Character
from srnf_core.character.face import network
from srnf_core.character.face.finding import Face
from srnf_core.character.learned.network import Network
from srnf_core.mesh.prepared import Prepared
from training.sources import FACE_MAKERS, LEFT_OUT

_MAKERS = {
    "Quaternius": f"casual king swat formal witch medieval female {cast.FOUR_LEGGED} {cast.DINOSAURS}",
    "Kay Lousberg": "knight mage",
    "Blender Studio": "sintel bunny",
    "VALID": "valid-woman valid-man",
    "MakeHuman": "woman man",
    "Mesh2Motion": "eagle dog panda",
}
_loaded, _loaded_face = cache(Network), cache(network.FaceNetwork)


def _network(options: Namespace, mesh: Prepared) -> Network | None:
    """By the mesh's name. The shipped network reads what it never saw, and all when there are no `--networks`."""
    maker = next((maker for maker, names in _MAKERS.items() if mesh.mesh.name in names.split()), None)
    group = next((group for group, makers in LEFT_OUT.items() if maker in makers), None)
    return _loaded(options.networks / f"without-{group}.npz") if options.networks and group else None


def character(options: Namespace, mesh: Prepared) -> Character:
    return Character(mesh, _network(options, mesh))


@contextmanager
def makers_left_out(options: Namespace) -> Iterator[None]:
    usual, usual_face = Character.__init__, Character.face

    def create(character: Character, mesh: Prepared, _: Network | None = None, **named: Any) -> None:
        usual(character, mesh, _network(options, mesh), **named)

    def face(own: Character, *arguments: Any, **named: Any) -> Face | None:
        maker = next((maker for maker, names in FACE_MAKERS.items() if own.mesh.mesh.name in names), None)
        path = options.networks / f"face-without-{maker}.npz" if options.networks and maker else network.WEIGHTS_FILE
        with mock.patch.object(network, "shipped", lambda: _loaded_face(path)):
            return usual_face(own, *arguments, **named)

    with (
        mock.patch.object(Character, "__init__", create),
        mock.patch.object(Character, "face", face),
    ):
        yield
