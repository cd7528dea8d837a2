"""The memory limit, checked before a large allocation."""

import contextlib
import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

VARIABLE = "JAXRCP_MEMORY_LIMIT"
GIGABYTE = 1e9
# The fraction of the memory that a problem may take. The rest is for Python, JAX and the system.
_SHARE = 0.75
# The limit, in bytes, where the system does not say how much memory it has.
_FALLBACK = 16 * GIGABYTE
_PROCESS = Path("/proc/self")
# The file that holds a control group's limit, by the type of its file system: version 1 or 2.
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}


def memory_limit() -> float:
    """Bytes that one problem may take.

    That is `JAXRCP_MEMORY_LIMIT` gigabytes, or else 3/4 of the least of the RAM, the process's
    `ulimit` and the limits of its control groups.
    """
    return _limit_and_advice()[0]


def require_memory(size: float, what: str) -> None:
    """Raise `ValueError` if `what`, estimated at `size` bytes, is over the limit."""
    limit, advice = _limit_and_advice()
    if size > limit:
        raise ValueError(
            f"{what} needs about {size / GIGABYTE:.3g} GB, over the limit of "
            f"{limit / GIGABYTE:.3g} GB; {advice}"
        )


def _limit_and_advice() -> tuple[float, str]:
    advice = f"set {VARIABLE} (in GB) to raise it"
    if text := os.environ.get(VARIABLE):
        try:
            limit = float(text)
        except ValueError:
            limit = math.nan
        if not limit > 0:
            raise ValueError(f"{VARIABLE} must be a positive number of gigabytes, not {text!r}")
        return limit * GIGABYTE, advice
    limits = [(_share_of_ram(), advice)]
    for name, size in (*_ulimits(), ("the cgroup's limit", _cgroup_limit(_PROCESS))):
        advice = f"it follows {name}, so raise that or set {VARIABLE} (in GB)"
        limits.append((_SHARE * size, advice))
    return min(limits)


def _share_of_ram() -> float:
    try:
        return _SHARE * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return _FALLBACK


def _ulimits() -> Iterator[tuple[str, float]]:
    try:
        import resource
    except ImportError:  # Windows has no such limits.
        return
    for name, kind in (("ulimit -v", resource.RLIMIT_AS), ("ulimit -d", resource.RLIMIT_DATA)):
        if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield name, soft


@functools.cache
def _cgroup_limit(process: Path) -> float:
    """The least limit on the process's control groups and on their ancestors. It is read once."""
    limit = math.inf
    with contextlib.suppress(OSError, ValueError):  # Only Linux has these files.
        for path in _cgroup_limit_files(process):
            with contextlib.suppress(OSError, ValueError):  # No limit: no file, or the word "max".
                limit = min(limit, int(path.read_text()))
    return limit


def _cgroup_limit_files(process: Path) -> Iterator[Path]:
    groups = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, file_system = line.partition(" - ")
        if (kind := file_system.partition(" ")[0]) in groups:
            # A container sees only the part of the hierarchy below `root`.
            root, folder = map(_unescaped, mount.split()[3:5])
            group = groups[kind]
            below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            for ancestor in (below, *below.parents):
                yield Path(folder, ancestor, _LIMIT_FILES[kind])


def _unescaped(path: str) -> str:
    """The table of mounts writes a space or a backslash as an octal escape."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)
