"""Blender data in and out: characters, their arrays, keys, curves, materials, armatures and saved pairs."""
