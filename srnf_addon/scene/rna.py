"""Names for what Blender's stubs cannot type, so that each such place says why."""

from typing import Any

Stored = Any  # custom properties, or our JSON: each format's fields are in docs/development.md
Declared = Any  # a property group or an operator's arguments, whose fields are declared at run time
Versioned = Any  # data with other fields in each Blender or for each of its kinds, such as a socket or an attribute
