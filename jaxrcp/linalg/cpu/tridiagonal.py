"""The greatest eigenpair of symmetric tridiagonal matrices T, one to a lane.

`diagonal` and `coupling` are `(m, lanes)`; `coupling[i]` is T[i, i - 1], and `coupling[0]` is 0.

The characteristic polynomial has only real roots, so Laguerre's iteration falls monotonically to
the greatest from any point above it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrcp.linalg.cpu.lanes import Arrays, any_lane, dot, get, loop, put

# The bracket is closed at this many units of round-off, relative to the norm of T.
TOLERANCE = 2
# Simple eigenvalues need 5 to 10 sweeps and clusters up to about 30: this only rules out a hang.
MAX_SWEEPS = 200
# Laguerre's iteration is cubic at a simple eigenvalue: if it needs more sweeps than this, the top
# is a cluster, where it is only linear.
PATIENCE = 8
# A cluster lies near the bracket's lower end, so the next probe goes this far up from there.
LEAP = 1 / 8


class Bracket(NamedTuple):
    """Bounds on the greatest eigenvalue, and the next point to try."""

    low: Array
    high: Array
    probe: Array


def to_lanes(diagonal: Array, coupling: Array) -> tuple[Array, Array, Array]:
    """Lay out `(batch, m)` and `(batch, m - 1)` bands as above, divided by the scale returned."""
    coupling = jnp.pad(coupling, ((0, 0), (1, 0)))
    scale = jnp.maximum(abs(diagonal), abs(coupling)).max(-1)
    divisor = jnp.where(scale > 0, scale, 1)[None]
    return diagonal.T / divisor, coupling.T / divisor, scale


def extremes(diagonal: Array, coupling: Array) -> Array:
    """The least and the greatest eigenvalue of each T, as `(2, lanes)`."""
    both = top_eigenvalue(jnp.hstack([-diagonal, diagonal]), jnp.hstack([coupling, coupling]))
    negated, high = jnp.split(both, 2)
    return jnp.stack([-negated, high])


def top_eigenvalue(diagonal: Array, coupling: Array) -> Array:
    """The greatest eigenvalue of each T, whose entries must be at most about 1 in size."""
    tolerance = TOLERANCE * jnp.finfo(diagonal.dtype).eps

    def unfinished(state: tuple[Array, Bracket]) -> Array:
        sweeps, bracket = state
        # A lane of NaNs compares false, so it holds no other lane back.
        return (sweeps < MAX_SWEEPS) & any_lane(bracket.high - bracket.low > tolerance)

    def sweep(state: tuple[Array, Bracket]) -> tuple[Array, Bracket]:
        return state[0] + 1, _narrow(diagonal, coupling, state[1], state[0] >= PATIENCE)

    start = jnp.int32(0), _gershgorin(diagonal, coupling)
    return lax.while_loop(unfinished, sweep, start)[1].high


def top_eigenvector(diagonal: Array, coupling: Array, value: Array) -> Array:
    """The unit eigenvector of `value = top_eigenvalue(...)`, by one inverse iteration.

    Up to the signs of its rows and columns T has no negative coupling, so by Perron's theorem
    the eigenvector has no negative entry. A right-hand side of ones with those signs therefore
    cannot be orthogonal to it, and one solve is enough.
    """
    size, round_off = len(diagonal), jnp.finfo(diagonal.dtype).eps
    shift = value + 2 * TOLERANCE * round_off
    zero = jnp.zeros_like(value)

    def eliminate(i: Array, state: Arrays) -> Arrays:
        inverse, entry, inverses, entries = state
        link = get(coupling, i)
        inverse = 1 / lax.max(shift - get(diagonal, i) - link * link * inverse, zero + round_off)
        entry = link * entry + lax.select(link * entry < 0, zero - 1, zero + 1)
        entry = entry * inverse
        return inverse, entry, put(inverses, inverse, i), put(entries, entry, i)

    blank = jnp.zeros_like(diagonal)
    *_, inverses, entries = loop(0, size, eliminate, (zero, zero, blank, blank))

    def substitute(count: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, (carried, vector) = size - 1 - count, state
        entry = get(entries, i) + get(inverses, i) * carried
        return get(coupling, i) * entry, put(vector, entry, i)

    _, vector = loop(0, size, substitute, (zero, blank))
    return vector * lax.rsqrt(dot(vector, vector))[None]


def _gershgorin(diagonal: Array, coupling: Array) -> Bracket:
    """A first bracket, from the diagonal and Gershgorin's discs."""
    size = len(diagonal)

    def include(count: Array, bracket: Bracket) -> Bracket:
        i = size - 1 - count
        below = get(coupling, lax.select(count == 0, count, i + 1))
        centre = get(diagonal, i)
        high = lax.max(bracket.high, centre + abs(get(coupling, i)) + abs(below))
        # Next to a wall one eigenvalue is hugely negative. Tridiagonalisation gathers it in the
        # first two rows, so the other discs give a far closer, though unproven, bound.
        probe = lax.select((i >= 2) | (size < 4), high, bracket.probe)
        return Bracket(lax.max(bracket.low, centre), high, probe)

    return loop(0, size, include, Bracket(diagonal[0], diagonal[0], diagonal[0]))


def _narrow(diagonal: Array, coupling: Array, bracket: Bracket, leap: Array) -> Bracket:
    """Shrink the bracket by one sweep of the LDL' recurrence of `probe - T`.

    The next probe is Laguerre's iterate, which is the new upper end, unless `leap` is set.
    """
    size, (low, high, probe) = len(diagonal), bracket

    def eliminate(i: Array, state: Arrays) -> Arrays:
        # `slope` and `bend` are the first and minus the second derivative of log(pivot).
        inverse, slope, bend, first, second = state
        fill = lax.square(get(coupling, i)) * inverse
        pivot = probe - get(diagonal, i) - fill
        inverse = lax.select(pivot > 0, 1 / pivot, jnp.full_like(pivot, jnp.nan))
        curvature = fill * inverse * (bend + slope * slope)
        slope = (1 + fill * slope) * inverse
        bend = slope * slope + curvature
        return inverse, slope, bend, first + slope, second + bend

    # The sums of 1 / (probe - eigenvalue) and of its square; NaN if the probe is not above all.
    *_, first, second = loop(0, size, eliminate, (jnp.zeros_like(probe),) * 5)
    spread = lax.sqrt((size - 1) * jnp.maximum(size * second - first * first, 0))
    least, most = size / (first + spread), first / second  # bounds on the distance to the top
    above = lax.is_finite(spread)
    low = lax.max(low, lax.select(above, probe - most, probe))
    high = lax.select(above, lax.min(high, probe - least), high)
    return Bracket(low, high, lax.select(above & leap, low + LEAP * (high - low), high))
