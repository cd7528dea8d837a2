"""Saving a search as it goes, and resuming it. `docs/formats.md` describes the file."""

import hashlib
import os
import time
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxrcp.core.files import atomic_write
from jaxrcp.core.limits import require_memory
from jaxrcp.core.pytree import Pytree
from jaxrcp.optimize.widening import WideningSearch
from jaxrcp.solvers.loop import Status
from jaxrcp.solvers.loop.result import RUNNING

FORMAT, VERSION = "jaxrcp checkpoint", 1
# Saving waits at least this long, and takes at most this share of the run's time.
_INTERVAL, _SHARE = 1.0, 0.05


class Checkpoint:
    """The file at `path` for one problem and its settings. With no path, it does nothing."""

    def __init__(self, path: str | os.PathLike[str] | None, problem: Any, settings: Any) -> None:
        self.path = None if path is None else Path(path)
        self.stored: dict[str, np.ndarray] = {}
        self.due = 0.0
        if self.path is None:
            return
        self.identity = {"problem": _digest(problem), "settings": _digest(settings)}
        if self.path.is_dir() or not os.access(self.path.resolve().parent, os.W_OK):
            raise ValueError(
                f"checkpoint {self.path} is not a file in a folder that can be written"
            )
        if self.path.exists():
            self.stored = self._read(self.path)

    def _read(self, path: Path) -> dict[str, np.ndarray]:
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
        if version != VERSION:
            raise self._refusal(f"has format version {version}; this release reads {VERSION}")
        if str(stored.get("problem")) != self.identity["problem"]:
            raise self._refusal("belongs to a different problem")
        if str(stored.get("settings")) != self.identity["settings"]:
            raise self._refusal("was made with a different method, key, tol, x0 or device count")
        return stored

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} {reason}; delete it to start afresh")

    def restore(self, search: WideningSearch) -> None:
        """Put `search` where the saved one was."""
        if not (stored := self.stored):
            return
        try:
            search.anchor, search.earlier = stored["anchor"], float(stored["earlier"])
            search.begin(int(stored["stage"]), stored["past"], float(stored["past_calls"]))
            search.run.history = [stored["history"]]
            if (verdict := int(stored["verdict"])) == Status.UNBOUNDED:
                search.verdict, search.ray = Status(verdict), stored["ray"]
            paths, structure = jax.tree.flatten_with_path(search.run.progress)
            leaves = [stored[_name(path)] for path, _ in paths]
        except (KeyError, TypeError, ValueError) as error:
            raise self._refusal(f"is damaged: it lacks a valid {error}") from error
        for (path, fresh), leaf in zip(paths, leaves, strict=True):
            if (fresh.shape, fresh.dtype) != (leaf.shape, leaf.dtype):
                raise self._refusal(f"does not fit this run: {_name(path)} has another shape")
        progress = jax.tree.unflatten(structure, leaves)
        # A function has no digest, so a changed one shows only in its answers.
        task = search.task
        if not (task.body.contains(progress.x) and _same_value(task.objective, progress)):
            raise self._refusal("belongs to a different problem")
        search.run.resume(progress)

    def update(self, search: WideningSearch) -> None:
        """Save, if it is time to."""
        if time.monotonic() >= self.due:
            self.save(search)

    def save(self, search: WideningSearch) -> None:
        if self.path is None or jax.process_index() != 0:
            return
        began = time.monotonic()
        leaves = jax.tree.leaves_with_path(search.run.progress)
        arrays: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            **self.identity,
            "stage": search.stage,
            "anchor": search.anchor,
            "earlier": search.earlier,
            "past": search.past,
            "past_calls": search.past_calls,
            "history": np.hstack(search.run.history),
            "verdict": RUNNING if search.verdict is None else int(search.verdict),
            "ray": np.zeros(0) if search.ray is None else search.ray,
            **{_name(path): np.asarray(leaf) for path, leaf in leaves},
        }
        with atomic_write(self.path) as file:
            np.savez(file, allow_pickle=False, **arrays)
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


def _name(path: Any) -> str:
    return "run" + jax.tree_util.keystr(path)


def _same_value(objective: Any, progress: Any) -> bool:
    value = objective(progress.x)
    return bool(abs(value - progress.value) <= 1e-9 * max(1, abs(value)))


def _digest(tree: Any) -> str:
    """A hash of the numbers in `tree`, and of the kinds and plain settings of its records."""
    digest = hashlib.sha256()

    def feed(node: Any) -> None:
        if isinstance(node, Pytree):
            digest.update(type(node).__name__.encode())
            node = [value for _, value in sorted(vars(node).items())]
        if isinstance(node, list | tuple):
            for item in node:
                feed(item)
        elif isinstance(node, str):
            digest.update(node.encode())
        elif isinstance(node, int | float | np.generic | np.ndarray | jax.Array):
            if jax.dtypes.issubdtype(getattr(node, "dtype", float), jax.dtypes.prng_key):
                node = jax.random.key_data(node)  # type: ignore[arg-type]
            digest.update(np.ascontiguousarray(node, "<f8").data)

    feed(tree)
    return digest.hexdigest()
