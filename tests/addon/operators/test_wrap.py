"""Wrap: a copy of a template in a scan's shape and colours."""

import bpy
import numpy as np
import pytest

from blender_tools import in_the_bin, key_names, offsets, reopen, select
from fingerprint import fingerprint
from kit import measures
from kit.blender.staging import add_key, add_object, coordinates, polygons, shown
from kit.scans import scan_of
from srnf_core import Mesh

STOUTER = np.array([2.4, 2, 1.9])


def add_scan(name, points, faces, place):
    mesh = scan_of(points, Mesh(points, faces).faces, 4000, 1e-3)
    return add_object(name, mesh.vertices, mesh.faces, place), mesh


@pytest.fixture
def scan(hound_arrays):
    """Twice the hound's size, red above and blue below."""
    obj, mesh = add_scan("Scan", hound_arrays[0] * STOUTER, hound_arrays[1], (5, 0, 0))
    is_above = mesh.vertices[:, 2] > np.median(mesh.vertices[:, 2])
    colours = np.where(is_above[:, None], [1.0, 0, 0, 1], [0, 0, 1, 1])
    obj.data.color_attributes.new("Colour", "FLOAT_COLOR", "POINT").data.foreach_set("color", colours.ravel())
    return obj


def unwrap(obj, tile):
    select(obj)
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.uv.smart_project(island_margin=0.02)
    bpy.ops.object.mode_set(mode="OBJECT")
    for corner in obj.data.uv_layers[0].uv:
        corner.vector.x += tile


@pytest.mark.parametrize("tile", [0, 1])
def test_the_copy_has_the_scans_shape_and_colours_in_packed_images(hound, hound_arrays, scan, tile, tmp_path):
    unwrap(hound, tile)
    add_key(hound, "Lift", hound_arrays[0] + [0, 0, 0.1])
    bpy.ops.srnf.wrap(source="Hound", target="Scan", texture_size=128)
    reopen(tmp_path / "wrapped.blend")
    copy = bpy.data.objects["Hound on Scan"]
    points = shown(copy, world=True)
    assert polygons(copy) == polygons(bpy.data.objects["Hound"]) and len(bpy.data.scenes) == 1
    assert np.linalg.norm(points - [5, 0, 0] - hound_arrays[0] * STOUTER, axis=1).mean() < 0.04
    assert (offsets(copy, "Lift") * copy.scale[0]).mean(axis=0)[2] == pytest.approx(0.2, abs=0.03)

    colour, normal = (bpy.data.images[f"Hound on Scan {name}"] for name in ("Colour", "Normal"))
    assert colour.packed_file and normal.packed_file
    column, row = (np.array([corner.vector for corner in copy.data.uv_layers[0].uv]) % 1 * 128).astype(int).T
    heights = points[[loop.vertex_index for loop in copy.data.loops], 2]
    baked, normals = (np.reshape(image.pixels[:], (128, 128, 4))[row, column] for image in (colour, normal))
    assert (
        baked[heights > np.quantile(heights, 0.7), 0].mean()
        > 0.9
        > 0.1
        > baked[heights < np.quantile(heights, 0.3), 0].mean()
    )
    assert np.median(normals[:, 2]) > 0.9


def test_a_rig_is_fitted_a_rerun_replaces_the_copy_and_the_two_are_untouched(hound, rigged, scan):
    before = fingerprint()
    for _ in range(2):
        bpy.ops.srnf.wrap(source=rigged.name, target="Scan", texture_size=0, show_distance=True)
    copy = bpy.data.objects["Hound on Scan"]
    rig = copy.find_armature()
    assert rig != rigged and copy.parent == rig and copy.vertex_groups.keys() == hound.vertex_groups.keys()
    joints, fitted = (
        np.array([obj.matrix_world @ bone.head_local for bone in obj.data.bones]) for obj in (rigged, rig)
    )
    assert np.linalg.norm(fitted - [5, 0, 0] - joints * STOUTER, axis=1).max() < 0.08
    distances = measures.surface_distances(shown(copy, world=True), shown(scan, world=True), np.array(polygons(scan)))
    assert np.median(distances) < 2e-3 and len(copy.data.color_attributes) == 1
    assert len(in_the_bin()) == 1
    bpy.ops.srnf.remove_result(object=rig.name)
    bpy.ops.srnf.empty_bin()
    assert fingerprint() == before


@pytest.mark.slow
@pytest.mark.parametrize("as_keys", [False, True])
def test_several_scans_each_get_a_copy_or_a_key(hound, hound_arrays, poses, scan, as_keys):
    waving, _ = add_scan("Waving", poses["Wave"] * STOUTER, hound_arrays[1], (10, 0, 0))
    select(waving, scan)
    bpy.ops.srnf.wrap(source="Hound", target="Scan", to_selected=True, as_keys=as_keys, texture_size=0)
    copy = bpy.data.objects["Hound on Scan"]
    assert ("Hound on Waving" in bpy.data.objects) != as_keys
    if as_keys:
        expected = (poses["Wave"] - coordinates(hound.data.vertices)) * STOUTER
        assert key_names(copy) == ["Basis", "Waving"]
        assert np.linalg.norm(offsets(copy, "Waving") * copy.scale[0] - expected, axis=1).mean() < 0.045
