"""The solver that CVXPY calls."""

import inspect
import time
from typing import Any

import cvxpy
import jax
import numpy as np
from cvxpy import settings
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from jaxrcp.api.minimize import minimize
from jaxrcp.interop.cvxpy.program import Program, is_stack
from jaxrcp.interop.cvxpy.solving import solve_program
from jaxrcp.solvers.loop import Result, Status

_CONES: list[Any] = [cvxpy.Zero, cvxpy.NonNeg, cvxpy.SOC, cvxpy.PSD, cvxpy.ExpCone, cvxpy.PowCone3D]
# A start and a callback's points would be in CVXPY's own variables, which users never see.
_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(minimize).parameters.items()
    if name not in ("c", "body", "x0", "callback")
}
# CVXPY reads these itself, but passes them on as well.
_CVXPY_OPTIONS = ("use_quad_obj",)
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.CONVERGED: settings.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.STALLED: settings.USER_LIMIT,
    Status.LIMIT: settings.USER_LIMIT,
}
# A stalled run with a proven relative gap under this is merely inaccurate.
_NEARLY_OPTIMAL = 1e-4
_CITATION = """@article{dabbene2010randomized,
  title   = {A Randomized Cutting Plane Method with Probabilistic Geometric Convergence},
  author  = {Dabbene, F. and Shcherbakov, P. S. and Polyak, B. T.},
  journal = {SIAM Journal on Optimization},
  year    = {2010},
  doi     = {10.1137/080742506}
}"""


class JaxRCP(ConicSolver):
    """A CVXPY solver for linear, second-order, semidefinite, exponential and power cones.

    The options are those of `jaxrcp.minimize`, apart from `x0` and `callback`. They may be given
    here or to `solve`, except that CVXPY keeps its keyword `method` for itself. Afterwards
    `problem.solver_stats.extra_stats` is the run's `Result`. Dual values are set only if they pass
    a check of stationarity, cone membership and gap; for an infeasible problem they are the
    certificate. A model with a matrix variable and few constraints is solved through its dual.
    Exponential and power cones have no barrier here, so they are slower and give no dual values.

    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Minimize(x[0] + x[1]), [x >= 1, x <= 3])
    >>> round(float(problem.solve(solver=JaxRCP())), 5)
    2.0
    """

    SUPPORTED_CONSTRAINTS = _CONES
    EXP_CONE_ORDER: Any = [0, 1, 2]  # noqa: RUF012

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self.options = _checked(options)

    def __eq__(self, other: object) -> bool:
        # CVXPY reuses a compiled problem, and the solver kept with it, if given an equal solver.
        return type(other) is type(self) and _are_same(vars(self), vars(other))

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "JAXRCP"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return _CITATION

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> dict[str, Any]:
        given = {name: value for name, value in solver_opts.items() if name not in _CVXPY_OPTIONS}
        options: dict[str, Any] = {**_DEFAULTS, "progress": verbose or None}
        options |= self.options | _checked(given)
        began, program, c = time.perf_counter(), Program.from_data(data), np.ravel(data["c"])
        result, duals = solve_program(program, c, options)
        status = _status(result, duals is not None)
        duals = None if status == settings.USER_LIMIT else duals
        solution = {"status": status, "result": result, "duals": duals, "rows": len(program.b)}
        return solution | {"seconds": time.perf_counter() - began}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Solution:
        result, duals = solution["result"], solution["duals"]
        # The base class insists on duals, so where there are none it gets zeros to throw away.
        z = np.zeros(solution["rows"]) if duals is None else duals
        equalities = inverse_data[self.DIMS].zero
        is_certificate = solution["status"] == settings.INFEASIBLE and duals is not None
        # The base class sorts multipliers by constraint only for a solution.
        status = settings.OPTIMAL if is_certificate else solution["status"]
        found = {"status": status, "value": result.value, "primal": result.x}
        found |= {"eq_dual": z[:equalities], "ineq_dual": z[equalities:]}
        inverted = super().invert(found, inverse_data)
        if inverted.status in settings.SOLUTION_PRESENT:
            # The base class adds the constant in some versions of CVXPY, but not in all.
            inverted.opt_val = result.value + inverse_data[settings.OFFSET]
            for stack in filter(is_stack, inverse_data[self.NEQ_CONSTR]):
                inverted.dual_vars[stack.id] = np.reshape(inverted.dual_vars[stack.id], stack.shape)
        if is_certificate:
            inverted = Solution(settings.INFEASIBLE, np.inf, {}, inverted.dual_vars, {})
        if duals is None and inverted.status in settings.SOLUTION_PRESENT:
            inverted.dual_vars = None  # type: ignore[assignment]
        inverted.attr = {
            settings.SOLVE_TIME: solution["seconds"],
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        return inverted


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    if unknown := sorted(options.keys() - _DEFAULTS.keys()):
        raise ValueError(f"JaxRCP has no option {unknown[0]!r}; it takes {', '.join(_DEFAULTS)}")
    return options


def _are_same(first: Any, second: Any) -> bool:
    """Whether two pytrees have the same structure, and leaves of the same type, shape and value."""
    ours, theirs = jax.tree.leaves(first), jax.tree.leaves(second)
    structures = {jax.tree.structure(first), jax.tree.structure(second)}
    return len(structures) == 1 and all(
        type(a) is type(b)
        and all(getattr(a, name, None) == getattr(b, name, None) for name in ("shape", "dtype"))
        and bool(np.all(a == b))
        for a, b in zip(ours, theirs, strict=True)
    )


def _status(result: Result, has_duals: bool) -> str:
    if result.x is None and result.status != Status.INFEASIBLE:
        # CVXPY's own error for a failed solver would lose the reason.
        raise cvxpy.SolverError(f"JaxRCP found no point: {result.message}")
    gap = result.value - result.lower_bound
    is_near = gap <= _NEARLY_OPTIMAL * max(1, abs(result.value))
    # Without a bound, duals are there only if they have left next to no gap.
    if result.status == Status.STALLED and (is_near or (has_duals and not np.isfinite(gap))):
        return settings.OPTIMAL_INACCURATE
    return _STATUSES[result.status]
