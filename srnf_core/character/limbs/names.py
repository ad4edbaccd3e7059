"""What the names of bones say, where they say anything. They are evidence, and nothing depends on them alone."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from .graph import Role

FINGERS = "thumb", "index", "middle", "ring", "pinky"
_FINGER_WORDS = {
    "thumb": 0,
    "index": 1,
    "pointer": 1,
    "middle": 2,
    "mid": 2,
    "ring": 3,
    "pinky": 4,
    "pinkie": 4,
    "little": 4,
}
_ROLE_WORDS: dict[Role, str] = {
    "spine": "head neck spine skull",
    "tail": "tail abdomen",
    "leg": "leg upleg upperleg lowerleg frontleg backleg foreleg hindleg thigh calf shin knee ankle foot hoof paw",
    "arm": "arm upperarm lowerarm forearm elbow wrist hand",
    "wing": "wing",
    "fin": "fin flipper",
    "ear": "ear",
    "hair": "hair ponytail braid bang skirt dress cape cloak coat ribbon scarf",
    "jaw": "jaw mouth",
}
_SEGMENT_WORDS = (
    {"arm", "upperarm", "uparm", "thigh", "upleg", "upperleg"},
    {"forearm", "lowerarm", "lowarm", "elbow", "calf", "shin", "knee", "lowerleg", "lowleg"},
    {"hand", "wrist", "foot", "ankle"},
)
_HELPER_WORDS = {"twist", "roll", "pole", "target", "finger", "end"}
_ROLES = {word: role for role, words in _ROLE_WORDS.items() for word in words.split()}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


def words_in(name: str) -> list[str]:
    """Split a name such as "mixamorig:LeftHandIndex1" into words in lower case."""
    return [word.lower() for word in _WORD.findall(name)]


def named_role(names: Iterable[str]) -> Role | None:
    """Return the role that most of a chain's bones are named for, if any. In "TailWing" the first word counts."""
    votes = Counter(next((_ROLES[word] for word in words_in(name) if word in _ROLES), None) for name in names)
    del votes[None]
    return votes.most_common(1)[0][0] if votes else None


def named_finger(names: Iterable[str]) -> int | None:
    """Return which finger a chain's bones are named for, from 0 for the thumb to 4, if they all agree."""
    found = {_FINGER_WORDS[word] for name in names for word in words_in(name) if word in _FINGER_WORDS}
    return found.pop() if len(found) == 1 else None


def named_segment(name: str) -> int | None:
    """Return 0, 1 or 2 if this is the name of the upper, the lower or the end bone of a person's limb."""
    words = words_in(name)
    if _HELPER_WORDS.intersection(words) or _FINGER_WORDS.keys() & words:
        return None
    joined = {first + second for first, second in pairwise(words)}
    for candidates in (joined, set(words)):
        if found := [number for number, known in enumerate(_SEGMENT_WORDS) if candidates & known]:
            return found[-1]
    return None


def named_side(name: str) -> int:
    """Return 1 if a bone is named for the left, −1 for the right, and otherwise 0."""
    words = set(words_in(name))
    return bool(words & {"l", "left"}) - bool(words & {"r", "right"})


def is_named_head(name: str) -> bool:
    """Return whether this is the name of a head."""
    return "head" in words_in(name)
