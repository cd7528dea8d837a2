"""The arguments of a walk's pure methods: checked, split at their equalities, and traced."""

import enum
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Affine, Body, Intersection, Polytope, as_body, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.core import Array, Pytree, as_key, as_start, cast, dot, is_traced, static
from jaxrcp.core.transforms import hoisted, on_each_shard, without_derivative
from jaxrcp.linalg.cpu.lanes import is_partitioned
from jaxrcp.runtime import DeviceLayout, in_chunks, read_afresh
from jaxrcp.walks.adaptation import check_needs, tuning_of
from jaxrcp.walks.start import affine_hull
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
    equalities = [part for part in parts if isinstance(part, Affine)]
    others = [part for part in parts if not isinstance(part, Affine)]
    body = Intersection(*others or [rows(np.zeros((1, len(x))), np.ones(1))])
    check_needs(walk, body, target, "HitAndRun")
    leaves = [
        each for each in jax.tree.leaves((key, body, x, target)) if isinstance(each, jax.Array)
    ]
    accelerated = DeviceLayout.on().accelerated or any(map(is_partitioned, leaves))

    def run() -> tuple[Any, Array]:
        data = cast(jax.tree.map(jnp.asarray, (body, target, equalities)), x.dtype)
        hull = affine_hull(equalities, x) if equalities else None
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
    linear = [part for part in body.parts if isinstance(part, Polytope)]
    parts = [part for part in body.parts if not isinstance(part, Polytope)]
    if linear:
        A, b = zip(*((part.A, part.b) for part in linear), strict=True)
        parts.append(rows(jnp.concatenate(A), jnp.concatenate(b)))
    return parts[0] if len(parts) == 1 else Intersection(*parts)
