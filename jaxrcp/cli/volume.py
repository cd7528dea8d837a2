"""`jaxrcp volume`."""

import argparse
import decimal

from jaxrcp.api.volume import volume
from jaxrcp.cli import output
from jaxrcp.cli.exits import Exit, mixing_exit, mixing_warnings
from jaxrcp.formats import read


def run(options: argparse.Namespace) -> Exit:
    body = read(options.file).body
    with mixing_warnings() as doubts:
        estimate = volume(body, options.seed, options.rel_error, progress=options.progress)
    if options.json:
        output.print_json(
            {
                "volume": estimate.volume or None,  # zero only by underflow
                "log_volume": estimate.log_volume,
                "std_error": estimate.std_error,
                "dimension": estimate.dim,
                "mixed": not doubts,
            }
        )
    else:
        # In a few hundred dimensions, volumes leave the range of floats.
        size = decimal.Decimal(estimate.log_volume).exp()
        within = f", within the affine hull of {body.dim} variables" * (estimate.dim < body.dim)
        output.print_rows(
            [
                ("volume", f"{size:.5g}"),
                ("standard error", f"{estimate.std_error:.2%}"),
                ("log volume", f"{estimate.log_volume:.4f}"),
                ("dimension", f"{estimate.dim}{within}"),
            ]
        )
    return mixing_exit(doubts)
