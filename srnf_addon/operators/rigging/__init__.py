"""Auto Rig, and the binding of pieces to a rig, which other jobs share."""
