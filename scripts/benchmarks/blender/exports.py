"""Every cast member and guest, exported and read by Khronos's validator and three.js."""

from argparse import Namespace
from typing import Any

from kit import cast
from kit.blender import readers

from ..common import in_blender, show, summary, timed

_OWN_CLIPS = 2  # that each character keeps


def _export(bpy: Any, options: Namespace, name: str) -> tuple[bool, float, float]:
    """Whether both files hold what they should, the worst joint error, and the seconds for the glTF."""
    bpy.ops.wm.read_homefile(use_empty=True)
    rig = cast.bring_in(bpy, options.data, name, (2, 1, 0))
    tracks = list(rig.animation_data.nla_tracks) if rig.animation_data else []
    clips = {track.name: track.strips[0].action for track in tracks[:_OWN_CLIPS]}
    for block in (*bpy.data.objects, *bpy.data.shape_keys):
        for track in list(block.animation_data.nla_tracks) if block.animation_data else ():
            block.animation_data.action = None
            if track.name not in clips:
                block.animation_data.nla_tracks.remove(track)
    bpy.data.batch_remove([action for action in bpy.data.actions if not action.users])

    is_right, errors, seconds = True, [0.0], []
    for suffix in (".glb", ".fbx"):
        path = (options.out / f"export{suffix}").resolve()
        seconds.append(timed(bpy.ops.srnf.export, target=rig.name, filepath=str(path))[1])
        found = readers.read(path)
        if (
            found["errors"]
            or found.get("skins", 1) != 1
            or found["parents"].count(-1) != 1
            or set(found["clips"]) != set(clips)
        ):
            is_right = False
            show(
                f"  {name}{suffix}",
                f"{set(found['errors'])}, {found['parents'].count(-1)} roots, {list(found['clips'])}",
            )
            continue
        names = {bone: bone for bone in found["bones"][1:] if bone in rig.pose.bones}
        errors += [readers.joint_error(bpy, rig, action, found, clip, names) for clip, action in clips.items()]
    if max(errors) > 0.1:
        show(f"  {name}", f"joint error {max(errors):.2f}%")
    return is_right, max(errors), seconds[0]


@in_blender
def run(bpy: Any, options: Namespace) -> None:
    paths = [path for folder in ("cast", "guests") for path in sorted((options.data / folder).glob("*/*.glb"))]
    names = [path.stem for path in paths if b'"skins"' in path.read_bytes()]
    right, errors, seconds = zip(*(_export(bpy, options, name) for name in names), strict=True)
    show("no error, one skin, one root and their own clips", f"{sum(right)} of {len(names)}")
    show("joint error in three.js, in % of the height", f"{max(errors):.4f} at worst")
    show("seconds", summary(seconds))
