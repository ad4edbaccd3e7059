"""A mesh's sphere map and wavelet levels, as keys."""

from bpy.props import StringProperty
from bpy.types import Operator

from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.sphere_map import SphereMapping
from ..scene import characters
from ..scene.keys import our_keys
from ..scene.reading.figures import Layout
from ..scene.results.batch import Batch
from ..scene.results.listing import results_on
from . import options
from .job import JobOperator, Steps, run_in_worker


class SRNF_OT_sphere_map(options.Sphere, JobOperator, Operator):
    """Add shape keys that turn the source into its sphere map and into each wavelet level"""

    bl_idname = "srnf.sphere_map"
    bl_label = "Sphere Map"

    source: StringProperty(
        name="Source", description="The mesh's name; if empty, the panel's source", options={"SKIP_SAVE"}
    )

    def run(self, exchange: Exchange) -> Steps:
        source = characters.find(self.source, "source").body
        key_count = self.levels + 1
        our_keys.check_writable(source, key_count)
        layout = Layout.of_bases(source)
        shapes = yield from run_in_worker(SphereMapping(layout.figure, self.levels), source)

        source = layout.again()
        our_keys.check_writable(source, key_count)
        batch = Batch(source.name)
        batch.take_off(results_on(source.root).only("sphere"))
        self.report_batch(batch)
        writer = our_keys.KeyWriter(source, "sphere")
        for level, offsets in enumerate(shapes):
            writer.add(f"Level {level}" if level else "Sphere", layout.moving(offsets))
            yield None
        self.report_warnings(writer.finish(animated=False))


CLASSES = (SRNF_OT_sphere_map,)
