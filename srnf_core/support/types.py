"""Names for the array types."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The stubs of numpy 1 and numpy 2 infer different dtypes, so these name the intent only.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
PathLike = str | os.PathLike[str]
Precision = type[np.floating[Any]]
