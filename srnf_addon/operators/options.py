"""The options that both the operators and the panel hold, each defined once."""

from collections.abc import Callable

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, FloatProperty, IntProperty, StringProperty

from ..scene.rna import Declared

_NATURAL = ("polar", "Natural", "Limbs turn and keep their volume")
_STRAIGHT = ("straight", "Straight", "The straight line between square-root normal fields; bent limbs shrink")
_SPHERICAL = ("spherical", "Spherical", "The straight line, solved on a sphere; needs one closed mesh without handles")
AS_KEYS = "POSE", "SHAPE_KEYS", "ANIMATION"
_LAST_FRAME = 1_048_574


class SRNF_PG_name(bpy.types.PropertyGroup):
    """An entry in a list of objects or keys."""


def _defined(kind: Callable[..., Declared], name: str, description: str, **more: object) -> Declared:
    """Operators must not remember values: each call in a script stands alone."""
    return kind(name=name, description=description, options={"SKIP_SAVE"}, **more)


class Objects:
    source: _defined(StringProperty, "Source", "A mesh, armature, empty or collection; if empty, the panel's")
    target: _defined(StringProperty, "Target", "A mesh, armature, empty or collection; if empty, the panel's")


class Fit:
    fit: _defined(
        EnumProperty,
        "Fit",
        "How the two belong together",
        items=[
            ("AUTO", "Automatic", "Choose from the shapes"),
            ("WHOLE", "Whole", "All of one goes to all of the other, wherever they stand"),
            ("PART", "Part", "One is a piece of the other's kind, such as a head, anywhere and at any size"),
            ("IN_PLACE", "In Place", "One lies on the other as they stand: clothes, lashes or a copy"),
        ],
    )


class Method(Fit):
    method: _defined(EnumProperty, "Method", "How shapes in between are found", items=[_NATURAL, _STRAIGHT, _SPHERICAL])


class Morph(Method):
    steps: _defined(
        IntProperty, "Steps", "Shape keys to each target; more follow the curve closer", default=8, min=1, max=1000
    )
    frame_start: _defined(
        IntProperty, "Start", "The frame where the morph begins", default=1, min=-_LAST_FRAME, max=_LAST_FRAME
    )
    frame_end: _defined(
        IntProperty, "End", "The frame where the morph ends", default=25, min=-_LAST_FRAME, max=_LAST_FRAME
    )
    control: _defined(
        EnumProperty,
        "Control",
        "What plays the morph",
        items=[
            ("KEYFRAMES", "Keyframes", "Play over a frame range"),
            ("SLIDER", "Slider", "Follow one slider from 0 to 1"),
        ],
    )
    easing: _defined(
        EnumProperty,
        "Easing",
        "The pace of the morph",
        items=[
            ("LINEAR", "Linear", "An even pace"),
            ("EASE_IN", "Ease In", "Start slowly"),
            ("EASE_OUT", "Ease Out", "End slowly"),
            ("EASE_IN_OUT", "Ease In and Out", "Start and end slowly"),
        ],
    )
    moving: _defined(BoolProperty, "Moving", "A character that plays a clip goes on moving", default=True)
    keep_size: _defined(BoolProperty, "Keep Size", "End at the source's size, not the target's")
    shape_key: _defined(StringProperty, "Along Key", "Morph along this key of the source, in place of a target")
    via: _defined(CollectionProperty, "Through", "Objects to pass through before the target", type=SRNF_PG_name)


class Become:
    become: _defined(BoolProperty, "Become", "End as the target itself, with its own detail and materials")


class Influences:
    influences: _defined(IntProperty, "Bones a Vertex", "The most bones that move one vertex", default=4, min=1, max=8)


class AutoRig(Influences):
    target: _defined(StringProperty, "Target", "A mesh, armature, empty or collection; if empty, the panel's")
    overwrite: _defined(BoolProperty, "Overwrite", "Send the character's own rig to the bin")
    keep_bones: _defined(BoolProperty, "Keep Bones", "Make only new weights, for the bones as they are now")


