"""The types of arrays. Public signatures add shapes, as in `Float[ArrayLike, "rows n"]`."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import numpy as np

# Bodies hold NumPy arrays until they enter compiled code, so that float64 data survives
# whatever precision JAX is set to.
Array: TypeAlias = jax.Array | np.ndarray
Scalar: TypeAlias = Array | np.bool | np.number | float
# What users may pass: nested lists, or anything that NumPy converts. Matrices may be sparse.
ArrayLike: TypeAlias = Scalar | Sequence
# A seed, or one JAX key.
Key: TypeAlias = int | Array
