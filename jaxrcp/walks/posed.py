"""The arguments of a walk's pure methods: checked, split at their equalities, and traced."""

import enum
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jaxrcp.bodies import Affine, Body, Intersection, as_body, is_equality, is_rows, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import Array, Pytree, as_key, as_start, cast, dot, is_traced, static
from jaxrcp.core.transforms import hoisted, on_each_shard, without_derivative
from jaxrcp.linalg.batched import inverse, orthogonal_factor
from jaxrcp.linalg.cpu.lanes import is_partitioned
from jaxrcp.runtime import DeviceLayout, in_chunks, read_afresh
from jaxrcp.walks.adaptation import check_needs, tuning_of
from jaxrcp.walks.targets import Target, as_target

# The chains of a `vmap` that a CPU takes at a time: they then stay in its cache.
_CPU_BATCH = 64

_NO_DERIVATIVE = (
    "draws have no derivative, since a walk accepts and rejects; pass the body, the target and x0 "
    "through jax.lax.stop_gradient"
)


class Failure(enum.IntEnum):
    NONE = 0
    OUTSIDE = 1
    UNSETTLED = 2
    ROUND_OFF = 3


_MESSAGES = {
    Failure.OUTSIDE: "a chain must start strictly inside the body, where the density is positive",
    Failure.UNSETTLED: "warm-up found no steady shape: the target is not integrable on the set, or "
    "the set is flat, or too thin for this precision. jaxrcp.sample presolves it, and says more",
    Failure.ROUND_OFF: "round-off is too coarse for these draws: the target is not integrable on "
    "the set, or is too narrow for its distance from the origin. Shift the set, or use float64",
}


class Posed(Pytree):
    """A density on a body, and a chain's start `x`.

    Attributes:
        body: Without the `equalities`.
        hull: With equalities, the solution that is nearest `x` and an orthonormal basis. Chains
            then move in the coordinates `y` of the points `hull[0] + hull[1] @ y`.
    """

    body: Body
    target: Target
    equalities: list[Affine]
    x: Array
    hull: tuple[Array, Array] | None
    accelerated: bool = static()

    def reduced(self) -> tuple[Body, Target, Array]:
        """The body, the target and the start, in the coordinates `y`."""
        if self.hull is None:
            return self.body, self.target, self.x
        y = jnp.zeros_like(self.hull[1][0])
        return pull_back(self.body, *self.hull), self.target.pullback(*self.hull), y

    def lift(self, y: Array) -> Array:
        """Points (..., dim) in the user's coordinates."""
        if self.hull is None:
            return y
        offsets = dot(y, self.hull[1].T)
        return jnp.broadcast_to(self.hull[0], offsets.shape) + offsets

    def suited(self, walk: Any) -> Any:
        """The walk with its static settings fitted to this problem and device."""
        body, target, _ = self.reduced()
        walk = tuning_of(walk).unattended(target)
        return cast(tuning_of(walk).suited(merged(body), target, self.accelerated), self.x.dtype)


def run_pure(program: Callable, walk: Any, key: Any, body: Any, x: Any, target: Any) -> Any:
    """The result of `program(key, posed)`, which also returns a `Failure`.

    A failure makes every float of the result NaN, or outside a transformation, is a `ValueError`.
    """
    body = as_body(body, jnp.asarray(x).size)
    x, key, target = as_start(x, body.dim), as_key(key), as_target(target, body.dim)
    parts = (*body.parts, *target.support())
    equalities = [part for part in parts if is_equality(part)]
    others = [part for part in parts if not is_equality(part)]
    body = Intersection(*others or [rows(np.zeros((1, len(x))), np.ones(1))])
    check_needs(walk, body, target, "HitAndRun")
    leaves = jax.tree.leaves((key, body, x, target))
    is_sharded = any(isinstance(leaf, jax.Array) and is_partitioned(leaf) for leaf in leaves)
    accelerated = DeviceLayout.on().accelerated or is_sharded

    def run() -> tuple[Any, Array]:
        data = cast(jax.tree.map(jnp.asarray, (body, target, equalities)), x.dtype)
        hull = _affine_hull(equalities, x) if equalities else None
        posed = Posed(*data, x=x, hull=hull, accelerated=accelerated)  # type: ignore[misc]
        with jax.default_matmul_precision("highest"):
            return on_each_shard(_right_or_nan, program, key, posed)

    with read_afresh(len(x), body, target, x64=jax.config.values["jax_enable_x64"]):
        call, arrays = hoisted(run)
    if arrays and not accelerated:
        call = _in_batches(call)
    result, failure = call(without_derivative(arrays, _NO_DERIVATIVE))
    if not is_traced(failure) and failure:
        raise ValueError(_MESSAGES[Failure(int(failure))])
    return result


