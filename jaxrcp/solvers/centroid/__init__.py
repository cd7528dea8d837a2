"""Cutting planes through the centre of gravity, rounded by the barrier."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrcp.barrier.certificate import Certificate, certify, proven
from jaxrcp.barrier.hessian import Barrier
from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array, Pytree, cast, select, static
from jaxrcp.solvers.centroid.centring import CentringProblem
from jaxrcp.solvers.centroid.covariance import CovarianceCentroid
from jaxrcp.solvers.loop import Linear, Solver, StepReport, Stop, Task
from jaxrcp.solvers.loop.artificial_bound import TangentBound

# How much of the way to the boundary the projection goes. A point from which the barrier proves
# no bound is off centre: a shorter step from it leaves the walks more effort for each digit.
_STEP_CENTRED, _STEP_OFF_CENTRE = 0.92, 0.6
# While the points stay off centre the steps wane, down to a share of their usual length.
_WANING, _LEAST_DARING = 0.95, 0.2
_USUAL_CUTS = 20


class CentroidState(Pytree):
    """The current centre, the previous one's rounding matrix, and the projection's damping."""

    x: Array
    frame: Array
    fence: TangentBound
    daring: Array


class Centroid(Solver):
    """The centre-of-gravity method of Polyak and Shcherbakov (2007), in a version of our own.

    With a barrier it is a long affine-scaling step, re-centred by walks. Each iteration rounds the
    set by the barrier's Hessian `H`, which also proves a lower bound; projects along `-inv(H) c`
    most of the way to the boundary; cuts just behind that point; and finds the new centre of
    gravity as the path average of antithetic billiard walks. Without a barrier, the covariance of
    hit-and-run samples takes the place of `inv(H)`.

    Args:
        chains: Walks side by side; rounded up to an even number on each device.
        steps: Reflections or moves of each walk for one cut. The default grows with the size.
        rounding: "barrier", "covariance", or "auto" for the barrier wherever there is one.
        precision: Of the billiard walks. The frame and the bound keep that of the problem.
        cuts: Cuts in each barrier frame. The default is 1, or up to 3 where a frame costs more
            than the walks do.

    >>> from jaxrcp import Box, minimize
    >>> round(minimize([1, -1], Box([0, 0], [1, 2]), method=Centroid(chains=4)).value, 5)
    -2.0
    """

    chains: int | None = static(default=None)
    steps: int | None = static(default=None)
    rounding: str = static(default="auto")
    precision: str = static(default="float32")
    cuts: int | None = static(default=None)

    name = "centroid"
    fences_itself = offloads_walks = True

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
        chains = task.fleet.round_up(self.chains or chains, 2)
        steps = steps if self.steps is None else self.steps
        return self.replace(
            chains=chains, steps=steps, cuts=self.cuts or _cuts(task, chains * steps)
        )

    def proves(self, task: Task) -> bool:
        return True

    def work(self, task: Task) -> float:
        assert self.chains is not None and self.steps is not None
        return _USUAL_CUTS * (self.chains * self.steps + len(task.x0)) * task.body.work()

    def iteration_limit(self, n: int) -> int:
        return 1000

    def init(self, key: Array, task: Task) -> CentroidState:
        return CentroidState(
            task.x0, task.frame, TangentBound.unset(task.x0), jnp.ones((), task.x0.dtype)
        )

    def back_off(self, state: CentroidState) -> CentroidState:
        return state.replace(daring=state.daring / 2)

    def step(
        self, key: Array, task: Task, state: CentroidState
    ) -> tuple[CentroidState, StepReport]:
        # 1. Round the set at the current centre, by the barrier's Hessian.
        barrier, fence = self._round(task, state)
        # 2. Bound the optimum, by a dual solution from the same Hessian.
        report, within = _bound(task, state, barrier, fence)
        # 3. Project along the inverse Hessian times -c, and cut just behind that point.
        problem = self._project(task, state, barrier.with_row(fence.row), within)
        # 4. Centre: the walks' path average is the centre of gravity of what is left.
        z = task.fleet.offload(CentringProblem.solve, problem, jax.random.key_data(key), task.fleet)

        x, fence = state.x + dot(state.frame, z), fence.moved(z, barrier.root)
        daring = state.daring * jnp.where(jnp.isfinite(within.gap), 2, _WANING)
        new = CentroidState(x, dot(state.frame, barrier.root), fence, daring.clip(_LEAST_DARING, 1))
        calls = len(problem.shares) * problem.chains * problem.steps
        return new, report.replace(x=x, calls=calls, ok=task.body.contains(x) & (fence.room > 0))

    def _walk_dtype(self, x: Array) -> Any:
        return min(x.dtype, jnp.dtype(self.precision), key=lambda dtype: dtype.itemsize)

    @jax.jit
    def _round(self, task: Task, state: CentroidState) -> tuple[Barrier, TangentBound]:
        barrier = Barrier.at(task.body, state.x, state.frame, self._walk_dtype(state.x))
        return barrier, state.fence.placed(barrier.gradient, barrier.degree)

    @jax.jit
    def _project(
        self, task: Task, state: CentroidState, barrier: Barrier, found: Certificate
    ) -> CentringProblem:
        assert self.cuts and self.chains and self.steps is not None
        c, dtype = dot(task.objective.gradient(state.x), state.frame), self._walk_dtype(state.x)
        length, centred = jnp.sqrt(-dot(c, found.descent)), jnp.isfinite(found.gap)
        share = state.daring * jnp.where(centred, _STEP_CENTRED, _STEP_OFF_CENTRE)
        shares = jnp.full(self.cuts, jnp.where(centred, share, share / 2)).at[0].set(share)
        body = barrier.body.coarsen(dtype) if task.fleet.has_float64 else cast(barrier.body, dtype)
        arrays = cast((barrier.root, c / length, found.descent / length, shares), dtype)
        return CentringProblem(body, *arrays, chains=self.chains, steps=self.steps)


@jax.jit
def _bound(
    task: Task, state: CentroidState, barrier: Barrier, fence: TangentBound
) -> tuple[StepReport, Certificate]:
    """What is proven of the whole set, and the certificate for the part within the fence."""
    objective, x, frame = task.objective, state.x, state.frame
    assert isinstance(objective, Linear)
    c = dot(objective.c, frame)
    both = jax.vmap(lambda row: certify(barrier.with_row(row), c))(
        jnp.stack([jnp.zeros_like(c), fence.row])
    )
    whole, within = (jax.tree.map(lambda leaf, i=i: leaf[i], both) for i in range(2))
    bound, dual = proven(objective.c, objective.offset, x, frame, whole)
    _, bounded_dual = proven(objective.c, objective.offset, x, frame, within)
    return StepReport(
        x=x,
        calls=0,
        lower_bound=bound,
        estimate=objective(x) - within.gap * fence.widening(barrier.degree),
        stop=jnp.where(whole.is_ray, Stop.RAY_FOUND, Stop.RUNNING),
        ray=dot(frame, whole.outward),
        dual=select(jnp.isfinite(bound), dual, bounded_dual),
    ), within


def _effort(task: Task) -> tuple[int, int]:
    """Chains and reflections. A walk must meet a fair share of the walls that hem it in.

    More chains cannot make up for that, so a CPU, which pays for each, takes few.
    """
    n, slack = len(task.x0), jax.eval_shape(type(task.body).slack, task.body, task.x0)
    # A slack's leading axis counts rows, cones or blocks, and a block has about sqrt(m) walls.
    walls = sum(
        leaf.shape[0] * (leaf.shape[-1] ** 0.5 if leaf.ndim == 3 else 1)
        for leaf in jax.tree.leaves(slack)
    )
    return 64 if task.fleet.accelerated else 4, int(10 + 0.7 * min(n, walls) + 1.5 * n**0.25)


def _cuts(task: Task, chords: int) -> int:
    """A dense frame costs what a chord for every few variables does; three cuts make it stale."""
    return min(3, 1 + len(task.x0) // (4 * chords)) if chords else 1
