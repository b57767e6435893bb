"""Names for the array types that pass between layers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

any_int: Any = np.int64
"""Hides a constant from Numba, which would compile a callee again for each literal argument."""
