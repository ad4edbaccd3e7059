"""What an artist does in a real window. `steps(shot)` yields seconds to wait; see docs/development.md."""

import importlib
import sys
import time
from pathlib import Path

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d
from mathutils import Euler, Vector

sys.path.insert(0, ".")
from kit import cast, characters
from kit.blender import playback
from kit.blender.staging import add_key, add_letters, add_object

_BARE = ("woman", -1), ("king", 0.6)


def addon(module):
    return importlib.import_module(f"bl_ext.user_default.srnf.srnf_addon.{module}")


def window():
    return bpy.context.window_manager.windows[0]


def view(kind="WINDOW"):
    area = next(area for area in window().screen.areas if area.type == "VIEW_3D")
    return area, next(region for region in area.regions if region.type == kind)


def call(operator, *mode, **options):
    area, region = view()
    with bpy.context.temp_override(window=window(), area=area, region=region):
        return operator(*mode, **options)


def press(key, x=500, y=500, **modifiers):
    window().event_simulate("MOUSEMOVE", "NOTHING", x=x, y=y)
    yield 0.2
    for value in ("PRESS", "RELEASE"):
        window().event_simulate(key, value, x=x, y=y, **modifiers)
        yield 0.2


def click_on(name, direction):
    obj, region = bpy.data.objects[name], view()[1]
    vertex = max(obj.data.vertices, key=lambda vertex: np.dot(vertex.co, direction))
    spot = location_3d_to_region_2d(region, region.data, obj.matrix_world @ (vertex.co - 0.04 * vertex.normal))
    yield from press("LEFTMOUSE", int(region.x + spot.x), int(region.y + spot.y))


def running():
    return addon("operators.job").Run.current


def finish():
    for _ in range(1200):
        if not running():
            return
        yield 0.1
    raise TimeoutError


def keys(name):
    blocks = bpy.data.objects[name].data.shape_keys
    return len(blocks.key_blocks) if blocks else 0


def start_slow_job():
    """Returns its worker's process."""
    call(bpy.ops.srnf.morph, "INVOKE_DEFAULT", source="Hound", target="Bear", steps=600, method="straight")
    yield 1.5
    assert running().worker.busy
    return running().worker._process


def left_nothing(process):
    return not running() and process.poll() is not None and not list(Path(bpy.app.tempdir).glob("srnf-*"))


def set_the_stage():
    yield from press("ESC")
    bpy.data.batch_remove(list(bpy.data.objects))
    hound = add_object("Hound", *characters.character(characters.HOUND), (-1.2, -0.9, 0))
    for name, pose in characters.POSES.items():
        add_key(hound, name, characters.posed(characters.HOUND, characters.character(characters.HOUND)[0], pose))
    bear = add_object("Bear", *characters.character(characters.BEAR), (0.3, 1.2, 0))
    hound.select_set(True)
    bear.select_set(True)
    bpy.context.view_layer.objects.active = bear
    yield from show_the_panel((1.3, 0, 1.0), (0, 0.6, 0.7), 8)


def show_the_panel(turn, centre, distance):
    space = view()[0].spaces.active
    space.show_region_ui, space.show_region_toolbar = True, False
    space.region_3d.view_rotation = Euler(turn).to_quaternion()
    space.region_3d.view_location, space.region_3d.view_distance = centre, distance
    yield 1
    view("UI")[1].active_panel_category = "SRNF"
    view()[0].tag_redraw()
    call(bpy.ops.ed.undo_push, message="Stage")
    yield 1


def landmarks_and_match(shot):
    bpy.context.scene.srnf.mirror = True
    call(bpy.ops.srnf.pick_landmarks, "INVOKE_DEFAULT")
    for direction in ([0, -1, 0], [1, -1, -3]):
        for name in ("Hound", "Bear"):
            yield from click_on(name, direction)
    yield from press("RET")
    assert len(bpy.context.scene.srnf.pairs[0].landmarks) >= 3
    call(bpy.ops.srnf.match, "INVOKE_DEFAULT")
    yield from finish()
    yield 1
    shot("match")
    call(bpy.ops.srnf.hide_match, "EXEC_DEFAULT", True)
    bpy.context.scene.srnf.show_landmarks = False


