"""The options that both the operators and the panel hold, each defined once."""

from collections.abc import Callable

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, FloatProperty, IntProperty, StringProperty

from ...srnf_core.support.limits import MIN_FINENESS
from ..scene.rna import Declared

_NATURAL = ("polar", "Natural", "Limbs turn and keep their volume")
_STRAIGHT = ("straight", "Straight", "The straight line between square-root normal fields; bent limbs shrink")
_SPHERICAL = ("spherical", "Spherical", "The straight line, solved on a sphere; needs one closed mesh without handles")
AS_KEYS = "POSE", "SHAPE_KEYS", "ANIMATION"  # the kinds of transfer that write shape keys
_LAST_FRAME = 1_048_574  # Blender's limit


class SRNF_PG_name(bpy.types.PropertyGroup):
    """An entry in a list of objects or keys."""


def _option(property_type: Callable[..., Declared], name: str, description: str, **arguments: object) -> Declared:
    """Declare a property that an operator does not remember, so that each call in a script stands alone."""
    return property_type(name=name, description=description, options={"SKIP_SAVE"}, **arguments)


class Objects:
    """The names of a job's two characters."""

    source: _option(StringProperty, "Source", "A mesh, armature, empty or collection; if empty, the panel's")
    target: _option(StringProperty, "Target", "A mesh, armature, empty or collection; if empty, the panel's")


