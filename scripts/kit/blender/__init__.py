"""Installing the add-on, and staging, playing and rendering scenes."""