def progress_escape_and_undo(shot):
    process = yield from start_slow_job()
    yield 1
    assert 0 < running().progress()[0] < 1
    shot("progress")
    yield from press("ESC")
    assert left_nothing(process) and keys("Hound") == 3
    call(bpy.ops.srnf.morph, "INVOKE_DEFAULT", True, control="SLIDER")
    yield from finish()
    assert keys("Hound") == 11
    yield from press("Z", ctrl=True)
    assert keys("Hound") == 3
    yield from press("Z", ctrl=True, shift=True)
    assert keys("Hound") == 11
    bpy.context.scene.srnf.transfer.what = "SHAPE_KEYS"
    call(bpy.ops.srnf.transfer, "INVOKE_DEFAULT", True, what="SHAPE_KEYS")
    yield from finish()
    bpy.data.objects["Bear"].data.shape_keys.key_blocks["Wave"].value = 1
    bpy.data.objects["Hound"].data.shape_keys.key_blocks["Wave"].value = 1
    yield 1
    shot("transfer")


def deleting_and_loading():
    call(bpy.ops.srnf.morph, "INVOKE_DEFAULT", source="Hound", target="Bear", steps=100)
    while running().phase != "waiting":
        yield 0.02
    process = running().worker._process
    bear = bpy.data.objects["Bear"]
    copy = bear.copy()
    bpy.data.objects.remove(bear)
    yield from finish()
    assert left_nothing(process) and keys("Hound") == 11
    yield from press("ESC")
    copy.name = "Bear"
    bpy.context.scene.collection.objects.link(copy)
    process = yield from start_slow_job()
    bpy.ops.wm.read_homefile(use_empty=True)
    yield 1
    assert left_nothing(process) and not bpy.data.objects


def longest_block():
    """Prints the longest that the add-on holds the window at 100,000 vertices. Drawing is left out."""
    for size in (1, 2):
        call(bpy.ops.mesh.primitive_grid_add, x_subdivisions=316, y_subdivisions=316, size=size)
    view()[0].spaces.active.show_object_viewport_mesh = False
    bpy.data.objects["Grid"].data.vertices[0].co.z = 0.01
    run, blocks = addon("operators.job").Run, []
    advance = run.advance

    def timed(*arguments):
        start = time.perf_counter()
        done = advance(*arguments)
        blocks.append(time.perf_counter() - start)
        return done

    run.advance = timed
    for operator, options in (
        (bpy.ops.srnf.morph, {"steps": 24}),
        (bpy.ops.srnf.transfer, {"what": "ANIMATION", "frame_start": 1, "frame_end": 24}),
    ):
        call(operator, "INVOKE_DEFAULT", source="Grid", target="Grid.001", **options)
        yield from finish()
    assert keys("Grid") == keys("Grid.001") == 25
    print(f"Longest block at 100,000 vertices: {max(blocks):.3f} s")


def whole_characters(shot):
    """Two imported characters, one click on each, and the panel's own button."""
    bpy.ops.wm.read_homefile(use_empty=True)
    yield 1
    data, pair = Path("data"), {}
    for name, x in (("king", -1), ("witch", 0.6)):
        with bpy.context.temp_override(window=window()):
            pair[name] = cast.bring_in(bpy, data, name, (x, 0, 0))
    cast.strike(pair["king"], cast.subject_of(pair["king"]).bone_moves(cast.poses(data)["wave"]))
    view()[0].spaces.active.overlay.show_bones = view()[0].spaces.active.overlay.show_extras = False
    yield from show_the_panel((1.45, 0, 0), (0.35, 0, 0.9), 4.6)
    call(bpy.ops.object.select_all, action="DESELECT")
    for name, rig in pair.items():
        region = view()[1]
        spot = location_3d_to_region_2d(region, region.data, Vector((rig.matrix_world.translation.x + 0.09, 0, 1.25)))
        yield from press("LEFTMOUSE", int(region.x + spot.x), int(region.y + spot.y), shift=name == "witch")
    chosen = addon("scene.characters").panel_pair()
    assert [each.name for each in chosen] == ["king rig", "witch rig"]
    call(bpy.ops.srnf.transfer, "INVOKE_DEFAULT", True)
    yield from finish()
    assert all(keys(piece.name) == 2 for piece in chosen[1].pieces)
    yield 1
    shot("characters")
    call(bpy.ops.srnf.remove_result, "EXEC_DEFAULT", True, object="witch rig")
    for what in ("ACTION", "RIG"):
        bpy.context.scene.srnf.transfer.what = what
        call(bpy.ops.srnf.transfer, "INVOKE_DEFAULT", True, what=what, frame_start=1, frame_end=2, overwrite=True)
        yield from finish()
        yield 1
        shot(what.lower())
    assert "witch rig Rig" in bpy.data.objects
    yield from press("Z", ctrl=True)
    assert "witch rig Rig" not in bpy.data.objects
    call(bpy.ops.srnf.morph, "INVOKE_DEFAULT", True, become=True)
    yield from finish()
    bpy.context.scene.frame_set(25)
    yield 1
    shot("become")


