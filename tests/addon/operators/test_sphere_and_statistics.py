import bpy
import numpy as np
import pytest

from blender_tools import key, key_names, offsets, select
from kit.blender.staging import add_object, coordinates, shown


def test_sphere_map_and_levels(hound):
    bpy.ops.srnf.sphere_map(source="Hound", levels=3)
    sphere = coordinates(key(hound, "Sphere").data)
    radii = np.linalg.norm(sphere - (sphere.max(axis=0) + sphere.min(axis=0)) / 2, axis=1)
    assert radii.std() < 0.01 * radii.mean()
    sizes = [np.linalg.norm(offsets(hound, name), axis=1).mean() for name in key_names(hound)[1:]]
    assert len(sizes) == 4 and sizes == sorted(sizes, reverse=True) and sizes[-1] < 0.02


@pytest.mark.slow
def test_the_spherical_method(keyed, twin):
    bpy.ops.srnf.morph(source="Twin", target="Hound", steps=2, method="spherical")
    assert np.ptp(shown(twin, 13)[:, 0]) == pytest.approx(1.1 * np.ptp(shown(keyed)[:, 0]), rel=0.04)
    bpy.ops.srnf.transfer(
        source="Hound", target="Twin", what="SHAPE_KEYS", key_names=[{"name": "Wave"}], method="spherical"
    )
    assert np.linalg.norm(offsets(twin, "Wave") - offsets(keyed, "Wave")) < 0.3 * np.linalg.norm(offsets(keyed, "Wave"))
    bpy.ops.mesh.primitive_torus_add()
    with pytest.raises(RuntimeError, match="'Torus' has genus 1"):
        bpy.ops.srnf.sphere_map(source="Torus")


@pytest.fixture
def litter(hound_arrays):
    collection = bpy.data.collections.new("Litter")
    for number, width in enumerate((1, 1.2, 1.4)):
        collection.objects.link(
            add_object(f"Pup {number}", hound_arrays[0] * [width, 1, 1], hound_arrays[1], (2 * number, 0, 0))
        )
    select(*list(collection.objects)[::-1])
    return lambda name: np.ptp(shown(bpy.data.objects[name])[:, 0]) / np.ptp(hound_arrays[0][:, 0])


def test_mean_and_blend(litter):
    bpy.ops.srnf.mean_shape()
    bpy.ops.srnf.blend(shares=[{"name": "Pup 0", "weight": 3}, {"name": "Pup 2", "weight": 1}])
    bpy.data.objects["Pup 0"].srnf_weight = 0
    bpy.ops.srnf.blend(collection="Litter")
    assert [litter(name) for name in ("Mean Shape", "Blend", "Blend.001")] == pytest.approx([1.2, 1.1, 1.3], abs=0.02)
    assert shown(bpy.data.objects["Mean Shape"], world=True)[:, 0].min() > 4.4


def test_modes_and_variations(litter):
    bpy.ops.srnf.modes(collection="Litter", modes=1)
    key(bpy.data.objects["Modes"], "Mode 1").value = -1
    assert abs(litter("Modes") - 1.2) == pytest.approx(0.2, abs=0.02)
    bpy.ops.srnf.random_variations(count=4, seed=1, spread=1)
    widths = [litter(f"Variation {number}") for number in range(1, 5)]
    assert 0.98 < min(widths) < max(widths) - 0.05 < 1.37


@pytest.mark.slow
def test_other_topologies_and_too_few(hound, bear):
    select(hound)
    with pytest.raises(RuntimeError, match="at least 2"):
        bpy.ops.srnf.mean_shape()
    select(bear, hound)
    bpy.ops.srnf.mean_shape()
    mean = shown(bpy.data.objects["Mean Shape"])
    assert len(mean) == len(hound.data.vertices) and np.ptp(shown(hound)[:, 0]) < np.ptp(mean[:, 0]) < np.ptp(
        shown(bear)[:, 0]
    )