def _affine_hull(equalities: list[Affine], x: Array) -> tuple[Array, Array]:
    """The solution of the equalities that is nearest `x`, and a basis (n, dim) of the others.

    The dimension is a shape, so rows that are traced must be independent; if not, it is all NaN.
    """
    A: Any
    basis: Any
    solver: Any
    b = jnp.concatenate([part.b for part in equalities]).astype(x.dtype)
    if not is_traced([part.matrix for part in equalities]):
        A = np.concatenate([np.asarray(part.A, float) for part in equalities])
        sizes = np.maximum(np.linalg.norm(A, axis=1), np.finfo(float).tiny ** 0.5)
        basis, solver = scipy.linalg.null_space(A / sizes[:, None]), np.linalg.pinv(A.T / sizes).T
        A, basis, solver = (jnp.asarray(each, x.dtype) for each in (A, basis, solver / sizes))
    else:
        A, n = jnp.concatenate([part.A for part in equalities]).astype(x.dtype), len(x)
        if len(A) > n:
            raise ValueError("traced equalities must be independent, but outnumber the variables")
        axes = orthogonal_factor(jnp.pad(A.T, ((0, 0), (0, n - len(A)))))
        across, basis = axes[:, : len(A)], axes[:, len(A) :]
        triangle = dot(A, across)
        sines = jnp.abs(jnp.diag(triangle)) / jnp.linalg.norm(A, axis=1)
        is_independent = jnp.all(sines > jnp.finfo(x.dtype).eps ** 0.6)
        solver = jnp.where(is_independent, dot(across, inverse(triangle)), jnp.nan)
    return x + dot(solver, b - dot(A, x)), basis


@jax.jit
def _right_or_nan(program: Callable, key: Array, posed: Posed) -> tuple[Any, Array]:
    def checked(leaf: Array) -> Array:
        is_float = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return jnp.where(failure == Failure.NONE, leaf, jnp.nan) if is_float else leaf

    result, failure = program(key, posed)
    return jax.tree.map(checked, result), failure


def _in_batches(call: Any) -> Any:
    """`call`, with a `vmap` that takes `_CPU_BATCH` members at a time."""

    def batched(_: int, is_mapped: Any, arrays: list[Array]) -> tuple[Any, Any]:
        def member(own: list[Array]) -> Any:
            rest = iter(own)
            return call([next(rest) if has else each for each, has in pairs])

        pairs = list(zip(arrays, is_mapped[0], strict=True))
        results = in_chunks(jax.vmap(member), _CPU_BATCH, [each for each, has in pairs if has])
        return results, jax.tree.map(lambda _: True, results)

    chunked = jax.custom_batching.custom_vmap(call)
    chunked.def_vmap(batched)
    return chunked


def merged(body: Body) -> Body:
    """The same set with all its linear rows in one polytope."""
    linear = [part for part in body.parts if is_rows(part)]
    parts = [part for part in body.parts if not is_rows(part)]
    if linear:
        A, b = zip(*((part.A, part.b) for part in linear), strict=True)
        parts.append(rows(jnp.concatenate(A), jnp.concatenate(b)))
    return parts[0] if len(parts) == 1 else Intersection(*parts)
