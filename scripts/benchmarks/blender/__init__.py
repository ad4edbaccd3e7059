"""The sections that run the add-on in Blender."""
