"""The commands and their options."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from jaxrcp.benchmark.jobs import JOBS
from jaxrcp.cli import benchmark, demo, sample, solve, volume
from jaxrcp.optimize.methods import METHODS
from jaxrcp.sampling.choices import WALKS

_FILE = "SDPA, .ine, MPS, LP, COBRA JSON, SBML, .mat, .csv or .npz, perhaps compressed"
_EXITS = """exit codes: 0 success, 2 bad input, 3 infeasible, 4 unbounded, 5 no interior, 6 stalled,
7 limit reached, 8 chains not mixed, 9 draws written elsewhere, 10 a check failed,
130 interrupted"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


class _Version(argparse.Action):
    """Looks the version up only when asked, since that searches the disk."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        import jax

        import jaxrcp

        print(f"jaxrcp {jaxrcp.__version__} (jax {jax.__version__})", flush=True)
        parser.exit()


def parser() -> argparse.ArgumentParser:
    """The parser. The options that it returns hold the command as the function `run`."""
    top = _Parser(
        prog="jaxrcp",
        description="Sample convex sets and optimise over them with parallel random walks.",
        epilog=_EXITS,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, run, add_options, purpose in (
        ("solve", solve.run, _solving, "optimise a file's objective over its set"),
        ("sample", sample.run, _sampling, "draw uniform points from a file's set"),
        ("volume", volume.run, _measuring, "estimate the volume of a file's set"),
        ("demo", demo.run, _solving, "solve a built-in semidefinite program"),
        ("benchmark", benchmark.run, _timing, "time and check the CPU and each accelerator"),
    ):
        # An abbreviation that works today would break when an option is added.
        command = commands.add_parser(
            name, help=purpose, description=purpose, epilog=_EXITS, allow_abbrev=False
        )
        command.set_defaults(run=run, no_cache=name == "benchmark")
        if name not in ("demo", "benchmark"):
            command.add_argument("file", metavar="FILE", type=Path, help=_FILE)
        add_options(command.add_argument)
        if name != "benchmark":
            _shared(command.add_argument)
    return top


def _solving(add: Callable[..., Any]) -> None:
    add("--tol", type=_positive, default=1e-7, help="the relative gap to reach (%(default)s)")
    add("--method", choices=("auto", *METHODS), default="auto", help="(%(default)s)")
    add("--time-limit", type=_seconds, metavar="SECONDS", help="then report the best point")
    add("--max-iterations", type=_whole, metavar="N", help="a limit on the method's iterations")
    add("--checkpoint", type=Path, metavar="PATH", help="save the run here, or resume it from here")
    add("--plot", type=Path, metavar="PICTURE", help="draw the gap: .png, .svg or .pdf")


def _sampling(add: Callable[..., Any]) -> None:
    add("-o", "--output", type=Path, required=True, metavar="OUT", help=".csv, .npz or .npy")
    add(
        "--ess",
        type=_positive,
        help=f"the effective sample size to reach ({sample.DEFAULT_ESS}, or none with --draws)",
    )
    add("--draws", type=_count, metavar="N", help="a fixed number of draws for each chain")
    add("--chains", type=_count, metavar="N", help="by default, what suits the set and the device")
    add("--time-limit", type=_seconds, metavar="SECONDS", help="then write the draws so far")
    add("--walk", choices=("auto", *WALKS), default="auto", help="(%(default)s)")
    add("--plot", type=Path, metavar="PICTURE", help="draw traces and marginals")


def _measuring(add: Callable[..., Any]) -> None:
    add(
        "--rel-error",
        type=_positive,
        default=0.05,
        help="the relative error, at three standard errors (%(default)s)",
    )


def _timing(add: Callable[..., Any]) -> None:
    folder = Path("jaxrcp-benchmark")
    add("-o", "--output", type=Path, default=folder, metavar="FOLDER", help="(%(default)s)")
    add("--time-limit", type=_positive, default=300, metavar="SECONDS", help="in all (%(default)s)")
    add("--jobs", nargs="+", choices=JOBS, default=list(JOBS), help="by default all")
    add("--chains", nargs="+", type=_count, metavar="N", help="by default, a range for each device")
    add(
        "--size",
        nargs=2,
        type=_count,
        default=[1000, 100],
        metavar=("N", "M"),
        help="the solves' variables, and the size of their matrices (1000 100)",
    )
    add("--json", action="store_true", help="print one line of JSON in place of the table")


def _shared(add: Callable[..., Any]) -> None:
    add("--seed", type=_whole, default=0, metavar="N", help="fixes the result (%(default)s)")
    add("--json", action="store_true", help="print the result as one line of JSON")
    add("--progress", action="store_const", const=True, help="show the bar even off a terminal")
    add("-q", "--quiet", dest="progress", action="store_const", const=False, help="show no bar")
    add("--no-cache", action="store_true", help="neither read nor store compiled programs")


def _number(kind: type, allows: Callable[[Any], bool], wanted: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if allows(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return convert


_positive = _number(float, lambda value: 0 < value < math.inf, "a positive number")
_seconds = _number(float, lambda value: value >= 0, "a number of seconds")
_whole = _number(int, lambda value: 0 <= value < 2**63, "a whole number from 0 to 2^63 - 1")
_count = _number(int, lambda value: value > 0, "a positive whole number")
