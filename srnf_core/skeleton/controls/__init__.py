"""Playing a pose through an animator's controls. Blender's own process runs this, so it imports no scipy."""
