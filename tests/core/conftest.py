import numpy as np
import pytest

import srnf_core as srnf
from kit import characters
from kit.primitives import ball, bent, capsule


@pytest.fixture
def random():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def hound():
    return srnf.Mesh(*characters.character(characters.HOUND, 0.05), name="hound")


@pytest.fixture(scope="session")
def bear():
    return srnf.Mesh(*characters.character(characters.BEAR, 0.045), name="bear")


@pytest.fixture(scope="session")
def wave(hound):
    return characters.posed(characters.HOUND, hound.vertices, characters.POSES["Wave"])


@pytest.fixture(scope="session")
def match(hound, bear):
    return srnf.register(hound, bear)


@pytest.fixture(scope="session")
def rod():
    sphere = ball(3)
    return srnf.Mesh(capsule(sphere.vertices), sphere.faces, name="rod")


@pytest.fixture(scope="session")
def hook(rod):
    return srnf.Mesh(bent(rod.vertices, 2.5), rod.faces, name="hook")


@pytest.fixture(scope="session")
def cats(data):
    return [
        srnf.load(data / "cat-lion" / f"cat-{name}.obj") for name in ("reference", *(f"0{n}" for n in range(1, 10)))
    ]


@pytest.fixture(scope="session")
def lions(data):
    return [
        srnf.load(data / "cat-lion" / f"lion-{name}.obj") for name in ("reference", *(f"0{n}" for n in range(1, 10)))
    ]


@pytest.fixture(scope="session")
def two_kinds():
    """Four rods and four plates, each meshed differently and turned at random."""
    from scipy.spatial.transform import Rotation

    from kit.untidy import shuffled

    meshes = []
    for number in range(8):
        mesh = ball(3 + number % 2, (1, 1, 3 + 0.2 * number) if number < 4 else (2 + 0.1 * number, 2, 0.6))
        mesh = shuffled(mesh)[0] if number % 4 > 1 else mesh
        meshes.append(
            srnf.Mesh(mesh.vertices @ Rotation.random(None, number).as_matrix(), np.roll(mesh.faces, number, axis=0))
        )
    return meshes, ["rod"] * 4 + ["plate"] * 4
