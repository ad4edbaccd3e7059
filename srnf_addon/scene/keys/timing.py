"""What plays a morph: keyframes over a range, or one slider."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.support.types import Floats
from .. import curves
from ..characters import Character
from ..reading.frames import curve_times
from . import key_animation, our_keys

_EASINGS: dict[str, Callable[[Floats], Floats]] = {
    "LINEAR": lambda t: t,
    "EASE_IN": lambda t: t**2,
    "EASE_OUT": lambda t: t * (2 - t),
    "EASE_IN_OUT": lambda t: t**2 * (3 - 2 * t),
}


class Timing(NamedTuple):
    """From 0 to 1, a morph's *progress* runs along its path, and its *time* along the range or the slider."""

    count: int  # type: ignore[assignment]  # of keys
    easing: str
    frames: tuple[int, int] | None  # None for the slider
    each_frame: bool = False  # whether each frame has its own key, with the easing already in its shape

    def on_each_frame(self) -> "Timing":
        assert self.frames
        return self._replace(count=self.frames[1] - self.frames[0], each_frame=True)

    def progress(self) -> Floats:
        """On each frame."""
        return _EASINGS[self.easing](np.linspace(0, 1, self.count + 1))

    def frames_at(self, times: Floats) -> Floats:
        assert self.frames
        return self.frames[0] + times * (self.frames[1] - self.frames[0])

    def curve_times(self, times: Floats) -> Floats:
        return curve_times(self.frames_at(times))

    def key_frames(self) -> list[float]:
        """The frame of the start, and then that on which each key is at 1."""
        if self.frames and self.each_frame:
            return list(range(self.frames[0], self.frames[1] + 1))
        times = np.linspace(0, 1, 1001)
        peaks = np.interp(np.linspace(0, 1, self.count + 1), _EASINGS[self.easing](times), times)
        return self.frames_at(peaks).round(4).tolist() if self.frames else []

    def eased(self, progress: Floats, values: Floats) -> tuple[Floats, Floats]:
        """A curve over the progress, as one over the time."""
        if self.easing == "LINEAR":
            return progress, values
        # Straight pieces, one a frame, survive export as they are.
        times = np.linspace(0, 1, (min(self.frames[1] - self.frames[0], 500) if self.frames else 48) + 1)
        eased = _EASINGS[self.easing](times)
        first, last = np.searchsorted(eased, progress[0], "right") - 1, np.searchsorted(eased, progress[-1])
        return times[first : last + 1], np.interp(eased[first : last + 1], progress, values)

    def prepare(self, source: Character) -> None:
        """Gives the character its slider, or takes away one that an earlier morph left."""
        if self.frames:
            our_keys.remove_idle_slider(source.anchor)
        else:
            our_keys.add_slider(source.anchor)

    def play(self, key: ShapeKey, number: int, holder: Object) -> None:
        """Fade a key in and out in its turn. Key 0 is the start."""
        fade = our_keys.fade(np.linspace(0, 1, self.count + 1), number)
        times, values = fade if self.each_frame else self.eased(*fade)
        if self.frames:
            key_animation.keyframe(key, self.frames_at(times), values)
        else:
            curves.draw(curves.drive(key, "value", holder, our_keys.SLIDER_PATH), times, values)
