"""The array type of all annotations. Names and docstrings give dtype, shape and unit."""

from typing import TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray
