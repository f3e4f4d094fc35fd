"""Names for the types that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]
Json: TypeAlias = dict[str, Any]  # what a file's header can hold

DOUBLE: DType = np.dtype(np.float64)
SINGLE: DType = np.dtype(np.float32)
