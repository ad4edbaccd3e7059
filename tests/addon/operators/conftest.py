import bpy
import pytest

from kit.blender import playback

_KEPT = "Punch_Cross", "Roll_RM", "Walk_Loop", "Pistol_Reload", "Death01"


@pytest.fixture(scope="session")
def saved_library(data, tmp_path_factory):
    bpy.ops.wm.read_homefile(use_empty=True)
    rig = playback.library(bpy, data)
    kept = [playback.clip(bpy, name) for name in _KEPT]
    for track in [track for track in rig.animation_data.nla_tracks if track.strips[0].action not in kept]:
        rig.animation_data.nla_tracks.remove(track)
    playback.play(rig, kept[0])
    bpy.data.batch_remove([action for action in bpy.data.actions if action not in kept])
    for action, name in zip(kept, _KEPT, strict=True):
        action.name = name
    bpy.ops.wm.save_as_mainfile(filepath=str(path := tmp_path_factory.mktemp("clips") / "library.blend"))
    return path


@pytest.fixture
def library(saved_library):
    bpy.ops.wm.open_mainfile(filepath=str(saved_library))
    return bpy.data.objects["library rig"]
