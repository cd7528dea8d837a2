"""Cutting planes through the centre of gravity, rounded by the barrier."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.barrier import Barrier
from jaxrcp.core import Array, Pytree, cast, dot, lifted, static, times
from jaxrcp.solvers.centroid.centring import CentringProblem
from jaxrcp.solvers.centroid.covariance import CovarianceCentroid
from jaxrcp.solvers.loop import Solver, StepReport, Task
from jaxrcp.solvers.loop.artificial_bound import TangentBound
from jaxrcp.solvers.loop.barrier_report import barrier_report
from jaxrcp.solvers.loop.barrier_rounding import body_to_walk, kept_rounding, rounded_at
from jaxrcp.solvers.loop.walking import OpenCount, WalkingSolver

# The fraction of the way to the boundary that a projection goes, from a point with a dual bound.
_FRACTION_CENTRED = 0.92
# The same from a point without one, which is called off centre.
_FRACTION_OFF_CENTRE = 0.8
# The factor by which the walks lengthen in each iteration whose point is off centre.
_LENGTHENING = 1.4
# The longest walk, in legs of `steps` reflections.
_MOST_LEGS = 4
# Legs of a usual walk, for estimating a run's cost.
_USUAL_LEGS = 1.5
# Cuts of the shortest runs, for the same estimate.
_FEWEST_CUTS = 20
# The most cuts with one Hessian. After more it would no longer round what is left.
_MOST_CUTS_A_HESSIAN = 5


class CentroidState(Pytree):
    """The current centre, and the previous one's rounding matrix if one is kept.

    The walks have `1 / ease` legs. Only failed steps take it below `1 / _MOST_LEGS`, and from there
    on it shortens the projection instead.
    """

    x: Array
    rounding: Array | None
    artificial_bound: TangentBound
    ease: Array


class Centroid(WalkingSolver):
    """The centre-of-gravity method of Polyak and Shcherbakov (2007), in a version of our own.

    With a barrier it is a long affine-scaling step, re-centred by walks. Each iteration rounds the
    set by the barrier's Hessian `H`, which also proves a lower bound; projects along `-inv(H) c`
    most of the way to the boundary; cuts through that point; and finds the new centre as the path
    average of antithetic billiard walks, which grow longer while they leave it off centre. The
    walks' first directions are not independent: they are overlapping windows of one fixed Gaussian
    sequence, from a place that the key picks. Without a barrier, the covariance of hit-and-run
    samples takes the place of `inv(H)`.

    Args:
        chains: Walks side by side; rounded up to an even number on each device.
        steps: Reflections or moves of each walk for one cut; off centre, up to four times as many.
            An accelerator always makes four times as many.
        rounding: "barrier", "covariance", or "auto" for the barrier wherever there is one.
        precision: Of the billiard walks. The rounding and the bound keep that of the problem, as do
            the walks through a sparse or low-rank matrix inequality.
        cuts: Cuts with each Hessian. The default is 1, or up to 5 where a Hessian costs more than
            the walks do.

    >>> from jaxrcp import Box, minimize
    >>> round(minimize([1, -1], Box([0, 0], [1, 2]), method=Centroid(chains=4)).value, 5)
    -2.0
    """

    rounding: str = static(default="auto")
    precision: str = static(default="float32")
    cuts: OpenCount = static(default=None)

    name = "centroid"
    places_own_bound = offloads_walks = True

    def __post_init__(self) -> None:
        self._check_counts(chains=1, steps=0, cuts=1)
        if self.rounding not in ("auto", "barrier", "covariance"):
            raise ValueError(
                f"rounding must be 'auto', 'barrier' or 'covariance', not {self.rounding!r}"
            )
        if self.precision not in ("float32", "float64"):
            raise ValueError(f"precision must be 'float32' or 'float64', not {self.precision!r}")

    def configure(self, task: Task) -> Solver:
        if self.rounding == "barrier" and not task.has_barrier:
            raise ValueError(
                "rounding='barrier' needs a linear objective and a body with a barrier (linear, "
                "cone or matrix inequalities); use rounding='covariance'"
            )
        if self.rounding == "covariance" or not task.has_barrier:
            return CovarianceCentroid(self.chains, self.steps).configure(task)
        chains, steps = _effort(task)
        chains = task.layout.round_up(self.chains or chains, 2)
        steps = steps if self.steps is None else self.steps
        return self.replace(chains=chains, steps=steps, cuts=self.cuts or _cuts(task, steps))

    def work(self, task: Task) -> float:
        slack = jax.eval_shape(type(task.body).slack, task.body, task.x0)
        # The more rows and eigenvalues a slack has, the more cuts are needed.
        walls = sum(math.prod(leaf.shape[:2]) for leaf in jax.tree.leaves(slack))
        walks = _USUAL_LEGS * self.chains * self.steps * task.move_work()
        return (_FEWEST_CUTS + walls**0.5) * (task.hessian_work / self.cuts + walks)

    def step_work(self, task: Task) -> float:
        return task.hessian_work + self.cuts * self.chains * self.steps * task.body.work()

    def iteration_limit(self, n: int) -> int:
        return 1000

    def patience(self, n: int) -> int:
        # Every sound cut lowers the value.
        return 15

    def init(self, key: Array, task: Task) -> CentroidState:
        ease = jnp.ones((), task.x0.dtype)
        return CentroidState(task.x0, kept_rounding(task), TangentBound.unset(task), ease)

    def back_off(self, state: CentroidState) -> CentroidState:
        return state.replace(ease=state.ease / _MOST_LEGS)

    def step(
        self, key: Array, task: Task, state: CentroidState
    ) -> tuple[CentroidState, StepReport]:
        # 1. Round the set at the current centre, by the barrier's Hessian.
        barrier, artificial_bound = rounded_at(
            task, state.x, state.rounding, state.artificial_bound, self._dtype(state)
        )
        # 2. Bound the optimum, by a dual solution from the same Hessian.
        report, gap = barrier_report(task, state.x, state.rounding, barrier, artificial_bound)
        is_central = jnp.isfinite(gap)
        ease = jnp.minimum(1, state.ease * jnp.where(is_central, 2, 1 / _LENGTHENING))
        state = state.replace(ease=jnp.maximum(ease, jnp.minimum(state.ease, 1 / _MOST_LEGS)))
        # 3. Project along the inverse Hessian times -c, and cut through that point.
        problem = self._project(task, state, barrier.with_row(artificial_bound.row), is_central)
        # 4. Centre: the walks' path average is the centre of what is left.
        z = task.layout.offload(
            CentringProblem.solve, problem, jax.random.key_data(key), task.layout
        )

        x = state.x + lifted(state.rounding, z)
        rounding, artificial_bound = artificial_bound.rounded(z, state.rounding, barrier.root)
        new = CentroidState(x, rounding, artificial_bound, jnp.maximum(state.ease, 1 / _MOST_LEGS))
        calls = len(problem.fractions) * problem.chains * problem.steps * problem.legs
        ok = jnp.isfinite(barrier.error) & task.body.contains(x) & (artificial_bound.room > 0)
        return new, report.replace(x=x, calls=calls, ok=ok)

    def _dtype(self, state: CentroidState) -> Any:
        """Low precision is enough only in rounded coordinates."""
        if state.rounding is None:
            return state.x.dtype
        return min(state.x.dtype, jnp.dtype(self.precision), key=lambda dtype: dtype.itemsize)

    @jax.jit
    def _project(
        self, task: Task, state: CentroidState, barrier: Barrier, centred: Array
    ) -> CentringProblem:
        c, dtype = times(task.objective.gradient(state.x), state.rounding), self._dtype(state)
        uphill = dot(c, barrier.root)
        first = jnp.where(centred, _FRACTION_CENTRED, _FRACTION_OFF_CENTRE)
        fractions = jnp.full(self.cuts, _FRACTION_OFF_CENTRE).at[0].set(first)
        fractions *= jnp.minimum(1, _MOST_LEGS * state.ease)
        legs = jnp.minimum(jnp.round(1 / state.ease), _MOST_LEGS).astype(jnp.int32)
        body = body_to_walk(task, barrier, dtype)
        root, uphill, fractions = cast(
            (barrier.root, uphill / jnp.linalg.norm(uphill), fractions), dtype
        )
        steps = self.steps
        if task.layout.accelerated:  # a loop that varies in length waits for the host at each turn
            legs, steps = jnp.ones_like(legs), _MOST_LEGS * steps
        return CentringProblem(body, root, uphill, fractions, legs, chains=self.chains, steps=steps)


def _effort(task: Task) -> tuple[int, int]:
    """Chains and reflections. More chains gain little, so a CPU, which pays for each, takes few."""
    chains = task.default_chains() if task.layout.accelerated else 2
    return chains, int(7 + len(task.x0) ** 0.25)


def _cuts(task: Task, steps: int) -> int:
    """Cuts with each Hessian: enough for their walks to cost about as much as the Hessian."""
    walks = _effort(task)[0] * steps * task.move_work()
    return int(min(_MOST_CUTS_A_HESSIAN, 1 + task.hessian_work // walks)) if steps else 1
