"""A mesh's sphere map and wavelet levels, as keys."""

from bpy.props import StringProperty
from bpy.types import Operator

from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.sphere_map import SphereMapping
from ..scene import characters
from ..scene.keys import our_keys
from ..scene.reading.figures import Layout
from . import options
from .job import Steps, Working, in_the_worker


class SRNF_OT_sphere_map(options.Sphere, Working, Operator):
    """Add shape keys that turn the source into its sphere map and into each wavelet level"""

    bl_idname = "srnf.sphere_map"
    bl_label = "Sphere Map"

    source: StringProperty(
        name="Source", description="The mesh's name; if empty, the panel's source", options={"SKIP_SAVE"}
    )

    def run(self, exchange: Exchange) -> Steps:
        source = characters.find(self.source, "source")
        our_keys.check_writable(source, self.levels + 1, "sphere")
        layout = Layout.of_bases(source)
        shapes = yield from in_the_worker(SphereMapping(layout.figure, self.levels), source)

        source = layout.again()
        our_keys.check_writable(source, self.levels + 1, "sphere")
        writer = our_keys.KeyWriter(source, "sphere", replace=True)
        for number, offsets in enumerate(shapes):
            writer.add(f"Level {number}" if number else "Sphere", layout.moving(offsets))
            yield None
        self.tell(writer.finish())


CLASSES = (SRNF_OT_sphere_map,)
