"""`jaxrcp benchmark`."""

import argparse
import time
import warnings

from jaxrcp.benchmark import report, schedule
from jaxrcp.cli import output, pictures
from jaxrcp.cli.exits import Exit

# Of the budget, for this process's imports and for the plot.
_RESERVED_SECONDS = 3.0


def run(options: argparse.Namespace) -> Exit:
    until = time.time() + options.time_limit - _RESERVED_SECONDS
    (n, m), folder, picture = options.size, options.output, options.output / "benchmark.png"
    if m % 2 or n > m * (m + 2) // 8:
        raise ValueError(
            "--size needs an even M, and N at most M (M + 2) / 8 for a bounded problem"
        )
    folder.mkdir(parents=True, exist_ok=True)
    report.write(folder, rows := list[schedule.Row](), options.size)
    picture.unlink(missing_ok=True)
    try:
        pictures.check(picture)
    except ImportError as error:
        warnings.warn(f"there will be no plot: {error}", stacklevel=1)
        picture = None
    if not options.json:
        print(report.HEADER, flush=True)
    jobs = list(dict.fromkeys(options.jobs))
    for series in schedule.measure(until, jobs, options.chains, options.size):
        rows += series
        report.write(folder, rows, options.size)
        if not options.json:
            print(*map(report.table_line, series), sep="\n", flush=True)
    if picture is not None and any(row.rate for row in rows):
        pictures.save(picture, report.figure(rows))
    if options.json:
        output.print_json(report.fields(rows, options.size))
    outcomes = {row.outcome for row in rows}
    if outcomes & {schedule.WRONG, schedule.CRASHED}:
        return Exit.CHECK_FAILED
    return Exit.LIMIT if schedule.OUT_OF_TIME in outcomes else Exit.SUCCESS
