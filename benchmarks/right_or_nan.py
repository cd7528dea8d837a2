"""Gradients and pure chains at many scales and positions: each must be right, or NaN.

The sets are unit cubes, balls and cylinders in `y = Q (x - shift) / scale`, whose truth is known.
It fails if a number is wrong, or if too few of the ordinary problems are answered.
"""

import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxrcp as rcp

SCALES = 10.0 ** np.arange(-12, 13, 6)
# In units of the scale. The last are beyond what the precision can hold.
SHIFTS = {
    "float32": [0, 10, 1e3, 1e4, 1e5, 1e6, 1e7],
    "float64": [0, 10, 1e4, 1e8, 1e12, 1e14, 1e16],
}
# The first cost, beside the others.
SMALL_COSTS = [1, 1e-1, 1e-2, 1e-3, 1e-5, 1e-7, 1e-8, 1e-9, 1e-10, 1e-12]
# The documented accuracy of a derivative, beside its natural size.
ERRORS = {"float32": 2e-2, "float64": 1e-4}
DRAWS = 400
# A mean may stray by this many standard errors of independent draws: 6 if a draw is worth half.
STANDARD_ERRORS = 8.5
# Of the problems within 10 scales of the origin that have no small cost.
LEAST_ORDINARY_SHARE = 0.95


def placements(dtype, seeds):
    """Each `Q`, `scale` and `shift`. The first seed leaves the axes as they are."""
    for seed, scale, distance in itertools.product(range(seeds), SCALES, SHIFTS[dtype]):
        rng = np.random.default_rng(seed)
        Q = np.linalg.qr(rng.normal(size=(3, 3)))[0] if seed else np.eye(3)
        yield Q, scale, scale * distance * rng.uniform(0.5, 1, 3)


def as_body(shape, Q, bounds, centre, radius):
    """A cube is `|y| <= 1` in each entry, a cylinder has its axis along `y[0]`, and the open sets
    lack the wall `y[0] <= 1`."""
    A = jnp.concatenate([-Q, Q])
    if shape == "ball":
        return rcp.Ball(centre, radius)
    kept = np.array({"cube": [*range(6)], "open cube": [0, 1, 2, 4, 5]}.get(shape, [0, 3]))
    walls = rcp.Polytope(A[kept], bounds[kept])
    if shape.endswith("cube"):
        return walls
    if shape == "open paraboloid":
        rows = jnp.concatenate([2 * Q[1:], Q[:1]])
        return rcp.SecondOrderCone(rows, -rows @ centre, Q[0], 2 * radius - Q[0] @ centre)
    return walls & rcp.SecondOrderCone(Q[1:], -Q[1:] @ centre, jnp.zeros_like(centre), radius)


def data_of(Q, scale, shift):
    """The arguments of `as_body`, and a start."""
    start = shift + scale * np.array([0.3, -0.2, 0.1]) @ Q
    return Q, scale + np.r_[-Q, Q] @ shift, shift, scale, start


def true_derivatives(shape, g):
    """For the cost `g.y` with `g > 0`: the optimal `y` by `g` and by the six bounds, and the value
    by those bounds and the radius."""
    curved = {"cube": [0, 0, 0], "cylinder": [0, 1, 1], "ball": [1, 1, 1]}[shape] * np.ones(3)
    length = np.linalg.norm(g * curved)
    normal = g * curved / (length or 1)
    by_cost = (np.outer(normal, normal) - np.diag(curved)) / (length or 1)
    by_walls = np.c_[np.diag(curved - 1), np.zeros((3, 3))]
    return by_cost, by_walls, np.r_[-g * (1 - curved), 0, 0, 0, -length]


