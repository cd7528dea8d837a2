"""What every layer shares: pytrees, input checks, size limits and optional imports."""

from jaxrcp.core.arrays import dot, is_staging, is_traced, lifted, namespace, times
from jaxrcp.core.checks import (
    as_array,
    as_count,
    as_key,
    as_positive,
    as_start,
    is_sparse,
    key_from_words,
)
from jaxrcp.core.limits import require_memory
from jaxrcp.core.pytree import Pytree, cast, select, static
from jaxrcp.core.typing import Array, ArrayLike, Key, Scalar
