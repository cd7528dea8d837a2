"""Cutting planes through the centre of gravity, rounded by the barrier."""

import jax
import jax.numpy as jnp

from jaxrcp.barrier.certificate import certify, proven
from jaxrcp.barrier.hessian import Barrier, inner
from jaxrcp.core.arrays import dot
from jaxrcp.core.pytree import Array, Pytree, cast, select, static
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.solvers.centroid.centring import CentringProblem
from jaxrcp.solvers.centroid.covariance import CovarianceCentroid
from jaxrcp.solvers.loop import Linear, Solver, Status, StepReport, Task
from jaxrcp.solvers.loop.artificial_bound import TangentBound
from jaxrcp.solvers.loop.result import RUNNING

# How much of the way to the boundary the projection goes. A point from which the barrier proves
# no bound is off centre: a shorter step from it leaves the walks more effort for each digit.
_STEP_CENTRED, _STEP_OFF_CENTRE = 0.92, 0.6
# While the points stay off centre the steps wane, down to a share of their usual length.
_WANING, _LEAST_DARING = 0.95, 0.2
_USUAL_CUTS = 20


class CentroidState(Pytree):
    """A centre, the frame of the last one, and the share of the full projection step to dare."""

    x: Array
    frame: Array
    fence: TangentBound
    daring: Array


class Plan(Pytree):
    """What the walks' result is added to, and the change of frame that follows."""

    state: CentroidState
    root: Array
    report: StepReport


class Centroid(Solver):
    """The centre-of-gravity method of Polyak and Shcherbakov (2007), in a version of our own.

    Each iteration rounds the set at the current centre, projects from there along `-Sigma c`
    towards the boundary, cuts just behind that point, and finds the new centre of gravity as the
    path average of antithetic billiard walks. With a barrier, `Sigma` is its inverse Hessian,
    which also proves a lower bound. Without one it is the covariance of hit-and-run samples.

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

    fences_itself = True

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
        plan, course = self.plan(task, state)
        return self.finish(task, plan, self.centre(key, course, task.fleet))

    def plan(
        self, task: Task, state: CentroidState, low_precision: bool = False
    ) -> tuple[Plan, CentringProblem]:
        """Round and bound at the current centre, and lay out the course for the walks.

        With `low_precision`, no part of the course may rely on float64.
        """
        x, frame, objective = state.x, state.frame, task.objective
        assert isinstance(objective, Linear)
        assert self.cuts and self.chains and self.steps is not None
        dtype = min(x.dtype, jnp.dtype(self.precision), key=lambda dtype: dtype.itemsize)
        barrier = Barrier.at(task.body, x, frame, dtype)
        degree = inner(barrier.identity, barrier.identity)
        fence = state.fence.placed(barrier.adjoint(barrier.identity), degree)
        c = dot(objective.c, frame)

        both = jax.vmap(lambda row: certify(barrier.with_row(row), c))(
            jnp.stack([jnp.zeros_like(c), fence.row])
        )
        whole, within = (jax.tree.map(lambda leaf, i=i: leaf[i], both) for i in range(2))
        bound, dual = proven(objective.c, objective.offset, x, frame, whole)
        report = StepReport(
            x=x,
            calls=self.cuts * self.chains * self.steps,
            lower_bound=bound,
            estimate=objective(x) - within.gap * fence.widening(degree),
            status=jnp.where(whole.is_ray, Status.UNBOUNDED, RUNNING),
            ray=dot(frame, whole.outward),
            dual=select(
                jnp.isfinite(bound),
                dual,
                proven(objective.c, objective.offset, x, frame, within)[1],
            ),
        )

        fenced = barrier.with_row(fence.row)
        length = jnp.sqrt(-dot(c, within.descent))
        centred = jnp.isfinite(within.gap)
        share = state.daring * jnp.where(centred, _STEP_CENTRED, _STEP_OFF_CENTRE)
        shares = jnp.full(self.cuts, jnp.where(centred, share, share / 2)).at[0].set(share)
        body = cast(fenced.body, dtype) if low_precision else fenced.body.coarsen(dtype)
        course = CentringProblem(
            body, *cast((fenced.root, c / length, within.descent / length, shares), dtype)
        )
        daring = jnp.clip(state.daring * jnp.where(centred, 2, _WANING), _LEAST_DARING, 1)
        return Plan(CentroidState(x, frame, fence, daring), barrier.root, report), course

    def centre(self, key: Array, course: CentringProblem, fleet: DeviceLayout) -> Array:
        assert self.chains is not None and self.steps is not None
        return course.follow(key, self.chains, self.steps, fleet)

    def finish(self, task: Task, plan: Plan, centre: Array) -> tuple[CentroidState, StepReport]:
        old = plan.state
        x = old.x + dot(old.frame, centre)
        fence = old.fence.moved(centre, plan.root)
        state = CentroidState(x, dot(old.frame, plan.root), fence, old.daring)
        return state, plan.report.replace(x=x, ok=task.body.contains(x) & (fence.room > 0))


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
