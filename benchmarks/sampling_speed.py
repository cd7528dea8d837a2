"""Effective samples a second on one core, once compiled: against hopsy, and on spectrahedra.

A rate is the least of bulk and tail ESS over all coordinates, from a run that only walks: for us
`Samples.resume`, which also checks every draw. Each side has its own process. hopsy is handed the
presolved polytope without its far rows, and gets the best of its coordinate walk along the set's
own axes, the same in our rounding, and its billiard walk, each at a thinning that suits it.
"""

import importlib.util
import tempfile
import time
import warnings
from pathlib import Path

import harness
import numpy as np
import sets

import jaxrcp as rcp

POLYTOPES = {
    "cube n=10": ("cube", 10),
    "cube n=100": ("cube", 100),
    "cube n=300": ("cube", 300),
    "cube n=1000": ("cube", 1000),
    "simplex n=100": ("simplex", 100),
    "skewed cube n=100": ("skewed_cube", 100),
    "Birkhoff 33": ("birkhoff", 33),
    "e_coli n=24": ("file", "ine/volesti_e_coli.ine"),
    "iJO1366": ("file", "metabolic/iJO1366.json.gz"),
}
LMIS = {"LMI n=10 m=10": ("lmi", 10, 10), "LMI n=100 m=40": ("lmi", 100, 40)}
# hopsy's draws in one run, and the share of them that should be effective.
DRAWS, EFFECTIVE = 4000, 0.1
FAR = 12


def build(data, kind, *settings):
    if kind == "file":
        return rcp.read(Path(data, *settings)).body
    if kind == "lmi":
        return rcp.problems.random_lmi(*settings, 0).body
    return getattr(sets, kind)(*settings)


def ours(data, case, seconds, handover=None):
    """It uses the public interface alone, unless it hands over, so that a release can run it."""
    body = build(data, *case)
    with warnings.catch_warnings(action="ignore"):  # so few draws do not mix
        first = rcp.sample(body, draws=8)
    pilot = harness.timed(lambda: first.resume(32).x)[1]
    draws = int(np.clip(32 * seconds / pilot, 200, 2e7 / first.x[:, 0].size))
    start = time.perf_counter()
    samples = first.resume(draws)
    seconds = time.perf_counter() - start
    if handover:
        hand_over(first, handover)
    ess = samples.ess[np.ptp(samples.x, (0, 1)) > 0]
    walk = type(first.walk).__name__
    return {"walk": walk, "least": ess.min() / seconds, "median": np.median(ess) / seconds}


def hand_over(samples, path):
    from jaxrcp.sampling.rounding import first_coordinates
    from jaxrcp.walks import Uniform

    coordinates = samples._sampler.chain_set.coordinates
    if coordinates.is_diagonal:
        coordinates = first_coordinates(coordinates.presolved, Uniform())[0]
    A, R = coordinates.body(np.float64).A, coordinates.rounding
    A, matrix = A[np.linalg.norm(A, axis=1) > 1 / FAR], coordinates.embedding[1]
    body, basis = coordinates.presolved.body, coordinates.presolved.basis
    lengths = np.linalg.norm(R, axis=1)
    own = body.A * lengths / body.slack(coordinates.origin)[:, None]
    own_matrix = np.diag(lengths) if basis is None else basis * lengths
    # The symmetric root keeps a box aligned with the axes.
    left, _, right = np.linalg.svd(R / lengths[:, None])
    turn = right.T @ left.T
    np.savez(path, rounded=A @ turn, rounded_map=matrix @ turn, own=own, own_map=own_matrix)


