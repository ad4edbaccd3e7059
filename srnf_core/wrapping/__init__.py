"""A clean template, wrapped onto a scan."""
