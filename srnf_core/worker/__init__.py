"""The process that does the work of the Blender add-on. Private.

Blender's process imports `exchange`, `job` and `jobs` to build its requests, so those load numpy alone.
Each job imports the mathematics inside its `run`.
"""
