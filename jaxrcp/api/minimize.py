"""`minimize`."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxrcp.bodies import Body, as_body
from jaxrcp.bodies.base.functions import explaining
from jaxrcp.core import Array, ArrayLike, Key, Scalar, as_count, as_key, as_positive, is_traced
from jaxrcp.optimize import proof, verdict
from jaxrcp.optimize.callback import Callback, Iterate
from jaxrcp.optimize.checkpoint import Checkpoint
from jaxrcp.optimize.methods import METHODS
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.optimize.search import run_stages
from jaxrcp.optimize.stage import Minimization, Search
from jaxrcp.presolve.presolved import Degenerate, OutOfTime
from jaxrcp.runtime import Deadline, DeviceLayout, ProgressBar, read_afresh
from jaxrcp.solvers.loop import LoopState, Objective, Result, Solver
from jaxrcp.solvers.loop.objective import as_objective


def minimize(
    c: Float[ArrayLike, " n"] | Callable[[Array], Scalar],
    body: Body,
    key: Key = 0,
    method: str | Solver = "auto",
    tol: float = 1e-7,
    x0: Float[ArrayLike, " n"] | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    *,
    devices: Sequence[Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Iterate], Any] | None = None,
) -> Result:
    """Minimise `c.x` over a convex body, by random walks and cutting planes.

    The point returned has been checked against `body` in float64. An empty set, an unbounded
    objective or numerical trouble is told by `Result.status`; malformed input is a `ValueError`.
    Ctrl-C ends the run with `LIMIT` and the best point so far.

    Args:
        c: The costs (n,), or a convex or quasi-convex function that JAX can trace.
        body: The set. It may be flat or unbounded.
        key: An integer or a JAX key. The same key, version and devices give the same result.
        method: "auto", "rcp", "centroid", "annealing", "localization", "monotone", "ellipsoid",
            "interior_point", or a solver such as `RCP(chains=1, steps=200)`.
        tol: The bound on `(value - lower_bound) / max(1, |value|)`.
        x0: A point of the set. One is found if this is left out.
        max_iterations: A limit on cuts or phases. The default depends on the method and on n.
        time_limit: In seconds. It holds to within compilation and one short step: nothing begins
            that is predicted to overrun it.
        progress: Whether to show a bar on stderr. By default, if that is a terminal.
        devices: JAX devices to spread the chains over, on one host or several.
        checkpoint: A file that the run is saved to as it goes, and resumed from if it exists.
        callback: Called as `callback(now)` after each iteration, with the best so far in `now.x`,
            `now.value` and `now.lower_bound`, and the count in `now.iterations`. A true return
            ends the run with `LIMIT`. Otherwise it has no effect on the result.

    >>> from jaxrcp import Ball
    >>> result = minimize([3, 4], Ball([0, 0], 1))
    >>> result.status.name, round(result.value, 5)
    ('OPTIMAL', -5.0)
    >>> result = minimize([3, 4], Ball([0, 0], 1), callback=lambda now: now.iterations == 2)
    >>> result.status.name, len(result.history.seconds)
    ('LIMIT', 2)
    """
    deadline = Deadline.after(time_limit)
    stopwatch, shown = deadline.stopwatch, Callback(callback, deadline)
    objective, body = _objective_and_body(c, body, key, x0)
    solver, layout, tol = _solver(method), DeviceLayout.on(devices), float(as_positive(tol, "tol"))
    if max_iterations is not None:
        max_iterations = as_count(max_iterations, "max_iterations", 0)

    with _on_host(objective, body, layout, deadline), ProgressBar.of_gap(progress, tol) as bar:
        key = as_key(key)
        saved = Checkpoint(checkpoint, (objective, body), (solver, key, tol, x0, layout.size))

        def watch(search: Search, now: LoopState) -> None:
            bound = max(now.lower_bound, now.estimate)
            bar.show_gap(int(now.iterations), float(now.value), float(bound))
            saved.update(search)
            shown.show(search)

        # 1. The start: presolve the set, and find a point strictly inside it.
        keeps_lines = callable(c) or (solver is not None and solver.needs_coordinates)
        try:
            with deadline.waived(checkpoint is not None):  # a resumed run needs its start again
                presolved = prepare(body, key, x0, keeps_lines, deadline, saved.eliminates_by_qr)
        except Degenerate as reason:
            return verdict.without_point(reason, body, stopwatch)
        problem = Minimization(objective, presolved, solver, layout, key, tol, max_iterations)
        if (found := proof.by_inspection(problem)) is not None:
            return verdict.result_of(found, body, stopwatch)

        # 2. The stages: run a solver, and again for as long as a rule asks for that.
        try:
            search = saved.begin(problem, deadline)
        except OutOfTime as reason:
            return verdict.result_of(proof.at_start(problem, str(reason)), body, stopwatch)
        ending = run_stages(search, deadline, watch, singly=callback is not None)
        saved.save(ending.search)
        shown.raise_failure()

        # 3. The proof: check the point and the bound on the user's own data.
        found = proof.prove(ending, deadline)

        # 4. The verdict.
        return verdict.result_of(found, body, stopwatch)


def _objective_and_body(c: Any, body: Any, key: Key, x0: Any) -> tuple[Objective, Body]:
    if is_traced(c, body, key, x0):
        raise ValueError("minimize cannot be traced: under jit or vmap, use Centroid().solve")
    sized = x0 if callable(c) else c
    body = as_body(body, None if sized is None else np.size(sized))
    if callable(c):
        with explaining("c must be a function that JAX can trace"), jax.enable_x64(True):
            jax.eval_shape(lambda x: c(x), np.zeros(body.dim))
    return as_objective(c, body.dim), body


def _solver(method: Any) -> Solver | None:
    if isinstance(method, Solver):
        return method
    if not isinstance(method, str) or method not in ("auto", *METHODS):
        names = ", ".join(map(repr, ("auto", *METHODS)))
        raise ValueError(f"method must be one of {names} or a solver object, not {method!r}")
    return None if method == "auto" else METHODS[method]()


@contextlib.contextmanager
def _on_host(
    objective: Objective, body: Body, layout: DeviceLayout, deadline: Deadline
) -> Iterator[None]:
    """In float64, with the user's functions read afresh, and with Ctrl-C held for `deadline`."""
    # Overflow in an extreme problem ends in a status, so NumPy need not warn of it too.
    quiet = np.errstate(over="ignore", invalid="ignore", divide="ignore")
    afresh = read_afresh(body.dim, body, objective)
    with layout.float64(), quiet, afresh, deadline.catching_interrupts():
        yield
