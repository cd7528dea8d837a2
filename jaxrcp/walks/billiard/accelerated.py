"""The accelerated billiard walk: in a polytope, a reflection at a cost linear in its near rows.

A reflection adds a multiple of one row of `A` to the velocity, and so a multiple of one row of
`A A'` to the rates. A flight therefore needs only slacks and rates. It sums the impulses that each
wall has given, and one product at its end turns those into the position and the velocity.

Rows far from the chains stay out of the flight, and are tested at its end. A flight between the
near walls is reversible, so rejecting one that ends outside keeps the walk exact.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrcp.bodies import Body, Intersection, Polytope, rows
from jaxrcp.core import Array, cast, dot
from jaxrcp.linalg.cpu.lanes import combine, get, one_by_one, put

# A log-concave law has under exp(1 - t) of its mass beyond t standard deviations.
_FAR = 12.0
# The count of near rows is part of the compiled program, and is set at this many times the need.
_SPARE = 1.08
# It is kept while it is enough, and at most this many times the need.
_WASTE = 1.3
# Rows up to which leaving any out saves nothing.
_FEW_ROWS = 64
# The least slack: on a wall, the sign of the rate alone decides whether it is hit.
_ON_WALL = 1e-25
# Slices that one pass of `_argmax` folds together.
_FOLD = 4


class ReflectionTables(Intersection):
    """A rounded polytope as its near and its far rows, of unit length.

    Row `i` of `kicks` is the change of the near rates in a reflection at unit speed off wall `i`.
    """

    kicks: Array

    @classmethod
    def of(cls, body: Polytope, near: int, dtype: Any) -> "ReflectionTables":
        """With the `near` walls nearest the origin in the flight."""
        A, distances = _unit_rows(body)
        order = np.argsort(distances, kind="stable")
        A, distances = A[order].astype(dtype), np.minimum(distances[order], np.finfo(dtype).max)
        members = rows(A[:near], distances[:near]), rows(A[near:], distances[near:])
        kicks = A[:near] @ A[:near].T
        kicks *= 2
        np.fill_diagonal(kicks, 2)
        # On the device, the table is not copied again for each round.
        return cls(cast(members, dtype), jax.device_put(kicks))

    def enlarged(self, factor: float) -> "ReflectionTables":
        """The polytope times `factor`, which shares these tables."""
        with np.errstate(over="ignore"):
            return self.replace(members=tuple(p.replace(b=p.b * factor) for p in self.members))  # type: ignore[attr-defined]

    def fly(self, x: Array, v: Array, time: Array, most: int) -> tuple[Array, ...]:
        """The position and velocity after `time`, the reflections made, and whether it is inside.

        The flight is cut short after `most` reflections.
        """
        near, far = self.members
        assert isinstance(near, Polytope)
        heights, rate = dot(jnp.stack([x, v]), near.A.T)
        reflect = one_by_one(functools.partial(_reflect, most))
        sums = reflect(self.kicks, jnp.asarray(time, x.dtype), near.b - heights, rate)
        turn, shortfall = 2 * dot(sums[:-1].reshape(2, -1), near.A)
        x = x + time * v - shortfall
        return x, v - turn, sums[-1].astype(jnp.int32), far.holds(far.slack(x))


class OwnReflectionTables(ReflectionTables):
    """The tables of one chain, without far rows, in a batch whose other chains have their own.

    A CPU is slow at a batch of small matrix products, so these are part of the native loop.
    """

    columns: Array

    @classmethod
    def traced(cls, body: Polytope) -> "OwnReflectionTables":
        lengths = jnp.linalg.norm(body.A, axis=1)
        lengths = jnp.maximum(lengths, jnp.finfo(lengths.dtype).tiny ** 0.5)
        A = body.A / lengths[:, None]
        kicks = jnp.where(np.eye(len(A), dtype=bool), 2, 2 * dot(A, A.T))
        return cls((rows(A, body.b / lengths),), kicks, A.T)

    def fly(self, x: Array, v: Array, time: Array, most: int) -> tuple[Array, ...]:
        def flight(kicks: Any, A: Any, columns: Any, b: Any, time: Any, x: Any, v: Any) -> Any:
            def product(weights: Any, start: int, matrix: Any) -> Any:
                zero = jnp.zeros_like(matrix[0])
                return combine(0, len(matrix), lambda k: get(weights, start + k), matrix, zero)

            sums = _reflect(most, kicks, time, b - product(x, 0, columns), product(v, 0, columns))
            x, v = x + time * v - 2 * product(sums, len(b), A), v - 2 * product(sums, 0, A)
            return jnp.concatenate([x, v, sums[-1:]])

        (near,) = self.members
        assert isinstance(near, Polytope)
        end = one_by_one(flight)(self.kicks, near.A, self.columns, near.b, time, x, v)
        return end[: len(x)], end[len(x) : -1], end[-1].astype(jnp.int32), np.array(True)


def count_near(body: Polytope, before: Body) -> int:
    """How many rows of a rounded polytope to fly between: as many as `before`, if that will do."""
    kept = len(before.kicks) if isinstance(before, ReflectionTables) else 0
    needed = max(int(np.sum(_unit_rows(body)[1] < _FAR)), _FEW_ROWS)
    return min(len(body.b), kept if needed <= kept <= _WASTE * needed else int(_SPARE * needed))


def _unit_rows(body: Polytope) -> tuple[np.ndarray, np.ndarray]:
    A = np.asarray(body.A, float)
    lengths = np.maximum(np.linalg.norm(A, axis=1), 1e-150)
    return A / lengths[:, None], body.b / lengths


def _reflect(most: int, kicks: Array, time: Array, slack: Array, rate: Array) -> jax.Array:
    """For each wall the sum of the speeds that it was hit at; then that sum with each hit weighted
    by the time left; and last the count of reflections."""

    def next_wall(slack: Any, rate: Any) -> tuple[Any, ...]:
        slack = lax.select(slack > _ON_WALL, slack, lax.full_like(slack, _ON_WALL))
        row = _argmax(rate / slack)
        return slack, rate, row, get(slack, row), get(rate, row)

    def is_hit(state: tuple[Any, ...]) -> Array:
        (*_, room, speed), left, _, _, count = state
        return (speed * left > room) & (count <= most)

    def bounce(state: tuple[Any, ...]) -> tuple[Any, ...]:
        (slack, rate, row, room, speed), left, speeds, moments, count = state
        free = room / speed
        return (
            next_wall(slack - free * rate, rate - speed * get(jnp.asarray(kicks), row)),
            left - free,
            put(speeds, get(speeds, row) + speed, row),
            put(moments, get(moments, row) + speed * (left - free), row),
            count + 1,
        )

    zeros = jnp.zeros_like(rate)
    start = next_wall(slack, rate), time, zeros, zeros, np.int32(0)
    *_, speeds, moments, count = lax.while_loop(is_hit, bounce, start)
    return jnp.concatenate([speeds, moments, jnp.full(1, count, rate.dtype)])


def _argmax(values: jax.Array) -> jax.Array:
    """The index of the greatest value if that is positive, and otherwise of any.

    XLA vectorises neither `argmax` nor a reduction in a native loop. So each index goes into the
    last bits of its value, whose order as an integer is the same, and slices are folded together.
    """
    integer = np.dtype(f"int{8 * values.dtype.itemsize}")
    mask = 2 ** (len(values) - 1).bit_length() - 1
    tagged = lax.bitcast_convert_type(values, integer) & ~mask | lax.iota(integer, len(values))
    while (length := len(tagged)) > 1:
        width = -(-length // _FOLD)
        starts = sorted({min(k * width, length - width) for k in range(_FOLD)})
        slices = [tagged[start : start + width] for start in starts]
        tagged = lax.optimization_barrier(functools.reduce(lax.max, slices))
    return (tagged[0] & mask).astype(jnp.int32)
