"""Problems whose truth is known by construction, to look for any false status or bound.

Each is a unit cube, ball or cylinder in `y = Q'(x - shift) / scale`, which is rotated, shifted and
scaled. It may be cut to nothing, cut flat, or left open. All have three variables, so that they
share compiled programs. Parabolas and paraboloids are counted apart: the flat ones have directions
that are rays to within round-off, and yet an optimum.
"""

import collections
import itertools
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import jaxrcp as rcp

TOL = 1e-7
METHODS = ["auto", "centroid", "interior_point", "rcp", "annealing", "localization", "ellipsoid"]
FORMS = ["rows", "lmi", "function", "membership"]
KINDS = ["feasible", "empty", "flat", "unbounded"]
OBJECTIVES = ["linear", "convex", "quasi-convex"]
CURVED_METHODS = ["auto", "centroid", "interior_point"]
CURVED_FORMS = ["as a cone", "as an lmi"]
CURVED_KINDS = ["parabola", "paraboloid", "falling paraboloid"]
CURVATURES = [f"1e{exponent}" for exponent in range(-12, 13, 3)]


class Case(NamedTuple):
    """`optimum` is infinite for an empty set. It is known to within `error`."""

    arguments: dict
    optimum: float
    error: float
    excess: object


def cells():
    """Each combination that its method takes."""
    for method, form, kind, objective in itertools.product(METHODS, FORMS, KINDS, OBJECTIVES):
        if method == "interior_point" and (objective != "linear" or form not in ("rows", "lmi")):
            continue
        if form != "membership" or (method != "ellipsoid" and kind != "unbounded"):
            yield method, form, kind, objective
    yield "monotone", "membership", "unbounded", "linear"
    yield from itertools.product(CURVED_METHODS, CURVED_FORMS, CURVED_KINDS, CURVATURES)


def round_excess(W, shift, open_end, x):
    y = W @ (x - shift)
    return y[0] ** 2 + y[1] ** 2 + (1 - open_end) * y[2] ** 2 - 1


def is_in_ball(W, shift, x):
    return round_excess(W, shift, 0.0, x) <= 0


def is_above_hyperbola(scale, x):
    return (jnp.prod(x / scale) >= 1) & jnp.all(x > 0)


def profile(shape, square):
    """Rising functions of the squared distance. Only the first two are convex in the point."""
    root = jnp.sqrt(square)
    return jnp.stack([square, root, -jnp.exp(-square), jnp.log1p(square), jnp.sqrt(root)])[shape]


def weighted(weight, value):
    """A large weight gets an offset, since an optimum of zero would make the tolerance absolute."""
    return weight * (value + 2 * (weight > 100))


def of_distance(W, shift, target, shape, weight, x):
    square = jnp.sum((W @ (x - shift) - target) ** 2)
    return weighted(weight, profile(shape, jnp.maximum(square, 1e-300)))


def nearest(y, form, kind):
    """The nearest point of the set."""
    y = y * [1, 1, kind != "flat"]
    near = (
        np.clip(y, -1, 1)
        if form == "rows"
        else y / max(1, np.linalg.norm(y[: 3 - (kind == "unbounded")]))
    )
    return np.append(near[:2], max(y[2], -1)) if kind == "unbounded" else near


def least(g, form, kind):
    """Of `g.y` on the set."""
    order = 1 if form == "rows" else 2
    if kind == "unbounded":
        return -np.inf if g[2] < 0 else -np.linalg.norm(g[:2], order) - g[2]
    return -np.linalg.norm(g[: 3 - (kind == "flat")], order)


