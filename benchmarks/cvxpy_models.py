"""CVXPY models, solved by JaxRCP and by Clarabel: statuses, values and dual values side by side.

Differences are relative to the larger of 1 and Clarabel's figure. Where the dual solution is not
unique the two may differ freely, so `dual_value` also tests ours on its own: the least value of
the Lagrangian, which Clarabel finds, must be the optimum.
"""

import warnings

import cvxpy as cp
import harness
import numpy as np

from jaxrcp.interop.cvxpy import JaxRCP

AGREEMENT = 1e-5
# Dual values can be off by the square root of the gap, so the reference needs a tiny one.
TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def stable(rng, m):
    A = rng.normal(size=(m, m))
    return A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(m)


def lyapunov(rng):
    A, P = stable(rng, 4), cp.Variable((4, 4), symmetric=True)
    return cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(4), P >> 0]


def h_infinity(rng):
    """The squared peak gain of a system, by the bounded real lemma."""
    A, B, C = stable(rng, 3), rng.normal(size=(3, 1)), rng.normal(size=(1, 3))
    P, gain = cp.Variable((3, 3), symmetric=True), cp.Variable((1, 1))
    lemma = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -gain]])
    return cp.Minimize(gain[0, 0]), [lemma << 0]


def max_cut(rng):
    weights = np.triu(rng.uniform(size=(7, 7)), 1)
    laplacian = np.diag((weights + weights.T).sum(1)) - weights - weights.T
    X = cp.Variable((7, 7), PSD=True)
    return cp.Maximize(cp.trace(laplacian @ X) / 4), [cp.diag(X) == 1]


def nearest_correlation(rng):
    noisy, X = rng.uniform(-1, 1, (5, 5)), cp.Variable((5, 5), symmetric=True)
    return cp.Minimize(cp.norm(X - noisy - noisy.T, "fro")), [X >> 0, cp.diag(X) == 1]


def portfolio(rng):
    factors, returns, w = rng.normal(size=(12, 8)) / 10, rng.uniform(0, 0.2, 8), cp.Variable(8)
    risk = cp.quad_form(w, factors.T @ factors)
    return cp.Maximize(returns @ w - 2 * risk), [cp.sum(w) == 1, w >= 0]


def transport(rng):
    """Supply just meets demand, so that every inequality on them is always tight."""
    flow = cp.Variable((3, 4), nonneg=True)
    limits = [cp.sum(flow, axis=1) <= [5, 3, 4], cp.sum(flow, axis=0) >= [2, 4, 1, 5]]
    return cp.Minimize(cp.sum(cp.multiply(rng.uniform(1, 5, (3, 4)), flow))), limits


def lasso(rng):
    A, b, x = rng.normal(size=(12, 6)), rng.normal(size=12), cp.Variable(6)
    return cp.Minimize(cp.sum_squares(A @ x - b) + 3), [cp.norm1(x) <= 0.5]


def enclosing_ball(rng):
    centre, radius = cp.Variable(3), cp.Variable()
    return cp.Minimize(radius), [cp.norm(centre - p) <= radius for p in rng.normal(size=(9, 3))]


def chebyshev_centre(rng):
    A, centre, radius = rng.normal(size=(20, 4)), cp.Variable(4), cp.Variable()
    return cp.Maximize(radius), [A @ centre + radius * np.linalg.norm(A, axis=1) <= 1]


def fastest_mixing(rng):
    """Weights for a path of five nodes. The slack always has the null vector of ones."""
    incidence, w, rate = np.diff(np.eye(5)), cp.Variable(4), cp.Variable()
    laplacian, centring = incidence @ cp.diag(w) @ incidence.T, np.eye(5) - 1 / 5
    step = centring - laplacian
    return cp.Minimize(rate), [step << rate * centring, step >> -rate * centring]


def forced_face(rng):
    """A zero on the diagonal of a semidefinite matrix forces a whole row to zero."""
    cost, X = rng.normal(size=(3, 3)), cp.Variable((3, 3), symmetric=True)
    cost[0, 1:] = cost[1:, 0] = 0
    return cp.Minimize(cp.trace(cost @ X)), [X >> 0, X[0, 0] == 0, cp.trace(X) == 1]


def matrix_completion(rng):
    truth, known = np.outer(*rng.normal(size=(2, 3))), np.nonzero(1 - np.eye(3))
    X = cp.Variable((3, 3))
    return cp.Minimize(cp.normNuc(X)), [X[known] == truth[known]]


def infeasible(rng):
    """An unstable system has no Lyapunov function."""
    A, P = -stable(rng, 3), cp.Variable((3, 3), symmetric=True)
    return cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(3), P >> np.eye(3)]


def unbounded(rng):
    x = cp.Variable(3)
    return cp.Minimize(x[0] - 2 * x[2]), [cp.norm(x[:2] - rng.normal(size=2)) <= x[2]]


MODELS = (
    *(lyapunov, h_infinity, max_cut, nearest_correlation, portfolio, transport, lasso),
    *(enclosing_ball, chebyshev_centre, fastest_mixing, forced_face, matrix_completion),
    *(infeasible, unbounded),
)


def difference(ours, theirs):
    return float(np.abs(ours - theirs).max() / max(1, np.abs(theirs).max()))


def duals(problem):
    values = [constraint.dual_value for constraint in problem.constraints]
    return None if any(v is None for v in values) else np.concatenate([*map(np.ravel, values)])


def dual_value(problem):
    """The least value of the Lagrangian at the stored duals, within 1 of the stored point."""
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    lagrangian = sense * problem.objective.expr
    for constraint in problem.constraints:
        sign = -1 if isinstance(constraint, cp.PSD) else 1
        lagrangian += sign * cp.sum(cp.multiply(constraint.dual_value, constraint.expr))
    near = [cp.abs(variable - variable.value) <= 1 for variable in problem.variables()]
    return sense * cp.Problem(cp.Minimize(lagrangian), near).solve(cp.CLARABEL)


def compare(model):
    ours, theirs = (cp.Problem(*model(np.random.default_rng(1))) for _ in range(2))
    _, seconds, compiling = harness.timed(ours.solve, solver=JaxRCP())
    _, clarabel_seconds, _ = harness.timed(theirs.solve, solver=cp.CLARABEL)
    row = {"model": model.__name__, "status": ours.status, "clarabel": theirs.status}
    errors = dict.fromkeys(("value", "dual_value", "duals"))
    agrees = ours.status == theirs.status
    if agrees and ours.status == cp.OPTIMAL:
        with warnings.catch_warnings(action="ignore"):  # it may stop just short of TIGHT
            theirs.solve(cp.CLARABEL, **TIGHT)
        errors["value"] = difference(ours.value, theirs.value)
        if agrees := duals(ours) is not None:
            errors["duals"] = difference(duals(ours), duals(theirs))
            errors["dual_value"] = difference(dual_value(ours), theirs.value)
            agrees = max(errors["value"], errors["dual_value"]) <= AGREEMENT
    times = {"seconds": seconds, "compiling": compiling, "clarabel_seconds": clarabel_seconds}
    return row | errors | {"agrees": agrees} | times


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("names", nargs="*", help="the models to run; by default, all")
    options = parser.parse_args()
    table = harness.Table("cvxpy_models", options.out)
    for model in MODELS:
        if not options.names or model.__name__ in options.names:
            table.add(**compare(model))
    return not all(row["agrees"] for row in table.rows)


if __name__ == "__main__":
    raise SystemExit(main())
