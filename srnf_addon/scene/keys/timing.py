"""What plays a morph: keyframes over a range, or one slider."""

from typing import NamedTuple

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.morphing.easing import ease, ease_curve, inverse_ease
from ....srnf_core.support.types import Floats
from .. import curves
from ..characters import Character
from ..reading.frames import curve_times
from . import key_animation, our_keys

_MOST_SEGMENTS = 500  # of an eased curve over frames
_SLIDER_SEGMENTS = 48  # of an eased curve over the slider


class Timing(NamedTuple):
    """From 0 to 1, a morph's *progress* runs along its path, and its *time* along the range or the slider."""

    count: int  # type: ignore[assignment]  # of keys
    easing: str
    frames: tuple[int, int] | None  # None for the slider
    each_frame: bool = False  # whether each frame has its own key, with the easing already in its shape

    def on_each_frame(self) -> "Timing":
        """Return the same timing with one key for each frame."""
        assert self.frames
        return self._replace(count=self.frames[1] - self.frames[0], each_frame=True)

    def progress(self) -> Floats:
        """Return the (count + 1,) progress on each frame, for a timing with a key on each."""
        return ease(self.easing, np.linspace(0, 1, self.count + 1))

    def _frames_at(self, times: Floats) -> Floats:
        assert self.frames
        return self.frames[0] + times * (self.frames[1] - self.frames[0])

    def curve_times(self, times: Floats) -> Floats:
        """Return where these times, from 0 to 1, lie on an F-curve."""
        return curve_times(self._frames_at(times))

    def key_frames(self) -> list[float]:
        """Return the frame of the start, and then that on which each key is at 1. A slider has none."""
        if not self.frames:
            return []
        if self.each_frame:
            return list(range(self.frames[0], self.frames[1] + 1))
        peak_times = inverse_ease(self.easing, np.linspace(0, 1, self.count + 1))
        return self._frames_at(peak_times).round(4).tolist()

    def ease_over_time(self, progress: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Turn a curve over the progress into times and values."""
        # Straight segments, one a frame, survive export as they are.
        segments = min(self.frames[1] - self.frames[0], _MOST_SEGMENTS) if self.frames else _SLIDER_SEGMENTS
        return ease_curve(self.easing, progress, values, segments)

    def prepare(self, source: Character) -> None:
        """Give the character its slider, or take away one that an earlier morph left."""
        if self.frames:
            our_keys.remove_idle_slider(source.anchor)
        else:
            our_keys.add_slider(source.anchor)

    def play(self, key: ShapeKey, number: int, slider_owner: Object) -> None:
        """Fade a key in and out in its turn. Key 0 is the start."""
        fade = our_keys.fade(np.linspace(0, 1, self.count + 1), number)
        times, values = fade if self.each_frame else self.ease_over_time(*fade)
        if self.frames:
            key_animation.keyframe(key, self._frames_at(times), values)
        else:
            curves.add_linear_keyframes(
                curves.add_driver(key, "value", slider_owner, our_keys.SLIDER_PATH), times, values
            )
