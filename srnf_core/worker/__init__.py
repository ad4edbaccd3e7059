"""The process that does the work of the Blender add-on. Private."""
