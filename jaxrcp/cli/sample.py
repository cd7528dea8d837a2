"""`jaxrcp sample`."""

import argparse

from jaxrcp.api.sample import sample
from jaxrcp.cli import output, pictures
from jaxrcp.cli.exits import Exit, watch_mixing
from jaxrcp.formats import check_draws_path, read, write_draws

# Means then have a standard error of 3% of the standard deviation.
DEFAULT_ESS = 1000


def run(options: argparse.Namespace) -> Exit:
    check_draws_path(options.output)
    pictures.check(options.plot)
    problem = read(options.file)
    names = output.labels(problem.names, problem.body.dim)
    with watch_mixing() as verdict:
        samples = sample(
            problem.body,
            key=options.seed,
            chains=options.chains,
            draws=options.draws,
            walk=options.walk,
            target_ess=options.ess or (None if options.draws else DEFAULT_ESS),
            names=names,
            progress=options.progress,
        )
    write_draws(options.output, samples.x, names, ess=samples.ess, rhat=samples.rhat)
    chains, draws, n = samples.x.shape
    if options.json:
        shape = {"output": str(options.output), "chains": chains, "draws": draws, "names": names}
        checks = {"ess": samples.ess, "rhat": samples.rhat, "mixed": verdict.mixed}
        costs = {"oracle_calls": samples.oracle_calls, "failures": samples.failures}
        output.print_json(shape | checks | costs)
    else:
        output.print_rows(
            [
                ("wrote", f"{options.output}: {chains} chains x {draws} draws x {n} variables"),
                ("least ESS", f"{samples.ess.min():.0f} ({names[samples.ess.argmin()]})"),
                ("greatest R-hat", f"{samples.rhat.max():.4f} ({names[samples.rhat.argmax()]})"),
            ]
        )
    if options.plot is not None:
        pictures.save_draws(options.plot, samples)
    return verdict.exit
