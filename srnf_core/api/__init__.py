"""The public functions and classes. They check their arguments, prepare each mesh once, and call down."""
