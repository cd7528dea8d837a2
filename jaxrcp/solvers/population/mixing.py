"""A walk of many chains that goes on until they have forgotten where they began."""

import math

import jax
import jax.numpy as jnp

from jaxrcp.bodies import AffineImage, Body
from jaxrcp.core import Array, Pytree, dot
from jaxrcp.linalg.batched import eigenvalues, inverse, orthogonal_factor
from jaxrcp.runtime import DeviceLayout, footprint_of
from jaxrcp.solvers.loop import Task
from jaxrcp.solvers.loop.task import confirms_start
from jaxrcp.walks import Chain, Target, move_along
from jaxrcp.walks.billiard.short_flights import short_flight, stirred

# A walk has mixed once the chains' correlation with their starting positions is below this.
_AUTOCORRELATION = 0.4
# The same limit for the worst single coordinate, which is noisier.
_COORDINATE_AUTOCORRELATION = 0.5
# Membership tests per move. More would mostly be spent waiting for the unluckiest chain.
TRIES = 3
# The window of the slice shrinkage, in mean steps; also the longest time of a billiard's flight.
_WINDOW = 8.0
# The fewest flights in a sweep of the billiard. Each new velocity biases the first few.
_FEWEST_FLIGHTS = 24
# Walks between reviews of the rounding's growth.
REVIEW_PERIOD = 8
# The factor by which an axis must lengthen between reviews for the rounding to count as growing.
_STRETCH = 3.0
# An estimated gap is trusted only once it is below this fraction of the largest so far.
_SHRUNK = 0.01
# The factor on a gap that is estimated from samples, for their noise and for chains that lag.
GAP_SAFETY = 3.0


class RunningMoments(Pytree):
    """A walk so far, in coordinates `z` with `x = origin + rounding @ z`.

    A distribution that is being optimised changes fastest along the objective's `slope`, so
    variance and correlation are watched there as well as overall.

    Attributes:
        first: The chains' `z` at the start, (chains, n), which have mean zero.
        total, moment: Sums over the sweeps of the mean and the covariance of `z`.
        variance: The chains' present sum of squares, overall and along `slope`.
        autocorrelation: The greater of the two correlations with `first`.
    """

    origin: Array
    whitener: Array
    slope: Array
    first: Array
    total: Array
    moment: Array
    variance: Array
    autocorrelation: Array
    sweeps: Array
    moves: Array

    @classmethod
    def begin(cls, points: Array, rounding: Array, gradient: Array) -> "RunningMoments":
        n, dtype = len(rounding), rounding.dtype
        origin, whitener, slope = points.mean(0), inverse(rounding), dot(gradient, rounding)
        slope = slope / jnp.linalg.norm(slope)
        return cls(
            origin=origin,
            whitener=whitener,
            slope=jnp.where(jnp.isfinite(slope).all(), slope, n**-0.5),
            first=dot(points - origin, whitener.T),
            total=jnp.zeros(n, dtype),
            moment=jnp.zeros((n, n), dtype),
            variance=jnp.zeros(2, dtype),
            autocorrelation=jnp.ones((), dtype),
            sweeps=jnp.int32(0),
            moves=jnp.int32(0),
        )

    def after(self, points: Array, moves: int) -> "RunningMoments":
        """The moments once a sweep of `moves` moves has brought the chains to `points`."""
        z = dot(points - self.origin, self.whitener.T)
        centred = z - z.mean(0)
        variance = self._products(centred, centred)
        norms = jnp.sqrt(variance * self.first_variance)
        autocorrelation = jnp.where(norms > 0, self._products(centred, self.first) / norms, 0).max()
        return self.replace(
            total=self.total + z.mean(0),
            moment=self.moment + dot(centred.T, centred) / len(points),
            variance=variance,
            autocorrelation=jnp.where(jnp.all(points == points[0]), 1, autocorrelation),
            sweeps=self.sweeps + 1,
            moves=self.moves + moves,
        )

    @property
    def first_variance(self) -> Array:
        return self._products(self.first, self.first)

    @property
    def is_over(self) -> Array:
        is_long = self.moves >= longest_walk(len(self.origin))
        return ~(self.autocorrelation > _AUTOCORRELATION) | is_long

    def _products(self, a: Array, b: Array) -> Array:
        return jnp.stack([jnp.sum(a * b), jnp.sum(dot(a, self.slope) * dot(b, self.slope))])


def longest_walk(n: int) -> int:
    """Hit-and-run takes up to about `2 n^2` moves to mix in the corner of a cube."""
    return n * (20 + 2 * n)


def compare_times(before: Array, after: Array, c: Array) -> tuple[Array, Array]:
    """Whether the chains' law is the same at two times, and whether they have also decorrelated.

    In each coordinate and along `c`, the mean may move by a standard deviation. The variance may
    double, times the largest ratio that sampling noise alone would give among the n + 1.
    """
    before, after = (jnp.column_stack([points, dot(points, c)]) for points in (before, after))
    old, new = before.std(0), after.std(0)
    growth = 2 * math.exp(2 * math.sqrt(2 * math.log(after.shape[1]) / len(after)))
    is_steady = (jnp.abs(after.mean(0) - before.mean(0)) < new) & (new**2 < growth * old**2)
    autocorrelation = ((before - before.mean(0)) * (after - after.mean(0))).mean(0) / (old * new)
    return is_steady.all(), jnp.all(is_steady & (autocorrelation < _COORDINATE_AUTOCORRELATION))


