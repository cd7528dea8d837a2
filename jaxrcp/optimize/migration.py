"""Bringing the entries of an earlier release's checkpoint up to the present format.

There are two steps. `upgraded` gives all that is needed to begin the saved stage again. Once it has
begun, `with_present_state` converts the solver's own state. Neither changes the entry `version`.
"""

import numpy as np

from jaxrcp.core import lifted
from jaxrcp.optimize.checkpoint_v1 import ADDED_SINCE_V1, method_v1, renumbered
from jaxrcp.optimize.stage import Search
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.solvers.centroid import Centroid
from jaxrcp.solvers.ensemble.solver import EnsembleSolver
from jaxrcp.solvers.interior_point import InteriorPoint

Entries = dict[str, np.ndarray]


def upgraded(stored: Entries, presolved: Presolved) -> Entries:
    """The entries of the present version, apart from those of the solver's state."""
    version = int(stored["version"])
    if version < 2:
        stored = _from_version_1(stored, presolved)
    if version < 3:
        stored = _from_version_2(stored)
    return stored


def with_present_state(stored: Entries, fresh: Entries, search: Search) -> Entries:
    """The entries, with the solver's state (`run.1` and below) as this release lays it out.

    `search` has just begun the saved stage, and `fresh` has the entries of its first state. The
    migration for any change to a solver's state belongs here.
    """
    version, state = int(stored["version"]), search.run.progress.state
    if version < 2:
        stored = {name: fresh[name] for name in ADDED_SINCE_V1 & fresh.keys()} | stored
    if version < 3 and isinstance(search.run.solver, EnsembleSolver):
        stored = _as_ensemble(stored, fresh, search)
    is_unrounded = (
        isinstance(search.run.solver, Centroid | InteriorPoint) and state.rounding is None
    )
    if is_unrounded and "run.1.1" in stored:
        # It was saved in dense storage, with a rounding, and now runs without one. The normal of
        # its artificial bound was in the rounded coordinates.
        stored = stored | {"run.1.2.0": np.linalg.solve(stored["run.1.1"].T, stored["run.1.2.0"])}
    return stored


def _as_ensemble(stored: Entries, fresh: Entries, search: Search) -> Entries:
    """RCP or annealing on a body with a barrier, which versions 1 and 2 rounded by a covariance.

    The new chains begin at the centre of the old ones, with their rounding and cut or temperature.
    """
    if search.run.solver.name == "rcp":
        x, rounding = stored["run.1.0"], stored["run.1.2"]
        level = stored["run.1.1"] - np.asarray(search.task.objective(x))
    else:
        x, rounding, level = stored["run.1.0.0"].mean(0), stored["run.1.0.1"], stored["run.1.1"]
    state = {name: array for name, array in fresh.items() if name.startswith("run.1.")}
    # A sparse body keeps no rounding, and then `state` has no such entry.
    moved = {"run.1.0": x, "run.1.1": rounding, "run.1.4": np.asarray(level)}
    rest = {name: array for name, array in stored.items() if not name.startswith("run.1.")}
    return rest | {name: moved.get(name, array) for name, array in state.items()}


def _from_version_1(stored: Entries, presolved: Presolved) -> Entries:
    """Version 1 knew only the stages that widen the artificial bound, and no handover."""
    stored = renumbered(stored)
    stage = {"method": np.array(method_v1(stored)), "start": presolved.point}
    if stored["ray"].size:  # it was in the presolved coordinates
        stored["ray"] = np.asarray(lifted(presolved.basis, stored["ray"]))
    return stage | {"widenings": stored["stage"]} | stored


def _from_version_2(stored: Entries) -> Entries:
    """Version 2 had no times, and only two totals of calls. What it did not record is NaN."""
    earlier, current = stored["past"].shape[-1], stored["history"].shape[-1]
    seconds, calls = np.full((2, earlier + current), np.nan)
    if earlier:
        calls[earlier - 1] = stored["past_calls"]
    if current:
        calls[-1] = stored["past_calls"] + stored["run.10"]  # the loop's count for this stage
    # The loop's own ring of history, its field 13, has gained an array of calls.
    rings = {
        f"{name}.13.3": np.full_like(stored[f"{name}.13.0"], np.nan)
        for name in ("run", "previous")
        if f"{name}.0" in stored
    }
    return stored | rings | {"seconds": seconds, "oracle_calls": calls}