class Transfer(Method, Influences):
    what: _defined(
        EnumProperty,
        "Transfer",
        "What to carry over",
        items=[
            ("POSE", "Pose", "The source as it stands now, as one shape key"),
            ("SHAPE_KEYS", "Keys", "The source's shape keys"),
            ("ANIMATION", "Animation", "A range of frames, as keyframed shape keys"),
            ("RIG", "Rig", "The source's armature, with weights and actions, fitted inside the target"),
            ("ACTION", "Action", "A range of frames, as an action on the target's own bones"),
            ("CLOTHES", "Clothes", "Copies of the source's garments, fitted onto the target"),
            ("WEIGHTS", "Weights", "Bind a garment that already fits the source to the source's rig"),
        ],
    )
    pieces: _defined(CollectionProperty, "Clothes", "The source's pieces to put on the target", type=SRNF_PG_name)
    ease: _defined(
        FloatProperty,
        "Looseness",
        "Add to the gap between cloth and skin, in percent of the height",
        min=-5,
        max=10,
        soft_min=-1,
        soft_max=2,
        step=10,
    )
    strength: _defined(
        FloatProperty, "Strength", "How much of the motion arrives", default=1, min=-10, max=10, soft_min=0, soft_max=2
    )
    align_rest: _defined(
        BoolProperty, "Align Rest Poses", "First bring the limbs of the two rest poses together", default=True
    )
    mask: _defined(StringProperty, "Mask", "A vertex group of the target that scales the effect")
    pin: _defined(StringProperty, "Pin", "A vertex group of the target that stays put")
    to_selected: _defined(BoolProperty, "To All Selected", "Every selected character but the source is a target")
    key_names: _defined(CollectionProperty, "Keys", "The keys to carry over; all if empty", type=SRNF_PG_name)
    overwrite: _defined(
        BoolProperty, "Overwrite", "Send the target's own keys of the same names, or its own rig, to the bin"
    )
    all_actions: _defined(BoolProperty, "All Actions", "Copy the source's other actions too")
    actions: _defined(
        CollectionProperty, "Actions", "The source's actions to carry over, each whole", type=SRNF_PG_name
    )
    clip_range: _defined(BoolProperty, "Clip's Range", "Use the frames of the clip that the source plays", default=True)
    contacts: _defined(
        BoolProperty, "Contacts", "Keep a person's hands on what they touch, and out of the body", default=True
    )
    root_motion: _defined(
        EnumProperty,
        "Travel",
        "Which bone carries the travel",
        items=[
            ("AS_SOURCE", "As on the Source", "The root if the source's root travels, and otherwise the hips"),
            ("ROOT", "Root", "The root bone, as game engines expect"),
            ("HIPS", "Hips", "The hips, while the root stays"),
            ("IN_PLACE", "In Place", "The character stays on the spot"),
        ],
    )
    sliders: _defined(
        EnumProperty,
        "Sliders",
        "What moves the new keys",
        items=[
            ("AUTO", "Automatic", "Copy the animation to what the source wears, and only the values to others", 3),
            ("VALUES", "Copy Values", "Set them as the source's are now", 0),
            ("ANIMATION", "Copy Animation", "Copy keyframes and drivers too", 1),
            ("LINK", "Follow Source", "Drive them by the source's sliders", 2),
        ],
        default="AUTO",
    )
    frame_start: _defined(
        IntProperty, "Start", "The first frame; if unset, the clip's", default=1, min=-_LAST_FRAME, max=_LAST_FRAME
    )
    frame_end: _defined(
        IntProperty, "End", "The last frame; if unset, the clip's", default=25, min=-_LAST_FRAME, max=_LAST_FRAME
    )
    frame_step: _defined(IntProperty, "Step", "Frames from one key to the next", default=1, min=1)


class Group:
    collection: _defined(StringProperty, "Collection", "Use this collection's characters; if empty, the selected ones")
    method: _defined(EnumProperty, "Method", "How shapes are averaged", items=[_NATURAL, _STRAIGHT])


class Modes:
    modes: _defined(IntProperty, "Modes", "How many sliders to make, at most", default=5, min=1, max=100)


class Variations:
    count: _defined(IntProperty, "Count", "How many variations to make", default=5, min=1, max=1000)
    seed: _defined(IntProperty, "Seed", "Each seed gives other variations", min=0)
    spread: _defined(FloatProperty, "Spread", "The most standard deviations along a mode", default=2, min=0.01, max=5)


class Sphere:
    levels: _defined(IntProperty, "Levels", "Wavelet levels, from coarse to fine", default=4, min=1, max=5)


class Mirror:
    mirror: _defined(BoolProperty, "Mirror", "Add each pair on the other side too, across each mesh's own X")