def curved(rng, method, form, kind, curvature, seed):
    """The least of `curvature * y[2] - y[0]` above the paraboloid `y[2] = y[0]^2 + y[1]^2`.

    For a parabola, `y[1]` only lies between walls. With the curvature negated, the objective falls
    along the axis, which is the only ray. Odd seeds rotate the variables.
    """
    W = np.linalg.qr(rng.normal(size=(3, 3)))[0] if seed % 2 else np.eye(3)
    across = W[:2] * [[1], [kind != "parabola"]]
    if form == "as a cone":
        body = rcp.SecondOrderCone([*2 * across, W[2]], [0, 0, -1], W[2], 1)
    else:
        F = np.zeros((3, 3, 3))
        F[:, 2, :2] = F[:, :2, 2] = -across.T
        F[:, 2, 2] = -W[2]
        body = rcp.Spectrahedron(-np.diag([1.0, 1, 0]), F)
    body &= rcp.Polytope([W[1], -W[1]], [1, 1])
    k = float(curvature) * rng.uniform(1, 2) * (-1 if kind == "falling paraboloid" else 1)

    def excess(x):
        """Beyond round-off. In a cone's slack, that of the height cancels against itself."""
        size = 1 + np.abs(x).max()
        noise = 1e-14 * size ** (2 if form == "as a cone" else 1.5)
        return np.sum((across @ x) ** 2) - W[2] @ x - noise

    arguments = {"c": k * W[2] - W[0], "body": body, "method": method, "key": seed, "tol": TOL}
    if k < 0:
        return Case(arguments, -np.inf, 0, excess)
    # Rounding the rotated cost changes each of its entries by 1e-15 of the largest.
    return Case(arguments, -1 / (4 * k), 1e-15 * (k + 1 / k) / k, excess)


def build(method, form, kind, objective, seed):
    rng = np.random.default_rng([seed, *"".join([method, form, kind, objective]).encode()])
    if kind in CURVED_KINDS:
        return curved(rng, method, form, kind, objective, seed)
    scale = np.clip(
        10 ** (rng.uniform(-9, 12) + rng.uniform(-2, 2, 3) * rng.integers(2)), 1e-9, 1e12
    )
    weight = 10 ** rng.uniform(-9, 12)
    if method == "monotone":
        g = rng.uniform(0.5, 2, 3)
        body = rcp.Oracle(Partial(is_above_hyperbola, scale), 3 * scale, 100 * scale.max())
        arguments = {
            "c": weight * g / scale,
            "body": body,
            "method": method,
            "key": seed,
            "tol": 0.01,
        }
        return Case(
            arguments, 3 * weight * g.prod() ** (1 / 3), 0, lambda x: 1 - np.prod(x / scale)
        )

    shift = np.clip(scale * rng.normal(size=3) * 10 ** rng.uniform(-1, 5), -1e12, 1e12)
    W = np.linalg.qr(rng.normal(size=(3, 3)))[0] / scale
    # Two more rows in y make the set empty or flat, close off its other end, or do nothing.
    overlap = -(10 ** rng.uniform(-5, 1))
    G, h = {
        "feasible": ([[0, 0, 1], [0, 0, -1]], [2, 2]),
        "empty": ([[0, 0, 1], [0, 0, -1]], [-1 + overlap, 20]),
        "flat": ([[0, 0, 1], [0, 0, -1]], [0, 0]),
        "unbounded": ([[0, 0, -1], [0, 0, -1]], [1, 2]),
    }[kind]
    is_open = kind == "unbounded"
    if form == "rows":
        top = [0, 0, -1 if is_open else 1]
        G, h = [*G, [1, 0, 0], [0, 1, 0], top, *-np.eye(3)], [*h, *[1] * 6]
    body = rcp.Polytope(A := np.array(G, float) @ W, h + A @ shift)
    if form == "lmi":
        F = np.zeros((3, 4, 4))
        F[:, 0, 1:] = F[:, 1:, 0] = W.T * [1, 1, not is_open]
        body &= rcp.Spectrahedron(-np.eye(4) - np.tensordot(shift, F, 1), F)
    elif form == "function":
        body &= rcp.SublevelSet(Partial(round_excess, W, shift, np.float64(is_open)), 3)
    elif form == "membership":
        body &= rcp.Oracle(Partial(is_in_ball, W, shift), shift, 4 * scale.max())

    def excess(x):
        y = W @ (x - shift)
        return np.linalg.norm(y - nearest(y, form, kind)) / max(1, np.linalg.norm(y)) - 1e-8

    # Rounding the data moves the set by this much in y.
    moved = 1e-15 * (10 + np.abs(shift / scale).sum())
    if objective == "linear":
        g = rng.normal(size=3)
        c = weight * g @ W
        optimum, error = weight * least(g, form, kind) + c @ shift, 10 * weight * moved
    else:
        target = rng.normal(size=3) * 10 ** rng.uniform(-1, 1)
        target[2] *= 10 ** rng.uniform(0, 4) if is_open and objective == "convex" else 1
        shape = rng.integers(2) if objective == "convex" else rng.integers(2, 5)
        c = Partial(of_distance, W, shift, target, shape, np.float64(weight))
        distance = np.linalg.norm(target - nearest(target, form, kind))
        values = [
            float(weighted(weight, profile(shape, d * d)))
            for d in (distance, distance + 10 * moved * (distance > 0))
        ]
        optimum, error = values[0], values[1] - values[0] + 1e-14 * abs(values[0])
    arguments = {"c": c, "body": body, "method": method, "key": seed, "tol": TOL}
    return Case(arguments, np.inf if kind == "empty" else optimum, error, excess)


