"""Effective samples a second over many different polytopes: one `vmap`, and a loop over hopsy.

Each polytope is a cube cut by random half-spaces, and gets one chain. A rate is the sum over the
polytopes of the least bulk or tail ESS of any coordinate, over the time of the whole batch. Ours
includes rounding and warm-up. Each side has a process of its own, on one core. hopsy starts at the
origin, which is central, and has no warm-up; it gets the best of several walks and thinnings, both
with the polytope as it is and with a rounding that costs it nothing.

With `--gibbs`: the microseconds of one `kernel.step` in a scan in which one of those polytopes
changes its size at every step, beside those of `walk.sample(draws=1)` in the same place.
"""

import time

import harness
import jax
import numpy as np

import jaxrcp as rcp
from jaxrcp.sampling.diagnostics import diagnose

N, CUTS, DRAWS = 10, 20, 1000
# ESS is measured on so many of the polytopes, and hopsy's settings are tried on so many.
MEASURED, TRIED = 128, 16
SETTINGS = [("coordinate", 10), ("coordinate", 20), ("coordinate", 40), ("billiard", 1)]
OURS = [("Coordinate", "float32"), ("Coordinate", "float64"), ("Billiard", "float32")]


def polytopes(count):
    rng = np.random.default_rng(0)
    cuts = rng.normal(size=(count, CUTS, N))
    cuts /= np.linalg.norm(cuts, axis=2, keepdims=True)
    A = np.concatenate([np.tile(np.vstack([np.eye(N), -np.eye(N)]), (count, 1, 1)), cuts], 1)
    return A, rng.uniform(0.5, 1.5, A.shape[:2])


def mean_ess(chains):
    chains = np.asarray(chains[:MEASURED], float)
    return float(np.mean([diagnose(x[None], np.zeros(N, bool)).ess.min() for x in chains]))


def ours(count, walk, dtype):
    jax.config.update("jax_enable_x64", dtype == "float64")

    def chain(key, A, b):
        return getattr(rcp, walk)().sample(key, rcp.Polytope(A, b), np.zeros(N), DRAWS)

    inputs = jax.random.split(jax.random.key(0), count), *map(jax.numpy.asarray, polytopes(count))
    program, compiling, _ = harness.timed(jax.jit(jax.vmap(chain)).lower(*inputs).compile)
    seconds = []
    for _ in range(3 if walk == "Coordinate" else 1):
        start = time.process_time()
        x = np.asarray(program(*inputs))
        seconds.append(time.process_time() - start)
    assert np.isfinite(x).all()
    return {"seconds": min(seconds), "ess": mean_ess(x), "compiling": compiling}


def gibbs_step(walk, dtype, steps=2000):
    jax.config.update("jax_enable_x64", dtype == "float64")
    (A,), (b,) = polytopes(1)
    walk = getattr(rcp, walk)()

    def microseconds(move, count):
        def sweep(x, key):
            size_key, move_key = jax.random.split(key)
            size = jax.random.uniform(size_key, minval=(A @ x / b).max() + 1e-3, maxval=1.5)
            return move(move_key, x, rcp.Polytope(A, size * b)), None

        chain = jax.jit(lambda keys: jax.lax.scan(sweep, np.zeros(N), keys)[0])
        keys, seconds = jax.random.split(jax.random.key(0), count), []
        for _ in range(4):  # the first compiles
            start = time.process_time()
            assert np.isfinite(chain(keys)).all()
            seconds.append(time.process_time() - start)
        return 1e6 * min(seconds) / count

    anew = microseconds(lambda key, x, body: walk.sample(key, body, x, 1)[0], steps // 20)
    step = microseconds(walk.warm_up(0, rcp.Polytope(A, b), np.zeros(N))[0].step, steps)
    return {"step_us": step, "sample_us": anew, "ratio": anew / step}


def hopsy_loop(A, b, roundings, walk, thinning):
    import hopsy

    start, chains = time.process_time(), []
    for seed, (rows, bounds, R) in enumerate(zip(A, b, roundings, strict=True)):
        problem = hopsy.Problem(rows @ R, bounds, starting_point=np.zeros(N))
        if walk == "billiard":
            proposal = hopsy.BilliardWalkProposal(problem, np.zeros(N), 3 * N**0.5, 100 * N)
        else:
            proposal = hopsy.UniformCoordinateHitAndRunProposal(problem, np.zeros(N))
        chain, rng = hopsy.MarkovChain(problem, proposal), hopsy.RandomNumberGenerator(seed)
        chains.append(hopsy.sample(chain, rng, n_samples=DRAWS, thinning=thinning)[1][0] @ R.T)
    return {"seconds": time.process_time() - start, "ess": mean_ess(chains)}


def theirs(count):
    A, b = polytopes(count)
    # The symmetric root of the barrier's inverse Hessian keeps a box aligned with the axes.
    values, axes = np.linalg.eigh((A / b[..., None]).mT @ (A / b[..., None]))
    rounded = axes / np.sqrt(values[:, None]) @ axes.mT
    roundings = {"rounded": rounded, "own axes": np.eye(N) * np.diagonal(rounded, 0, 1, 2)[:, None]}

    def rate(setting):
        run = hopsy_loop(A[:TRIED], b[:TRIED], roundings[setting[0]][:TRIED], *setting[1:])
        return run["ess"] / run["seconds"]

    best = max([(name, *setting) for name in roundings for setting in SETTINGS], key=rate)
    name = "hopsy, {}, {}, thinning {}".format(*best)
    return {"peer": name, **hopsy_loop(A, b, roundings[best[0]], *best[1:])}


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--count", type=int, default=1024)
    parser.add_argument("--gibbs", action="store_true", help="time one step of a kernel instead")
    args = parser.parse_args()
    if args.gibbs:
        table = harness.Table("gibbs_step", args.out)
        for walk, dtype in [*OURS, ("Billiard", "float64"), ("HitAndRun", "float64")]:
            table.add(walk=walk, dtype=dtype, **harness.isolated(gibbs_step, walk, dtype, cores=1))
        raise SystemExit
    table, peer = (
        harness.Table("pure_sampling", args.out),
        harness.isolated(theirs, args.count, cores=1),
    )
    peer_rate = args.count * peer["ess"] / peer["seconds"]
    for walk, dtype in OURS:
        own = harness.isolated(ours, args.count, walk, dtype, cores=1)
        rate = args.count * own["ess"] / own["seconds"]
        table.add(
            polytopes=args.count,
            walk=walk,
            dtype=dtype,
            **own,
            ess_per_s=rate,
            peer=peer["peer"],
            peer_ess_per_s=peer_rate,
            ratio=rate / peer_rate,
        )
