"""The field's standard tools, on plain arrays."""
