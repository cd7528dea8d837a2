"""Saving a search as it goes, and resuming it. `docs/formats.md` describes the file."""

import dataclasses
import os
import time
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxrcp.core import require_memory
from jaxrcp.core.files import atomic_write
from jaxrcp.optimize.checkpoint_v1 import digest_v1
from jaxrcp.optimize.digest import functions_digest, problem_digest, settings_digest
from jaxrcp.optimize.migration import Entries, upgraded, with_present_state
from jaxrcp.optimize.rules import Stage
from jaxrcp.optimize.stage import Minimization, Past, Search
from jaxrcp.runtime import Deadline

FORMAT, VERSION = "jaxrcp checkpoint", 3
# The least seconds between saves.
_INTERVAL = 1.0
# The greatest fraction of the run's time that saving may take.
_SHARE = 0.05


class Checkpoint:
    """The file at `path` for one problem and its settings. With no path, it does nothing."""

    def __init__(self, path: str | os.PathLike[str] | None, problem: Any, settings: Any) -> None:
        self.path = None if path is None else Path(path)
        self.stored: Entries = {}
        self.due, self.has_failed = 0.0, False
        if self.path is None:
            return
        self.identity = {
            "problem": problem_digest(*problem),
            "settings": settings_digest(*settings),
            "functions": functions_digest(*problem),
            "jax": jax.__version__,
        }
        if self.path.is_dir() or not os.access(self.path.resolve().parent, os.W_OK):
            raise ValueError(
                f"checkpoint {self.path} is not a file in a folder that can be written"
            )
        if self.path.exists():
            self.stored = self._read(self.path, problem, settings)

    @property
    def eliminates_by_qr(self) -> bool:
        """Whether the run began in version 1, whose coordinates come from a dense presolve."""
        return bool(self.stored.get("dense_rows", len(self.stored) > 0))

    def _read(self, path: Path, problem: Any, settings: Any) -> Entries:
        try:
            with zipfile.ZipFile(path) as members:
                require_memory(sum(each.file_size for each in members.infolist()), "reading it")
            with np.load(path, allow_pickle=False) as archive:
                stored = {name: archive[name] for name in archive.files}
            kind, version = str(stored["format"]), int(stored["version"])
        except _DAMAGE as error:
            raise self._refusal(f"is damaged, or is not a checkpoint ({error})") from error
        if kind != FORMAT:
            raise self._refusal("is not a checkpoint")
        if not 1 <= version <= VERSION:
            raise self._refusal(f"has format version {version}; this release reads up to {VERSION}")
        identity = self.identity
        if version == 1:
            identity = {"problem": digest_v1(problem), "settings": digest_v1(settings)}
        # Another version of JAX may trace the same function to other constants.
        is_comparable = str(stored.get("jax")) == jax.__version__
        is_changed = is_comparable and str(stored.get("functions")) != self.identity["functions"]
        if is_changed or str(stored.get("problem")) != identity["problem"]:
            raise self._refusal("belongs to a different problem")
        if str(stored.get("settings")) != identity["settings"]:
            raise self._refusal("was made with a different method, key, tol, x0 or device count")
        return stored

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} {reason}; delete it to start afresh")

    def begin(self, problem: Minimization, deadline: Deadline) -> Search:
        """The saved search, with the clock put where it was; without one, a new search.

        A saved run is not refused for a long first iteration, or no call would ever begin it.
        """
        if not self.stored:
            return Search.begin(problem, None if self.path else deadline)
        try:
            stored = upgraded(self.stored, problem.presolved)
            number, widenings = int(stored["stage"]), int(stored["widenings"])
            stage = Stage(number, str(stored["method"]), stored["start"], widenings)
            history, current = _histories(stored)
            search = Search.begin(problem, None, stage, Past(history, float(stored["past_calls"])))
            stored = with_present_state(stored, dict(_numbered(search.run.progress)), search)
            progress, past = _stored_tree(stored, search.run.progress, "run"), search.past
            if "previous.0" in stored:
                past = past._replace(best=_stored_tree(stored, search.run.summary(), "previous"))
            anchor, ray = stored["anchor"], stored["ray"] if stored["ray"].size else None
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise self._refusal(f"is damaged: it lacks a valid {error}") from error
        # Not every change of a function shows in its digest, but it may in its answers.
        task = search.task
        if not (task.body.contains(progress.x) and _same_value(task.objective, progress)):
            raise self._refusal("belongs to a different problem")
        search.run.resume(progress, current)
        deadline.stopwatch.carry_over(float(np.nan_to_num(stored["seconds"]).max(initial=0)))
        return dataclasses.replace(search, past=past, anchor=anchor, ray=ray)

    def update(self, search: Search) -> None:
        """Save, if it is time to."""
        if time.monotonic() >= self.due:
            self.save(search)

    def save(self, search: Search) -> None:
        if self.path is None or jax.process_index() != 0:
            return
        began = time.monotonic()
        seconds, calls = search.history[2:]
        arrays: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            **self.identity,
            "stage": search.stage.number,
            "method": search.stage.method,
            "start": search.stage.start,
            "widenings": search.stage.widenings,
            "dense_rows": self.eliminates_by_qr,
            "anchor": search.anchor,
            "past": search.past.history[:2],
            "past_calls": search.past.calls,
            "history": np.hstack(search.run.history)[:2],
            "seconds": seconds,
            "oracle_calls": calls,
            "ray": np.zeros(0) if search.ray is None else search.ray,
            **{name: np.asarray(leaf) for name, leaf in _numbered(search.run.progress)},
            **dict(_numbered(search.past.best, "previous")),
        }
        try:
            with atomic_write(self.path) as file:
                np.savez(file, allow_pickle=False, **arrays)
        except OSError as error:
            if not self.has_failed:
                reason = error.strerror or error
                warnings.warn(
                    f"checkpoint {self.path} could not be saved ({reason}); the run goes on",
                    stacklevel=3,
                )
            self.has_failed = True
        self.due = time.monotonic() + max(_INTERVAL, (time.monotonic() - began) / _SHARE)


# What NumPy and zipfile raise for a file that is cut short or corrupted.
_DAMAGE = (
    EOFError,
    KeyError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


def _numbered(tree: Any, name: str = "run") -> Iterator[tuple[str, Any]]:
    """Each array of a tree, named by the places of the fields that lead to it, as in `run.1.0`."""
    if jax.tree_util.all_leaves([tree]):
        yield name, tree
        return
    for place, child in enumerate(jax.tree.leaves(tree, lambda node: node is not tree)):
        yield from _numbered(child, f"{name}.{place}")


def _stored_tree(stored: Entries, fresh: Any, name: str) -> Any:
    """A tree like `fresh`, from the entries that `_numbered` names."""
    leaves = []
    for entry, like in _numbered(fresh, name):
        leaves.append(leaf := stored[entry])
        if (leaf.shape, leaf.dtype) != (like.shape, like.dtype):
            raise ValueError(entry)
    return jax.tree.unflatten(jax.tree.structure(fresh), leaves)


def _histories(stored: Entries) -> tuple[np.ndarray, np.ndarray]:
    """Of the earlier stages and of the saved one, which counts its calls from its own start."""
    values = np.hstack([stored["past"], stored["history"]])
    whole = np.vstack([values, stored["seconds"], stored["oracle_calls"]])
    past, current = np.hsplit(whole, [stored["past"].shape[1]])
    current[3] -= stored["past_calls"]
    return past, current


def _same_value(objective: Any, progress: Any) -> bool:
    value = objective(progress.x)
    return bool(abs(value - progress.value) <= 1e-9 * max(1, abs(value)))