def unfolded(shot, name):
    """No script can open a section of a panel, so its contents are drawn in its place."""
    panels = addon("ui.transfer_panel")
    fold = panels.fold
    panels.fold = lambda layout, own, text: layout if own == name else fold(layout, own, text)
    area, sidebar = view("UI")
    area.tag_redraw()
    yield 1
    yield from press("PAGE_DOWN", sidebar.x + 20, sidebar.y + 200)
    yield 1
    shot(name)
    yield from press("PAGE_UP", sidebar.x + 20, sidebar.y + 200)
    panels.fold = fold


def bare_people(shot):
    """Two people with no rig: a morph and its middle, and then a rig, a clip and clothes for one of them."""
    bpy.ops.wm.read_homefile(use_empty=True)
    yield 1
    with bpy.context.temp_override(window=window()):
        pair = [cast.without_rig(bpy, cast.bring_in(bpy, Path("data"), name, (x, 0, 0))) for name, x in _BARE]
        capture = playback.capture(bpy, Path("data", "clips", "walk.bvh"))
    capture.location.y, chosen = 500, bpy.context.scene.srnf
    view()[0].spaces.active.overlay.show_extras = False
    yield from show_the_panel((1.45, 0, 0), (0.35, 0, 0.9), 4.6)
    call(bpy.ops.object.select_all, action="DESELECT")
    for number, (_, x) in enumerate(_BARE):
        spot = location_3d_to_region_2d(region := view()[1], region.data, Vector((x + 0.07, 0, 1.2)))
        yield from press("LEFTMOUSE", int(region.x + spot.x), int(region.y + spot.y), shift=bool(number))
    call(bpy.ops.srnf.morph, "INVOKE_DEFAULT", True, become=True)
    yield from finish()
    bpy.context.scene.frame_set(13)
    yield 1
    shot("middle")
    call(bpy.ops.srnf.remove_result, "EXEC_DEFAULT", True, object=pair[0].name)
    call(bpy.ops.srnf.auto_rig, "INVOKE_DEFAULT", True)
    yield from finish()
    rig, chosen.transfer.what = cast.pieces_of(pair[1])[0].find_armature(), "CLOTHES"
    call(bpy.ops.srnf.tick_piece, name="Dress")
    call(bpy.ops.srnf.transfer, "INVOKE_DEFAULT", True, what="CLOTHES", pieces=[{"name": "Dress"}])
    yield from finish()
    assert next(obj for obj in bpy.data.objects if obj.name.startswith("Dress on")).find_armature() == rig
    yield 1
    shot("clothes")
    chosen.source, chosen.transfer.what = capture, "ACTION"
    call(bpy.ops.srnf.transfer, "INVOKE_DEFAULT", True, what="ACTION", root_motion="IN_PLACE")
    yield from finish()
    assert rig.animation_data.action and chosen.bone_pairings
    yield 1
    shot("clip")
    yield from unfolded(shot, "bone_pairs")
    chosen.transfer.what = "WEIGHTS"
    view()[0].tag_redraw()
    yield 1
    shot("weights")
    chosen.source, chosen.target = pair[1], pair[0]
    call(bpy.ops.srnf.morph, "INVOKE_DEFAULT", True, become=True)
    yield from finish()
    assert bpy.data.objects["Dress Arrival"].find_armature()
    bpy.context.scene.frame_set(25)
    yield 1
    shot("moving")


