import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest

from kit import characters
from kit.blender.installing import install_extension, leave, start_blender
from kit.blender.staging import add_key, add_object, add_rig, key_pose, paint
from srnf_core import Mesh
from srnf_core.geometry.measures import vertex_normals

_folder = tempfile.TemporaryDirectory(prefix="srnf tést ", ignore_cleanup_errors=True)
_blender = start_blender(Path(_folder.name))
_before_registration = list(sys.path), set(threading.enumerate())
install_extension(_blender, Path(_folder.name))
_after_registration = list(sys.path), set(threading.enumerate())
_status = []


def pytest_sessionfinish(exitstatus):
    _status.append(int(exitstatus))


@pytest.hookimpl(trylast=True)
def pytest_unconfigure():
    _folder.cleanup()
    leave(_status[0] if _status else 1)


@pytest.fixture(autouse=True)
def empty_file():
    _blender.ops.wm.read_homefile(use_empty=True)


@pytest.fixture(scope="session")
def around_registration():
    """`sys.path` and the threads, before the extension was installed and after it was registered."""
    return _before_registration, _after_registration


@pytest.fixture(scope="session")
def built_zip():
    return next(Path(_folder.name).glob("*.zip"))


@pytest.fixture(scope="session")
def hound_arrays():
    return characters.character(characters.HOUND, 0.05)


@pytest.fixture(scope="session")
def bear_arrays():
    return characters.character(characters.BEAR, 0.05)


@pytest.fixture(scope="session")
def poses(hound_arrays):
    return {name: characters.posed(characters.HOUND, hound_arrays[0], pose) for name, pose in characters.POSES.items()}


@pytest.fixture
def hound(hound_arrays):
    return add_object("Hound", *hound_arrays)


@pytest.fixture
def keyed(hound, poses):
    for name, points in poses.items():
        add_key(hound, name, points)
    return hound


@pytest.fixture
def twin(hound_arrays):
    """The hound's faces, so jobs on it need no match."""
    return add_object("Twin", hound_arrays[0] * [1.2, 1, 1], hound_arrays[1], (0, 4, 0))


@pytest.fixture
def bear(bear_arrays):
    return add_object("Bear", *bear_arrays, (3, 0, 0))


@pytest.fixture
def rigged(hound):
    """The hound's armature. It rests on frame 1, waves on frame 4 and runs on frame 7."""
    rig = add_rig(hound, characters.HOUND)
    for frame, pose in zip((1, 4, 7), ({}, *characters.POSES.values()), strict=True):
        key_pose(rig, pose, frame)
    _blender.context.scene.frame_set(1)
    return rig


@pytest.fixture
def coat(hound, hound_arrays, rigged):
    """Around the hound's trunk, with a key of its own."""
    from srnf_core.geometry.topology import submesh  # it needs SciPy, which comes with the extension

    mesh = Mesh(*hound_arrays)
    points, along = mesh.vertices + 0.015 * vertex_normals(mesh.vertices, mesh.faces), mesh.vertices[:, 1]
    kept = np.abs(along - np.median(along)) < 0.1 * np.ptp(along)
    obj = add_object("Coat", points[kept], submesh(mesh.faces, kept)[0])
    obj.parent = rigged
    add_key(obj, "Lift", points[kept] + [0, 0, 0.1])
    paint(obj, (0, 0, 1))
    return obj
