"""Names for the array types."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Array = NDArray[Any]  # of a type that a file or Blender decides
PathLike = str | os.PathLike[str]
Precision = type[np.floating[Any]]