def gradients(shape, dtype, seeds):
    """For each problem: whether it is ordinary, whether it is answered, and whether wrongly."""

    def solution(c, bounds, radius, Q, centre, start):
        result = rcp.InteriorPoint().solve(0, c, as_body(shape, Q, bounds, centre, radius), start)
        return jnp.append(result.x, result.value)

    derivatives = jax.jit(jax.jacfwd(solution, (0, 1, 2)))
    for (Q, scale, shift), small in itertools.product(placements(dtype, seeds), SMALL_COSTS):
        g = np.array([small, 0.8, 1.1])
        _, bounds, centre, radius, start = data_of(Q, scale, shift)
        arguments = (np.asarray(each, dtype) for each in (g @ Q, bounds, radius, Q, centre, start))
        by_c, by_bounds, by_radius = map(np.asarray, derivatives(*arguments))
        by_cost, by_walls, by_data = true_derivatives(shape, g)
        errors = np.r_[
            (by_c[:3] / scale - Q.T @ by_cost @ Q).ravel(),
            (by_bounds[:3] - Q.T @ by_walls).ravel(),
            np.r_[by_bounds[3], by_radius[3]] - by_data,
        ]
        is_ordinary = small == 1 and np.abs(shift).max() <= 10 * scale
        is_wrong = (np.abs(errors) > ERRORS[dtype] * np.linalg.norm(g)).any()
        if is_wrong:
            place = f"scale {scale:g}, shift {shift.max() / scale:.1g}, cost {small:g}"
            print(f"{shape} {dtype} {place}: {np.nanmax(np.abs(errors)):.2g}", file=sys.stderr)
        yield is_ordinary, np.isfinite(errors).all(), is_wrong


def chains(shape, dtype, seeds, walk):
    """The same for the uniform law. An open set has none, so any finite draw is wrong."""

    @jax.jit
    def chain(key, Q, bounds, centre, radius, start):
        return walk.sample(key, as_body(shape, Q, bounds, centre, radius), start, DRAWS)

    # The mean and the variance of a coordinate's square.
    square, spread = (1 / 5, 3 / 35 - 1 / 25) if shape == "ball" else (1 / 3, 1 / 5 - 1 / 9)
    for index, (Q, scale, shift) in enumerate(placements(dtype, seeds)):
        arguments = (np.asarray(each, dtype) for each in data_of(Q, scale, shift))
        y = (np.asarray(chain(jax.random.key(index), *arguments), float) - shift) @ Q.T / scale
        scores = np.r_[y.mean(0) / square**0.5, ((y**2).mean(0) - square) / spread**0.5]
        is_open, is_answered = shape.startswith("open"), not np.isnan(y).all()
        is_right = not is_open and np.abs(scores).max() < STANDARD_ERRORS / DRAWS**0.5
        if is_wrong := is_answered and not is_right:
            place = f"scale {scale:g}, shift {shift.max() / scale:.1g}"
            print(f"{shape} {dtype} {place}: {np.abs(y).max():.2g}", file=sys.stderr)
        yield not is_open and np.abs(shift).max() <= 10 * scale, is_answered, is_wrong


GROUPS = {
    **{f"gradient, {shape}": (gradients, shape) for shape in ("cube", "cylinder", "ball")},
    "Coordinate, cube": (chains, "cube", rcp.Coordinate()),
    "Billiard, cube": (chains, "cube", rcp.Billiard()),
    "HitAndRun, ball": (chains, "ball", rcp.HitAndRun()),
    "Billiard, open cube": (chains, "open cube", rcp.Billiard()),
    "HitAndRun, open paraboloid": (chains, "open paraboloid", rcp.HitAndRun()),
}


if __name__ == "__main__":
    import harness

    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="rotations for each placement")
    parser.add_argument("--only", default="", help="a word that a group's name must have")
    args = parser.parse_args()
    table, has_failed = harness.Table("right_or_nan", args.out), False
    for (name, (sweep, shape, *walk)), dtype in itertools.product(GROUPS.items(), SHIFTS):
        if args.only not in f"{name} {dtype}":
            continue
        with jax.enable_x64(dtype == "float64"):
            ordinary, answered, wrong = np.array([*sweep(shape, dtype, args.seeds, *walk)]).T
        share = answered[ordinary].mean() if ordinary.any() else np.nan
        table.add(
            group=name,
            dtype=dtype,
            problems=len(wrong),
            answered=answered.mean(),
            ordinary_answered=share,
            wrong=int(wrong.sum()),
        )
        has_failed |= bool(wrong.any() or share < LEAST_ORDINARY_SHARE)
    raise SystemExit(has_failed)