def path_autocorrelation(paths: Array, across_chains: bool) -> Array:
    """The autocorrelation of paths (chains, steps, n) that share their start.

    Across chains it is between middles and ends; otherwise it is at a lag of a tenth of the path.
    """
    lag = max(1, paths.shape[1] // (2 if across_chains else 10))
    before, after = paths[:, :-lag], paths[:, lag:]
    if across_chains:
        before, after = before[:, -1:], after[:, -1:]
    before, after = before - before.mean((0, 1)), after - after.mean((0, 1))
    return jnp.sum(before * after) / jnp.sqrt(jnp.sum(before**2) * jnp.sum(after**2))


def reviewed(stretch: Array, is_growing: Array, walks: Array, root: Array) -> tuple[Array, Array]:
    """Track the rounding's growth, given its latest factor `root`: the new first two arguments.

    `stretch` is the product of those factors since the last review. `is_growing` is set once it
    has a long axis, and is cleared only by a review at which it has none.
    """
    stretch, is_due = dot(stretch, root), (walks + 1) % REVIEW_PERIOD == 0
    has_grown = eigenvalues(dot(stretch, stretch.T))[-1] > _STRETCH**2
    identity = jnp.eye(len(root), dtype=root.dtype)
    return jnp.where(is_due, identity, stretch), has_grown | (is_growing & ~is_due)


def weigh_gap(
    task: Task, value: Array, gap: Array, largest: Array, is_growing: Array
) -> tuple[Array, Array, Array]:
    """For mixed chains: the largest gap so far, whether to trust this one, and whether to stop.

    Chains that bunch up short of the optimum see a small gap too, but their rounding still grows.
    """
    largest = jnp.where(jnp.isfinite(gap), jnp.maximum(largest, gap), largest)
    # A gap that is zero, or within the objective's round-off, cannot shrink any further.
    is_unresolved = gap <= 4 * len(task.x0) * jnp.finfo(gap.dtype).eps * jnp.abs(value)
    is_sound = (~is_growing & (gap <= _SHRUNK * largest)) | is_unresolved
    return largest, is_sound, is_unresolved | (is_sound & confirms_start(task, value, gap, largest))


def draw_directions(key: Array, rounding: Array, samples: Array | None, count: int) -> Array:
    """Up to n rows of a random orthogonal basis times `rounding`, or of centred `samples`."""
    basis_key, pick_key = jax.random.split(key)
    rotation = orthogonal_factor(jax.random.normal(basis_key, rounding.shape, rounding.dtype))
    basis = dot(rounding, rotation).T[:count]
    if samples is None:
        return basis
    picked = samples[jax.random.randint(pick_key, (count,), 0, len(samples))] - samples.mean(0)
    # A little of the basis lets chains that start together come apart.
    return picked / len(rounding) ** 0.5 + basis / len(rounding)


def sweep(
    key: Array,
    points: Array,
    directions: Array,
    region: Body,
    target: Target,
    width: Array,
    layout: DeviceLayout,
) -> tuple[Array, Array, Array]:
    """Move every chain along each direction; the new points, the next window, and the calls.

    As all chains share the directions, the body applies its matrices to them only once.
    """

    def move(chain: Chain, inputs: tuple[Array, Array]) -> tuple[Chain, Array]:
        chain, line = move_along(inputs[0], chain, inputs[1], region, target, width, TRIES)
        return chain, jnp.abs(line.step)

    def run(key: Array, x: Array) -> tuple[Array, Array, Array]:
        keys = jax.random.split(key, len(directions))
        chain, steps = jax.lax.scan(move, Chain.at(region, x), (keys, directions))
        return chain.x, steps.mean(), chain.calls

    keys, footprint = jax.random.split(key, len(points)), footprint_of(region.slack, points[0])
    points, steps, calls = layout.map(run, keys, points, footprint=footprint)
    return points, jnp.maximum(_WINDOW * steps.mean(), width / 16), calls.sum(dtype=width.dtype)


def billiard_sweep(
    key: Array,
    points: Array,
    rounding: Array,
    moves: int,
    region: Body,
    target: Target,
    layout: DeviceLayout,
) -> tuple[Array, Array]:
    """Fly every chain at least `moves` times on a Boltzmann law; the new points, and the calls.

    Flights end next to a wall, so the new point is taken at a random time in their later half.
    """
    flights = max(moves, _FEWEST_FLIGHTS)
    force = dot(jax.grad(target.log_density)(points[0]), rounding)

    def run(key: Array, x: Array) -> Array:
        def fly(turn: Array, state: tuple) -> tuple:
            chain, velocity, elapsed, point = state
            moved, velocity, time = short_flight(chain, velocity, body, _WINDOW, force)
            # Reservoir sampling: a point of this flight replaces the chosen one with probability
            # `time / elapsed`.
            elapsed = jnp.where(turn > flights // 2, elapsed, 0) + time
            place = jnp.asarray(uniforms)[turn] * elapsed / time
            point = jnp.where(place < 1, chain.x + place * (moved.x - chain.x), point)
            return moved, velocity, elapsed, point

        body, zero = AffineImage(region, x, rounding), jnp.zeros_like(x)
        velocity_key, time_key = jax.random.split(key)
        start = Chain.at(body, zero), stirred(velocity_key, zero, 0), zero[0], zero
        uniforms = jax.random.uniform(time_key, (flights,), x.dtype)
        moved = body.lift(jax.lax.fori_loop(0, flights, fly, start)[-1])
        return jnp.where(region.contains(moved), moved, x)

    keys, footprint = jax.random.split(key, len(points)), footprint_of(region.slack, points[0])
    calls = jnp.asarray(len(points) * (flights + 1), points.dtype)
    return layout.map(run, keys, points, footprint=footprint), calls
