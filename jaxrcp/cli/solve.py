"""`jaxrcp solve`."""

import argparse
import warnings
from typing import Any

import numpy as np

from jaxrcp.api.minimize import minimize
from jaxrcp.cli import output, pictures
from jaxrcp.cli.exits import Exit
from jaxrcp.formats import Problem, read
from jaxrcp.solvers.loop import Result, Status


def run(options: argparse.Namespace) -> Exit:
    pictures.check(options.plot)
    problem = read(options.file)
    if problem.c is None:
        warnings.warn(f"{options.file} has no objective, so any point will do", stacklevel=1)
    result = solve(problem, options)
    fields = report(problem, result)
    if options.json:
        output.print_json(fields)
    else:
        # The summary comes last, where a long point cannot scroll it off the screen.
        output.print_rows([*_variables(fields), *summary(fields)])
    return finish(result, options)


def solve(problem: Problem, options: argparse.Namespace, x0: np.ndarray | None = None) -> Result:
    return minimize(
        np.zeros(problem.body.dim) if problem.c is None else problem.c,
        problem.body,
        key=options.seed,
        method=options.method,
        tol=options.tol,
        x0=x0,
        max_iterations=options.max_iterations,
        time_limit=options.time_limit,
        progress=options.progress,
        checkpoint=options.checkpoint,
    )


def report(problem: Problem, result: Result) -> dict[str, Any]:
    """The result as the file means it. The optimum lies between the bounds, in either sense."""
    value, proven = problem.file_value(result.value), problem.file_value(result.lower_bound)
    return {
        "status": Status(result.status).name,
        "message": result.message,
        "sense": "maximize" if problem.maximize else "minimize",
        "value": value,
        "lower_bound": value if problem.maximize else proven,
        "upper_bound": proven if problem.maximize else value,
        "method": result.method or None,
        "iterations": result.iterations,
        "oracle_calls": result.oracle_calls,
        "names": output.labels(problem.names, problem.body.dim),
        "x": result.x,
        "ray": result.ray,
    }


def summary(fields: dict[str, Any]) -> list[tuple[str, str]]:
    bound = "upper_bound" if fields["sense"] == "maximize" else "lower_bound"
    return [
        ("status", f"{fields['status']}: {fields['message']}"),
        ("value", f"{fields['value']:.12g}"),
        (bound.replace("_", " "), f"{fields[bound]:.12g}"),
        ("method", fields["method"] or "none was needed"),
        ("iterations", str(fields["iterations"])),
        ("oracle calls", str(fields["oracle_calls"])),
    ]


def finish(result: Result, options: argparse.Namespace) -> Exit:
    """Draw the picture, if one was asked for, and give the exit code."""
    if options.plot is not None:
        pictures.save_convergence(options.plot, result)
    if result.status == Status.LIMIT and "interrupted" in result.message:
        return Exit.INTERRUPTED
    return Exit[Status(result.status).name]


def _variables(fields: dict[str, Any]) -> list[tuple[str, str]]:
    """A line a variable, with every digit: a rounded optimum is seldom feasible."""
    if fields["x"] is None:
        return []
    texts = [f"{value: }" for value in fields["x"].tolist()]
    if fields["ray"] is not None:
        pairs = zip(texts, fields["ray"].tolist(), strict=True)
        texts = [f"{text:<24}  ray {step: }" for text, step in pairs]
    return [*zip(fields["names"], texts, strict=True), ("", "")]
