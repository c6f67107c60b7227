"""Array types shared by the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Objects = NDArray[np.object_]
Seed = int | np.random.RandomState | np.random.Generator | None
# A parameter: a float, or during a search an array with a value for each parameter vector.
Value = Any
