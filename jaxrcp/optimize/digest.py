"""Digests that tell one problem from another, however a release happens to store them."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
from typing import Any

import jax
import numpy as np
import scipy.sparse

from jaxrcp.bodies import Affine, Body, Polytope
from jaxrcp.bodies.cone import is_second_order
from jaxrcp.bodies.lmi.blocks import blocks_of
from jaxrcp.bodies.oracle import Enclosed
from jaxrcp.core import Array, is_sparse
from jaxrcp.linalg.segments import data_leaves
from jaxrcp.runtime.tracing import constants_of
from jaxrcp.solvers.loop import Linear, Nonlinear, Objective


def problem_digest(objective: Objective, body: Body) -> str:
    costs = objective.c if isinstance(objective, Linear) else "function"
    return _digest(costs, *(_digest(*_definition(part)) for part in body.parts))


def settings_digest(solver: Any, key: Array, *others: Any) -> str:
    """A solver counts by its name and the arguments given, so that a later release may add more."""
    defaults = {field.name: field.default for field in dataclasses.fields(solver)} if solver else {}
    given = [
        _digest(name, getattr(solver, name))
        for name, default in sorted(defaults.items())
        if _digest(getattr(solver, name)) != _digest(default)
    ]
    return _digest(solver.name if solver else "auto", *given, jax.random.key_data(key), *others)


def _definition(part: Body) -> list[Any]:
    """The kind of constraint, and the arrays that state it mathematically."""
    if isinstance(part, Polytope | Affine):
        kind = "equalities" if isinstance(part, Affine) else "inequalities"
        return [kind, part.host_matrix, part.b]
    if is_second_order(part):
        return ["second-order cones", part.stacked().matrix, part.stacked().constant]
    if blocks := blocks_of(part):
        return ["matrix inequalities", *(array for block in blocks for array in block)]
    return ["other", part.dim, *sorted(map(_digest, data_leaves(part)))]


def _digest(*items: Any) -> str:
    """A hash of texts, and of arrays' shapes and nonzeros. `None` and functions hash as no text."""
    digest = hashlib.sha256()
    for item in items:
        if isinstance(item, str) or item is None or item is dataclasses.MISSING or callable(item):
            digest.update(f"{item if isinstance(item, str) else ''};".encode())
            continue
        flat = scipy.sparse.csr_array(
            item.reshape(1, -1) if is_sparse(item) else np.asarray(item, float).reshape(1, -1)
        )
        flat.sum_duplicates()
        flat.eliminate_zeros()
        for numbers in (np.shape(item), flat.indices, flat.data):
            digest.update(np.asarray(numbers, "<f8").tobytes())
    return digest.hexdigest()


def functions_digest(objective: Objective, body: Body) -> str:
    """A hash of the real numbers that the user's functions close over, in any order."""
    functions = body.functions() + (
        objective.functions() if isinstance(objective, Nonlinear) else []
    )
    # A new lambda, as JAX would reuse its trace of a function that it has seen.
    traces = [jax.make_jaxpr(lambda x, f=f: f(x))(np.zeros(body.dim)) for f in functions]
    numbers = [constant for trace in traces for constant in constants_of(trace)]
    for part in body.parts:
        if isinstance(part, Enclosed) and part.host:
            numbers += _read_by(part.function)
    return _digest(*sorted({_digest(each) for each in numbers if each.dtype.kind in "fiub"}))


def _read_by(function: Any) -> list[np.ndarray]:
    """The arrays and floats that a Python function reads. Not integers: they may count calls."""
    found: list[Any] = []
    while isinstance(function, functools.partial):
        found, function = [*found, *function.args, *function.keywords.values()], function.func
    if inspect.isfunction(function):
        with contextlib.suppress(ValueError):  # a name that is not bound yet
            variables = inspect.getclosurevars(function)
            found += [*variables.nonlocals.values(), *variables.globals.values()]
        found += function.__defaults__ or ()
    return [np.asarray(each) for each in found if isinstance(each, float | np.ndarray | jax.Array)]
