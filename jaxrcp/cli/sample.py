"""`jaxrcp sample`."""

import argparse
import contextlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from jaxrcp.api.sample import sample
from jaxrcp.cli import output, pictures
from jaxrcp.cli.exits import Exit, mixing_exit, mixing_warnings
from jaxrcp.formats import check_draws_path, read, write_draws
from jaxrcp.interop import plot

# The default effective sample size. A mean's standard error is then 3% of the standard deviation.
DEFAULT_ESS = 1000


def run(options: argparse.Namespace) -> Exit:
    check_draws_path(options.output)
    pictures.check(options.plot)
    problem = read(options.file)
    names = output.labels(problem.names, problem.body.dim)
    with mixing_warnings() as doubts:
        samples = sample(
            problem.body,
            key=options.seed,
            chains=options.chains,
            draws=options.draws,
            walk=options.walk,
            target_ess=options.ess or (None if options.draws else DEFAULT_ESS),
            names=names,
            progress=options.progress,
            time_limit=options.time_limit,
        )
    path = _save(
        options.output,
        lambda path: write_draws(path, samples.x, names, ess=samples.ess, rhat=samples.rhat),
    )
    chains, draws, n = samples.x.shape
    if options.json:
        shape = {"output": str(path), "chains": chains, "draws": draws, "names": names}
        checks = {"ess": samples.ess, "rhat": samples.rhat, "mixed": not doubts}
        costs = {"oracle_calls": samples.oracle_calls, "failures": samples.failures}
        output.print_json(shape | checks | costs)
    else:
        output.print_rows(
            [
                ("wrote", f"{path}: {chains} chains x {draws} draws x {n} variables"),
                ("least ESS", f"{samples.ess.min():.0f} ({names[samples.ess.argmin()]})"),
                ("greatest R-hat", f"{samples.rhat.max():.4f} ({names[samples.rhat.argmax()]})"),
            ]
        )
    if options.plot is not None:
        pictures.save(options.plot, plot.traces(samples)[0, 0].figure)
    return mixing_exit(doubts) if path == options.output else Exit.WRITTEN_ELSEWHERE


def _save(wanted: Path, write: Callable[[Path], None]) -> Path:
    """Write the draws to `wanted`, or failing that wherever they fit; return where they are."""
    try:
        write(wanted)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error).removeprefix(f"{wanted}: ")
    else:
        return wanted
    # An .npz file takes less than half the space of a .csv file.
    smaller = [wanted.with_suffix(".npz").name] if wanted.suffix.lower() == ".csv" else []
    for name in (wanted.name, *smaller):
        # The temporary folder comes last, as it may not outlive a batch job.
        for parent in (Path.cwd, Path.home, tempfile.gettempdir):
            with contextlib.suppress(OSError, RuntimeError, ValueError):
                path = _write_in_new_folder(Path(parent()), name, write)
                # With stderr on the full disk too, the result still tells where they are.
                with contextlib.suppress(OSError):
                    output.complain(f"could not write {wanted} ({cause}); the draws are in {path}")
                return path
    raise OSError(
        f"could not write {wanted} ({cause}), nor in the working, home or temporary folder; "
        "the same --seed gives these draws again"
    )


def _write_in_new_folder(parent: Path, name: str, write: Callable[[Path], None]) -> Path:
    """A new folder overwrites nothing, and keeps the draws private in a shared place."""
    folder = Path(tempfile.mkdtemp(prefix="jaxrcp-draws-", dir=parent))
    try:
        write(folder / name)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder / name