def hopsy_rate(path, axes, walk, seconds):
    import hopsy

    from jaxrcp.sampling.diagnostics import diagnose

    with np.load(path) as file:
        A, matrix = file[axes], file[f"{axes}_map"]
    n, is_billiard = A.shape[1], walk == "billiard"
    problem = hopsy.Problem(A, np.ones(len(A)), starting_point=np.zeros(n))
    proposal = hopsy.UniformCoordinateHitAndRunProposal(problem, np.zeros(n))
    if is_billiard:  # with a path about as long as one of ours
        proposal = hopsy.BilliardWalkProposal(problem, np.zeros(n), 3 * n**0.5, 100 * n)
    chain = hopsy.MarkovChain(problem, proposal)
    rng, thinning, draws = hopsy.RandomNumberGenerator(1), 1 if is_billiard else n // 2, 20
    while True:
        start = time.perf_counter()
        _, z = hopsy.sample(chain, rng, n_samples=draws, thinning=thinning)
        taken = time.perf_counter() - start
        if draws < DRAWS and taken < seconds / 2:
            # The same thinning, for as long as is allowed. The pilot run serves as a warm-up.
            draws = min(DRAWS, round(draws * seconds / taken))
            continue
        x = z @ matrix[matrix.any(1)].T
        ess = diagnose(x, np.zeros(x.shape[2], bool)).ess
        if ess.min() > EFFECTIVE * draws or taken > seconds / 2:
            return {"least": ess.min() / taken, "median": np.median(ess) / taken, "ess": ess.min()}
        thinning *= int(np.clip(min(2 * EFFECTIVE * draws / ess.min(), seconds / taken), 2, 64))


def against_hopsy(data, case, seconds):
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "polytope.npz"))
        own = harness.isolated(ours, data, case, seconds / 2, path, cores=1)
        settings = [("rounded", "billiard"), ("rounded", "coordinate"), ("own", "coordinate")]
        # Where its own axes do not suit a set, a chain along them hardly moves in so short a run.
        settings = settings[: 2 + (own["walk"] == "Coordinate")]
        runs = {
            each: harness.isolated(hopsy_rate, path, *each, seconds, cores=1) for each in settings
        }
    setting, theirs = max(runs.items(), key=lambda run: run[1]["least"])
    return {
        "walk": own["walk"],
        "ess_per_s": own["least"],
        "peer": "hopsy, {}, {}".format(*setting),
        "peer_per_s": theirs["least"],
        "ratio": own["least"] / theirs["least"],
        "ratio_of_medians": own["median"] / max(run["median"] for run in runs.values()),
        "peer_ess": theirs["ess"],
    }


def yardstick_rate(path, n, m):
    spec = importlib.util.spec_from_file_location("yardstick", path)
    spec.loader.exec_module(yardstick := importlib.util.module_from_spec(spec))
    return {"least": yardstick.measure(n, m)[0]}


def main():
    parser = harness.parser(__doc__, data=True)
    parser.add_argument("--yardstick", help="a plain sampler: a file with measure(n, m)")
    parser.add_argument("--release", help="a folder with an earlier jaxrcp, to compare with")
    parser.add_argument("--seconds", type=float, default=2, help="for each run of a peer")
    parser.add_argument("--repeats", type=int, default=1, help="for each LMI")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the cases' names")
    args = parser.parse_args()
    table, data = harness.Table("sampling_speed", args.out), str(args.data)
    for name, case in (POLYTOPES | LMIS).items():
        if not any(part in name for part in args.only):
            continue
        if name in POLYTOPES:
            table.add(problem=name, **against_hopsy(data, case, args.seconds))
            continue
        runs = {"ours": [], "release": [], "plain JAX": []}
        for _ in range(args.repeats):
            runs["ours"] += [harness.isolated(ours, data, case, args.seconds, cores=1)]
            if args.release:
                options = {"cores": 1, "library": args.release}
                runs["release"] += [harness.isolated(ours, data, case, args.seconds, **options)]
            if args.yardstick:
                plain = harness.isolated(yardstick_rate, args.yardstick, *case[1:], cores=1)
                runs["plain JAX"] += [plain]
        rates = {k: np.median([run["least"] for run in each]) for k, each in runs.items() if each}
        own = rates.pop("ours")
        for peer, rate in (rates or {"none": np.nan}).items():
            table.add(problem=name, ess_per_s=own, peer=peer, peer_per_s=rate, ratio=own / rate)


if __name__ == "__main__":
    main()
