"""The chord kernel's interface, and its choice of method by size, batch and platform."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrcp.linalg import accelerator, closed_form, reference
from jaxrcp.linalg.batched import EIGH_CUBES, serially, with_flat_batch
from jaxrcp.linalg.cpu import large, medium, small
from jaxrcp.linalg.cpu.lanes import is_partitioned
from jaxrcp.runtime.emulation import emulated_memory

Method = Callable[..., Any]

# The largest block that has a closed form.
MAX_CLOSED_FORM = 2
# The largest block for the CPU's loops over chains; beyond it, loops over rows are faster.
MAX_SMALL = 32
# The largest block for the loops over rows; beyond it, LAPACK was measured faster.
MAX_MEDIUM = 64
# A tuned method takes about a second longer to compile than the reference, whose time goes as
# batch * m * (m + 3). From this much work a few thousand calls repay that second.
MIN_TUNED_WORK = 4000
# LAPACK's Cholesky is quick, so lanes win only when there are enough of them to be vectorised.
MIN_CHOLESKY_LANES = 64
# A bound on the flops of a Cholesky factor, over m^3.
CHOLESKY_CUBES = 0.5


def is_positive_definite(slack: ArrayLike) -> Array:
    """Whether each symmetric `(..., m, m)` matrix has a finite Cholesky factor.

    >>> is_positive_definite(jnp.array([[[2.0, 1], [1, 2]], [[1, 2], [2, 1]]])).tolist()
    [True, False]
    """
    return _definite(*_conform(slack))


def pencil_range(slack: ArrayLike, step: ArrayLike) -> tuple[Array, Array]:
    """The least and the greatest eigenvalue of `step u = lambda slack u`.

    `slack - t * step` is positive definite for `1 / low < t < 1 / high`, where an end is infinite
    unless `low < 0` or `high > 0` respectively. Errors are round-off relative to the larger of
    the two, so an eigenvalue that is zero in theory may come out with either sign.

    Args:
        slack: Symmetric `(..., m, m)` matrices.
        step: Symmetric `(..., m, m)` matrices; the leading axes broadcast against the slack's.

    Returns:
        `low` and `high`, of shape `(...)`; both NaN where the slack is not positive definite.

    >>> [float(end) for end in pencil_range(jnp.eye(2), jnp.array([[1.0, 2], [2, 1]]))]
    [-1.0, 3.0]
    """
    return _range(*_conform(slack, step))


def pencil_top(slack: ArrayLike, step: ArrayLike) -> tuple[Array, Array]:
    """The greatest eigenvalue of `step u = lambda slack u`, and its `u` with `u' slack u = 1`.

    `slack - t * step` turns singular at `t = 1 / lambda`, and `u` is its null vector there.
    The arguments are those of `pencil_range`. The value, of shape `(...)`, is NaN where the slack
    is not positive definite; the vector has shape `(..., m)` and either sign.

    >>> value, vector = pencil_top(4 * jnp.eye(2), jnp.array([[2.0, 0], [0, 1]]))
    >>> float(value), vector.tolist()
    (0.5, [0.5, 0.0])
    """
    return _top(*_conform(slack, step))


def _conform(*matrices: ArrayLike) -> list[Array]:
    """Bring the arguments to one shape and one floating dtype."""
    arrays = [jnp.asarray(each) for each in matrices]
    shapes = [array.shape for array in arrays]
    size = shapes[0][-1] if shapes[0] else 0
    if size == 0 or any(shape[-2:] != (size, size) for shape in shapes):
        raise ValueError(f"expected matrices of shape (..., m, m) with one m >= 1, not {shapes}")
    dtype, shape = jnp.result_type(*arrays, float), jnp.broadcast_shapes(*shapes)
    arrays = [jnp.broadcast_to(array.astype(dtype), shape) for array in arrays]
    # Loops under `shard_map` need both to vary over the same mesh axes. This compiles to nothing.
    return [
        lax.select(True, array, other) for array, other in zip(arrays, arrays[::-1], strict=True)
    ]


def _worth_tuning(slack: Array) -> bool:
    batch, size, _ = slack.shape
    return batch * size * (size + 3) >= MIN_TUNED_WORK and not is_partitioned(slack)


def _tuned(slack: Array) -> ModuleType:
    batch, size, _ = slack.shape
    if size <= min(MAX_SMALL, batch):  # whichever is longer, lanes or rows, vectorises better
        return small
    return medium if size <= MAX_MEDIUM else large


def _definite_on_cpu(slack: Array) -> Array:
    batch, size, _ = slack.shape
    if _worth_tuning(slack) and batch >= MIN_CHOLESKY_LANES and size <= MAX_SMALL:
        return small.is_positive_definite(slack)
    return serially(reference.is_positive_definite, CHOLESKY_CUBES, slack)


def _range_on_cpu(slack: Array, step: Array) -> tuple[Array, Array]:
    if not _worth_tuning(slack):
        return serially(reference.pencil_range, EIGH_CUBES, slack, step)
    return _tuned(slack).pencil_range(slack, step)


def _top_on_cpu(slack: Array, step: Array) -> tuple[Array, Array]:
    if not _worth_tuning(slack):
        return serially(reference.pencil_top, EIGH_CUBES, slack, step)
    return _tuned(slack).pencil_top(slack, step)


def _dispatch(formula: Method, on_cpu: Method, on_accelerator: Method) -> Method:
    """Join three methods for `(batch, m, m)` arrays into one for any leading axes."""

    @jax.jit
    def chord_kernel(*matrices: Array) -> Any:
        if matrices[0].shape[-1] <= MAX_CLOSED_FORM:
            return formula(*matrices)
        if emulated_memory.value:  # a CPU must still keep its LAPACK calls small
            stand_in = functools.partial(serially, on_accelerator, EIGH_CUBES)
            return lax.platform_dependent(*matrices, cpu=stand_in, default=on_accelerator)
        return lax.platform_dependent(*matrices, cpu=on_cpu, default=on_accelerator)

    return jax.jit(with_flat_batch(chord_kernel))


_definite = _dispatch(
    closed_form.is_positive_definite, _definite_on_cpu, reference.is_positive_definite
)
_range = _dispatch(closed_form.pencil_range, _range_on_cpu, accelerator.pencil_range)
_top = _dispatch(closed_form.pencil_top, _top_on_cpu, accelerator.pencil_top)
