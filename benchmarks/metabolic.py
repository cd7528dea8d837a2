"""`jaxrcp sample MODEL -o fluxes.npz` from a cold start, checked against the model and hopsy.

The time covers a whole new process: imports, reading, compilation, sampling and writing. hopsy
walks the file's own bounds, in the affine hull of our draws and rounded by them; no rounding
changes its law. "salmonella" is the model that comes with cobra. Last, 10,000 reactions are read.
"""

import contextlib
import gzip
import importlib.util
import io
import json
import tempfile
from pathlib import Path

import harness
import numpy as np
from scipy import sparse

import jaxrcp as rcp
from jaxrcp import cli

MODELS = ["e_coli_core", "iJR904", "iJO1366", "salmonella"]


def run(model, output):
    with contextlib.redirect_stdout(io.StringIO()):
        return {"exit_code": cli.main(["sample", model, "-o", output, "--no-cache"])}


def locate(data, name):
    if name == "salmonella":
        return Path(importlib.util.find_spec("cobra").origin).parent / "data/salmonella.xml.gz"
    return next((data / "metabolic").glob(f"{name}.json*"))


def constraints(path):
    """The stoichiometry and the bounds, read without the library."""
    if ".xml" in path.suffixes:
        import cobra

        model = cobra.io.model_to_dict(cobra.io.read_sbml_model(path))
    else:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            model = json.load(file)
    row_of = {entry["id"]: row for row, entry in enumerate(model["metabolites"])}
    S = sparse.dok_array((len(row_of), len(reactions := model["reactions"])))
    for column, reaction in enumerate(reactions):
        for name, amount in reaction["metabolites"].items():
            S[row_of[name], column] = amount
    sides = (np.array([r[side] for r in reactions]) for side in ("lower_bound", "upper_bound"))
    return S.tocsr(), *sides


def hopsy_draws(points, lower, upper, draws):
    """Its draws, and which fluxes vary."""
    import hopsy

    mean, deviation = points.mean(0), points.std(0)
    free = deviation > 1e-9
    scaled = (points - mean)[:, free] / deviation[free] / len(points) ** 0.5
    _, sizes, axes = np.linalg.svd(scaled, full_matrices=False)
    frame = deviation[free, None] * (axes.T * sizes)[:, sizes > 1e-6]
    room = np.concatenate([(upper - mean)[free], (mean - lower)[free]])
    problem = hopsy.Problem(np.vstack([frame, -frame]) / room[:, None], np.ones(len(room)))
    dim, walk = frame.shape[1], hopsy.UniformCoordinateHitAndRunProposal
    chain = hopsy.MarkovChain(problem, walk, starting_point=np.zeros(dim))
    _, z = hopsy.sample(chain, hopsy.RandomNumberGenerator(1), draws, thinning=dim**2 // 4)
    return mean[free] + z[:, draws // 20 :] @ frame.T, free


def against_hopsy(x, lower, upper, draws):
    """The differences of the means, in standard errors."""
    import arviz

    theirs, free = hopsy_draws(np.concatenate(x), lower, upper, draws)
    ours = x[..., free]
    errors = [np.array([arviz.mcse(flux.T) for flux in each.T]).ravel() for each in (ours, theirs)]
    return (ours.mean((0, 1)) - theirs.mean((0, 1))) / np.hypot(*errors)


def random_network(reactions):
    rng, species = np.random.default_rng(0), [f"m{i}" for i in range(reactions * 6 // 10)]

    def reaction(index):
        amounts = {species[i]: int(rng.choice([-2, -1, 1])) for i in rng.choice(len(species), 5)}
        return {"id": f"r{index}", "metabolites": amounts, "lower_bound": 0, "upper_bound": 1000}

    metabolites = [{"id": name} for name in species]
    return {"metabolites": metabolites, "reactions": list(map(reaction, range(reactions)))}


def read(path):
    reader, before = rcp.read, harness.peak_gigabytes()
    problem, seconds, _ = harness.timed(lambda: reader(path).body)
    added = harness.peak_gigabytes() - before
    return {"reactions": problem.dim, "seconds": seconds, "beyond_imports_gb": added}


def main():
    parser = harness.parser(__doc__, data=True)
    parser.add_argument("--models", nargs="*", default=MODELS)
    parser.add_argument("--compare", nargs="*", default=MODELS[:2], help="the models for hopsy")
    parser.add_argument("--hopsy-draws", type=int, default=600)
    args = parser.parse_args()
    table = harness.Table("metabolic", args.out)
    with tempfile.TemporaryDirectory() as folder:
        for name in args.models:
            path, output = locate(args.data, name), Path(folder, "fluxes.npz")
            row, seconds, _ = harness.timed(harness.isolated, run, str(path), str(output))
            with np.load(output) as file:
                x, ess, rhat = file["x"], file["ess"], file["rhat"]
            S, lower, upper = constraints(path)
            scores = np.full(1, np.nan)
            if name in args.compare:
                scores = against_hopsy(x, lower, upper, args.hopsy_draws)
            table.add(
                model=name,
                seconds=seconds,
                **row,
                ess=round(ess.min()),
                rhat=f"{rhat.max():.3f}",
                imbalance=np.abs(S @ np.concatenate(x).T).max(),
                beyond_bounds=max(0.0, (lower - x).max(), (x - upper).max()),
                rms_score=np.sqrt(np.mean(scores**2)),
                worst_score=np.abs(scores).max(),
            )
        (path := Path(folder, "network.json")).write_text(json.dumps(random_network(10_000)))
        table.add(**harness.isolated(read, str(path)))


if __name__ == "__main__":
    main()