class Fit:
    """The kind of match."""

    fit: _option(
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
    """The kind of match, and the solver for shapes."""

    method: _option(EnumProperty, "Method", "How shapes in between are found", items=[_NATURAL, _STRAIGHT, _SPHERICAL])


class Morph(Method):
    """The options of Morph."""

    steps: _option(
        IntProperty, "Steps", "Shape keys to each target; more follow the curve closer", default=8, min=1, max=1000
    )
    frame_start: _option(
        IntProperty, "Start", "The frame where the morph begins", default=1, min=-_LAST_FRAME, max=_LAST_FRAME
    )
    frame_end: _option(
        IntProperty, "End", "The frame where the morph ends", default=25, min=-_LAST_FRAME, max=_LAST_FRAME
    )
    control: _option(
        EnumProperty,
        "Control",
        "What plays the morph",
        items=[
            ("KEYFRAMES", "Keyframes", "Play over a frame range"),
            ("SLIDER", "Slider", "Follow one slider from 0 to 1"),
        ],
    )
    easing: _option(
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
    moving: _option(BoolProperty, "Moving", "A character that plays a clip goes on moving", default=True)
    keep_size: _option(BoolProperty, "Keep Size", "End at the source's size, not the target's")
    shape_key: _option(StringProperty, "Along Key", "Morph along this key of the source, in place of a target")
    via: _option(CollectionProperty, "Through", "Objects to pass through before the target", type=SRNF_PG_name)
    sweep: _option(StringProperty, "Sweep From", "An object at which the change begins, to spread through the body")
    sweep_width: _option(
        FloatProperty, "Width", "Of the sweep's front, as a share of its whole way", default=0.3, min=0.05, max=2
    )
    raggedness: _option(
        FloatProperty, "Raggedness", "Of the sweep's front", default=0.3, min=0, max=1, subtype="FACTOR"
    )
    fineness: _option(
        IntProperty,
        "Fineness",
        "Of a melt: each frame has about the square of this in vertices",
        default=140,
        min=MIN_FINENESS,
        soft_max=400,
    )


class Outcome:
    """The operator's switches for Become and Melt, which the panel shows as modes."""

    become: _option(BoolProperty, "Become", "End as the target itself, with its own detail and materials")
    melt: _option(BoolProperty, "Melt", "End as the target too, through one solid whose holes close and open")


class Influences:
    """The limit on skin weights, for the jobs that write them."""

    influences: _option(IntProperty, "Bones a Vertex", "The most bones that move one vertex", default=4, min=1, max=8)


class AutoRig(Influences):
    """The options of Auto Rig."""

    target: _option(StringProperty, "Target", "A mesh, armature, empty or collection; if empty, the panel's")
    kind: _option(
        EnumProperty,
        "Kind",
        "What the character is",
        items=[
            ("AUTO", "Automatic", "Tell from the shape"),
            ("PERSON", "Person", "The standard skeleton of a person, with Mixamo's names"),
            ("QUADRUPED", "Four-Legged", "The standard skeleton of a four-legged animal"),
            ("BIRD", "Bird", "The standard skeleton of a bird"),
            ("CREATURE", "Creature", "A chain of bones along each limb, however many there are"),
        ],
    )
    overwrite: _option(BoolProperty, "Overwrite", "Send the character's own rig to the bin")
    keep_bones: _option(BoolProperty, "Keep Bones", "Make only new weights, for the bones as they are now")


class Transfer(Method, Influences):
    """The options of every kind of transfer."""

    what: _option(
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
    pieces: _option(CollectionProperty, "Clothes", "The source's pieces to put on the target", type=SRNF_PG_name)
    replaces: _option(
        CollectionProperty,
        "Replaces",
        "The target's pieces that give way to the clothes, and are hidden",
        type=SRNF_PG_name,
    )
    mask_skin: _option(BoolProperty, "Mask Skin", "Hide the skin that the clothes cover, with a Mask modifier")
    ease: _option(
        FloatProperty,
        "Looseness",
        "Add to the gap between cloth and skin, in percent of the height",
        min=-5,
        max=10,
        soft_min=-1,
        soft_max=2,
        step=10,
    )
    strength: _option(
        FloatProperty, "Strength", "How much of the motion arrives", default=1, min=-10, max=10, soft_min=0, soft_max=2
    )
    align_rest: _option(
        BoolProperty, "Align Rest Poses", "First bring the limbs of the two rest poses together", default=True
    )
    mask: _option(StringProperty, "Mask", "A vertex group of the target that scales the effect")
    pin: _option(StringProperty, "Pin", "A vertex group of the target that stays put")
    to_selected: _option(BoolProperty, "To All Selected", "Every selected character but the source is a target")
    key_names: _option(CollectionProperty, "Keys", "The keys to carry over; all if empty", type=SRNF_PG_name)
    overwrite: _option(
        BoolProperty, "Overwrite", "Send the target's own keys of the same names, or its own rig, to the bin"
    )
    all_actions: _option(BoolProperty, "All Actions", "Copy the source's other actions too")
    actions: _option(CollectionProperty, "Actions", "The source's actions to carry over, each whole", type=SRNF_PG_name)
    clip_range: _option(BoolProperty, "Clip's Range", "Use the frames of the clip that the source plays", default=True)
    contacts: _option(
        BoolProperty,
        "Contacts",
        "Bend the body to touch what the source touches, with the arms outside it",
        default=True,
    )
    springs: _option(BoolProperty, "Springs", "Hair, tails, ears, skirts and capes follow through")
    stiffness: _option(FloatProperty, "Stiffness", "Of the springs", default=0.5, min=0, max=1, subtype="FACTOR")
    root_motion: _option(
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
    sliders: _option(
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
    frame_start: _option(
        IntProperty, "Start", "The first frame; if unset, the clip's", default=1, min=-_LAST_FRAME, max=_LAST_FRAME
    )
    frame_end: _option(
        IntProperty, "End", "The last frame; if unset, the clip's", default=25, min=-_LAST_FRAME, max=_LAST_FRAME
    )
    frame_step: _option(IntProperty, "Step", "Frames from one key to the next", default=1, min=1)


class Wrap:
    """The options of Wrap."""

    mask: _option(StringProperty, "Mask", "A vertex group of the template that is not drawn to the scan")
    texture_size: _option(
        IntProperty, "Texture Size", "The width of the baked images; 0 bakes none", default=2048, min=0, max=8192
    )
    show_distance: _option(BoolProperty, "Show Distance", "Paint the result from blue on the scan to red off it")
    to_selected: _option(BoolProperty, "To All Selected", "Every selected character but the template is a scan")
    as_keys: _option(BoolProperty, "As Shape Keys", "The other scans are the target's expressions, and become keys")


class Export:
    """The options of Export."""

    target: _option(StringProperty, "Target", "A mesh, armature, empty or collection; if empty, the panel's")
    names: _option(
        EnumProperty,
        "Bone Names",
        "What a person's bones are called in the file",
        items=[
            ("AS_IS", "As They Are", "The rig's own names"),
            ("MIXAMO", "Mixamo", "Mixamo's names, axes and T pose, so that its clips play; Unity maps these too"),
            ("UNREAL", "Unreal", "The names of Unreal's mannequin"),
            ("GODOT", "Godot and Unity", "The names of Godot's humanoid profile, which Unity maps too"),
        ],
    )


class Group:
    """The options that all jobs on several characters share."""

    collection: _option(StringProperty, "Collection", "Use this collection's characters; if empty, the selected ones")
    method: _option(EnumProperty, "Method", "How shapes are averaged", items=[_NATURAL, _STRAIGHT])


class Modes:
    """The options of Modes."""

    modes: _option(IntProperty, "Modes", "How many sliders to make, at most", default=5, min=1, max=100)


class Variations:
    """The options of Random Variations."""

    count: _option(IntProperty, "Count", "How many variations to make", default=5, min=1, max=1000)
    seed: _option(IntProperty, "Seed", "Each seed gives other variations", min=0)
    spread: _option(FloatProperty, "Spread", "The most standard deviations along a mode", default=2, min=0.01, max=5)


class Sphere:
    """The options of Sphere Map."""

    levels: _option(IntProperty, "Levels", "Wavelet levels, from coarse to fine", default=4, min=1, max=5)


class Mirror:
    """The option of adding landmarks on both sides."""

    mirror: _option(BoolProperty, "Mirror", "Add each pair on the other side too, across each mesh's own X")
