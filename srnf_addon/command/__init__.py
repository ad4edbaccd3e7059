"""The artists' jobs on files: `blender -c srnf JOB FILE... --out FILE`."""
