"""A mesh's sphere map and wavelet levels, as keys."""

import bpy
from bpy.props import StringProperty

from ...srnf_core.worker.exchange import Exchange
from .. import keys, objects, options, reading
from ..objects import Object
from .job import Job, Sent, Steps, Task


class SRNF_OT_sphere_map(options.Sphere, Job, bpy.types.Operator):
    """Add shape keys that turn the source into its sphere map and into each wavelet level"""

    bl_idname = "srnf.sphere_map"
    bl_label = "Sphere Map"

    source: StringProperty(
        name="Source", description="The mesh's name; if empty, the panel's source", options={"SKIP_SAVE"}
    )

    def run(self, exchange: Exchange) -> Steps:
        source = _checked(objects.find(self.source, "source"))
        sent = Sent(exchange, "source", source, reading.basis(source))
        yield Task("sphere_map", f"'{source.name}'", {"levels": self.levels})

        writer = keys.KeyWriter(_checked(sent.again()), "sphere", replace=True)
        for number in range(self.levels + 1):
            writer.add(f"Level {number}" if number else "Sphere", sent.offsets(number))
            yield None
        self.tell(writer.notes)


def _checked(source: Object) -> Object:
    objects.check_takes_keys(source)
    keys.check_unlocked(source, keys.ours(source, "sphere"))
    return source


CLASSES = (SRNF_OT_sphere_map,)