def judge(case, result):
    """ "solved", "unsolved", or what is false."""
    status, optimum = result.status.name, case.optimum
    if result.lower_bound > optimum + case.error:
        return "false bound"
    if result.x is not None and (optimum == np.inf or case.excess(result.x) > 0):
        return "point outside"
    if status in ("OPTIMAL", "CONVERGED"):
        allowed = case.arguments["tol"] * max(1, abs(result.value)) + case.error
        return "solved" if abs(result.value - optimum) <= allowed else f"false {status}"
    truths = {"INFEASIBLE": np.inf, "UNBOUNDED": -np.inf}
    if status in truths:
        return "solved" if truths[status] == optimum else f"false {status}"
    return "unsolved"


def outcome(cell, seed):
    with jax.enable_x64(True):
        case = build(*cell, seed)
    result = rcp.minimize(**case.arguments)
    return judge(case, result), result


def tally(method, only, seeds):
    """The verdicts of one method, counted by group. All that is not solved is listed on stderr."""
    counts = collections.defaultdict(collections.Counter)
    for cell in (cell for cell in cells() if cell[0] == method and set(only) <= set(cell)):
        for seed in seeds:
            verdict, result = outcome(cell, seed)
            if verdict != "solved":
                name = f"{' '.join(cell)} {seed}"
                print(f"{verdict}: {name}: {result.status.name}, {result.message}", file=sys.stderr)
            for group in (*cell[1:], "all curved") if cell[2] in CURVED_KINDS else (*cell, "all"):
                counts[group][verdict if verdict.endswith("solved") else "false"] += 1
    return {"counts": counts}


if __name__ == "__main__":
    import harness

    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="problems for each combination")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", default=[*METHODS, "monotone"])
    parser.add_argument("--only", nargs="+", default=[], help="words that a combination must have")
    args = parser.parse_args()
    seeds = list(range(args.first_seed, args.first_seed + args.seeds))
    table, counts = (
        harness.Table("statuses", args.out),
        collections.defaultdict(collections.Counter),
    )

    def report(group):
        if total := counts[group].total():
            solved, false = counts[group]["solved"], counts[group]["false"]
            table.add(group=group, problems=total, solved=solved, share=solved / total, false=false)

    # Nothing is timed, so the methods may share the machine.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        tallies = pool.map(lambda m: harness.isolated(tally, m, args.only, seeds), args.methods)
        for method, each in zip(args.methods, tallies, strict=True):
            for group, found in each["counts"].items():
                counts[group].update(found)
            report(method)
    for group in (*FORMS, *KINDS, *OBJECTIVES, "all"):
        report(group)
    for group in (*CURVED_FORMS, *CURVED_KINDS, *CURVATURES, "all curved"):
        report(group)
    raise SystemExit(counts["all"]["false"] + counts["all curved"]["false"] > 0)
