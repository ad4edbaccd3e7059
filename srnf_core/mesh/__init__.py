"""Triangle meshes: arrays, repair, differential operators and files. Private."""