def melt_and_export(shot):
    """With nothing selected each job says what it needs. A word then melts, and a hound is rigged and exported."""
    bpy.ops.wm.read_homefile(use_empty=True)
    yield 1
    yield from show_the_panel((1.45, 0, 0), (0.6, 0, 0), 4.6)
    shot("empty")
    with bpy.context.temp_override(window=window()):
        words = [add_letters(word) for word in ("CAT", "MOUSE")]
    words[1].location.z = -1
    options = bpy.context.scene.srnf
    options.source, options.target, options.morph.mode = *words, "MELT"
    call(bpy.ops.srnf.morph, "INVOKE_DEFAULT", True, melt=True, frame_end=5)
    yield from finish()
    bpy.context.scene.frame_set(3)
    yield 1
    shot("melt")
    options.source = options.target = None
    hound = add_object("Hound", *characters.character(characters.HOUND), (0, 0, 1))
    call(bpy.ops.srnf.auto_rig, target="Hound")
    home, path = window().scene, Path("hound.glb").resolve()
    call(bpy.ops.srnf.export, target=hound.find_armature().name, filepath=str(path))
    assert window().scene == home and len(bpy.data.scenes) == 1
    path.unlink()
    yield 1


def whole_day(run):
    """Rig a bare guest, dress it, give it clips, edit one, rig it again, morph it, remove all, and restore the clip.

    `run` calls a job, and is a generator like this one.
    """
    data, ops = Path("data"), bpy.ops.srnf
    with bpy.context.temp_override(window=window()):
        hero = cast.without_rig(bpy, cast.imported(bpy, data / "guests" / "people" / "godette.glb"))
        other = cast.imported(bpy, data / "guests" / "people" / "penguin.glb", (-2, 0, 0))
        woman, library = cast.bring_in(bpy, data, "woman", (-4, 0, 0)), playback.library(bpy, data)
    hero.name, library.location.x = "Hero", -6
    clips = [{"name": playback.clip(bpy, name).name} for name in ("Walk_Loop", "Punch_Cross", "Jog_Fwd_Loop")]
    yield from run(ops.auto_rig, target="Hero")
    yield from run(ops.transfer, source=woman.name, target="Hero", what="CLOTHES", pieces=[{"name": "Dress"}])
    yield from run(ops.transfer, source=library.name, target="Hero", what="ACTION", actions=clips)
    rig = bpy.data.objects["Hero Rig"]
    rig.pose.bones["Head"].keyframe_insert("location", frame=99)
    edited = rig.animation_data.action.name
    yield from run(ops.auto_rig, target="Hero")
    assert bpy.data.objects["Dress on Hero"].find_armature() == rig and len(rig.animation_data.nla_tracks) == 3
    yield from run(ops.morph, source="Hero", target=other.name, become=True, frame_end=9)
    yield from run(ops.remove_result, object="Hero")
    assert not any(name in bpy.context.scene.objects for name in ("Hero Rig", "Dress on Hero"))
    path = str(Path("day.blend").resolve())
    bpy.ops.wm.save_as_mainfile(filepath=path)
    bpy.ops.wm.open_mainfile(filepath=path)
    yield "removed"
    yield from run(ops.restore_result, object="Hero", name=edited)
    curves = addon("scene.curves").active_curves(bpy.context.scene.objects["Hero Rig"])
    assert any(point.co.x == 99 for curve in curves for point in curve.keyframe_points)
    Path(path).unlink()


def the_bin(shot):
    def run(operator, **options):
        call(operator, "INVOKE_DEFAULT", True, **options)
        yield from finish()

    bpy.ops.wm.read_homefile(use_empty=True)
    yield 1
    for step in whole_day(run):
        if step == "removed":
            yield 1
            call(bpy.ops.object.select_all, action="DESELECT")
            bpy.data.objects["Hero"].select_set(True)
            yield from show_the_panel((1.45, 0, 3.14), (-0.6, 0, 0.8), 4.6)
            shot("bin")
        else:
            yield step
    yield 1
    shot("restored")


def steps(shot):
    # Blender prints an error in a panel or a handler, and goes on.
    errors = []
    sys.excepthook = lambda *error: (errors.append(error[1]), sys.__excepthook__(*error))
    yield from set_the_stage()
    shot("panel")
    yield from landmarks_and_match(shot)
    yield from progress_escape_and_undo(shot)
    yield from deleting_and_loading()
    yield from melt_and_export(shot)
    bpy.ops.wm.read_homefile(use_empty=True)
    yield 1
    yield from longest_block()
    if Path("data").exists():
        yield from whole_characters(shot)
        yield from bare_people(shot)
        yield from the_bin(shot)
    assert not errors, errors[0]
    print("The window test passed.")


if __name__ == "__main__":  # under blender -b
    for _ in whole_day(lambda operator, **options: [operator(**options)]):
        pass
    print("The whole day passed.")
