"""What a method must define to run on the shared loop."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxrcp.barrier.certificate import DualPoint
from jaxrcp.bodies import Ball, Body, Intersection, as_body
from jaxrcp.core.checks import as_array, as_count, as_key, as_positive
from jaxrcp.core.pytree import Array, Pytree, cast
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.solvers.loop.objective import Linear, Nonlinear, Objective
from jaxrcp.solvers.loop.result import RUNNING, Result


class Task(Pytree):
    """A problem as a solver sees it.

    Attributes:
        x0: An interior point.
        frame: A first rounding: `x0 + frame @ z` is about the body's size for unit vectors `z`.
        fence: A ball that keeps the walks of a possibly unbounded body from drifting away. It is
            no part of the problem, so proven bounds must not rest on it.
    """

    objective: Objective
    body: Body
    x0: Array
    frame: Array
    fence: Ball | None
    fleet: DeviceLayout

    @property
    def region(self) -> Body:
        """Where walks may go."""
        return self.body if self.fence is None else self.body & self.fence

    def cut(self, level: Array) -> Body:
        """The part of the region where the objective is at most `level`."""
        return Intersection._from_fields(members=(*self.region.parts, self.objective.below(level)))

    @property
    def has_barrier(self) -> bool:
        return isinstance(self.objective, Linear) and "barrier" in self.body.capabilities


class StepReport(Pytree):
    """What one step tells the loop.

    Attributes:
        x: A candidate, kept if it is in the body and the best so far.
        calls: Oracle calls spent.
        lower_bound: Proven for the whole body.
        estimate: A lower bound that holds only statistically, or only within a fence.
        ok: If false, or if the new state holds NaN, the step is rolled back.
        status: Ends the run, unless it is `RUNNING`. With `UNBOUNDED`, `ray` is the evidence.
    """

    x: Array
    calls: Array
    lower_bound: Array = -jnp.inf
    estimate: Array = -jnp.inf
    ok: Array = True
    status: Array = RUNNING
    ray: Array | None = None
    dual: DualPoint | None = None


class Solver(Pytree):
    """A method of minimising over a body. Its fields are its settings."""

    # Whether the method copes with unbounded level sets by itself, and so needs no fence.
    fences_itself: ClassVar[bool] = False
    # Whether it needs the user's own coordinates, as a method for the positive orthant does.
    needs_coordinates: ClassVar[bool] = False

    def solve(
        self,
        key: Any,
        c: Any,
        body: Any,
        x0: Any,
        *,
        tol: Any = None,
        max_iterations: int | None = None,
    ) -> Result:
        """Minimise `c.x`, or the function `c`, over `body` from its interior point `x0`.

        This is pure: it works under `jit`, `vmap` and `shard_map`, in the dtype of `x0`. It does
        none of the preparation of `minimize`, so the body must have no equalities and hold no
        line. A start that is not inside gives `NO_INTERIOR`. `tol` is 1e-7 in float64 and 1e-4
        in float32 by default.
        """
        from jaxrcp.solvers.loop import iteration as loop

        x0 = jnp.asarray(x0)
        x0 = x0 if jnp.issubdtype(x0.dtype, jnp.floating) else x0.astype(float)
        body = as_body(body, x0.size)
        if x0.shape != (body.dim,):
            raise ValueError(f"x0 must have shape ({body.dim},), but has shape {x0.shape}")
        objective = Nonlinear(c) if callable(c) else Linear(as_array(c, "c", x0.shape), 0.0)
        task = Task(objective, body, x0, jnp.eye(len(x0)), None, DeviceLayout.on())
        task = cast(jax.tree.map(jnp.asarray, task), x0.dtype)
        solver = self.configure(task)
        if max_iterations is None:
            max_iterations = solver.iteration_limit(len(x0))
        if tol is None:
            tol = 1e-7 if x0.dtype == jnp.float64 else 1e-4
        tol, max_iterations = as_positive(tol, "tol"), as_count(max_iterations, "max_iterations")
        return loop.solve(solver, as_key(key), task, tol, max_iterations)

    def _check_counts(self, **least: int) -> None:
        """Each named setting must be left open, or be an integer of at least its given value."""
        for name, floor in least.items():
            if getattr(self, name) is not None:
                self._set(**{name: as_count(getattr(self, name), name, floor)})

    def configure(self, task: Task) -> "Solver":
        """The solver to run, with open settings chosen; `ValueError` if it cannot take the task.

        Only the task's shapes and capabilities may be used: its numbers can be traced.
        """
        return self

    def init(self, key: Array, task: Task) -> Any:
        """The method's state before its first step."""
        raise NotImplementedError

    def step(self, key: Array, task: Task, state: Any) -> tuple[Any, StepReport]:
        """One cut, phase or stage. It holds no loop of dynamic length where it can avoid one."""
        raise NotImplementedError

    def back_off(self, state: Any) -> Any:
        """The state from which to try again, with a new key, after a step from it has failed."""
        return state

    def proves(self, task: Task) -> bool:
        """Whether a proven bound can be expected, so that an estimate should not end the run."""
        return False

    def work(self, task: Task) -> float:
        """Roughly the operations of a whole run, once configured; infinite if that is unknown."""
        return float("inf")

    def iteration_limit(self, n: int) -> int:
        """The default for `max_iterations`."""
        return 1000 + 100 * n

    def patience(self, n: int) -> int:
        """Iterations without progress in the value or either bound before the run has stalled."""
        return 30
