import os

import pytest

from jaxrcp.core import limits

resource = pytest.importorskip("resource")
NO_LIMIT_V1 = str(2**63 - 4096)


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """A machine with 64 GB and no other limit. The dictionary sets its ulimits."""
    ulimits = {}
    monkeypatch.delenv(limits.VARIABLE, raising=False)
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4000, "SC_PHYS_PAGES": 16 * 10**6}.get)
    unlimited = resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda k: (ulimits.get(k, unlimited), unlimited))
    return ulimits


def test_without_other_limits_it_follows_the_ram():
    assert limits.memory_limit() == 48e9


@pytest.mark.parametrize(("kind", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_it_follows_ulimit_and_says_so(machine, monkeypatch, kind, flag):
    machine[getattr(resource, kind)] = 4 * 10**9
    with pytest.raises(ValueError, match=f"over the limit of 3 GB; it follows ulimit {flag}"):
        limits.require_memory(3.1e9, "this")
    monkeypatch.setenv(limits.VARIABLE, "3.5")
    assert limits.memory_limit() == 3.5e9


@pytest.mark.parametrize(
    ("kind", "group", "root", "files", "gigabytes"),
    [
        ("cgroup2", "0::/job/step", "/", {"job/step": "8000000000", "job": "max"}, 6),
        ("cgroup2", "0::/job/step", "/", {"job/step": "8000000000", "job": "4000000000"}, 3),
        ("cgroup2", "0::/job/step", "/", {"job/step": "max", "other": "4000000000"}, 48),
        ("cgroup2", "0::/", "/", {".": "4000000000"}, 3),
        ("cgroup2", "0::/", "/", {".": "400000000000"}, 48),
        ("cgroup", "4:cpu,memory:/a/b\n3:pids:/c", "/", {"a/b": NO_LIMIT_V1, "a": "8000000000"}, 6),
        ("cgroup", "4:memory:/docker/1\n0::/", "/docker/1", {".": "4000000000"}, 3),
        ("cgroup", "4:memory:/docker/1/job", "/docker/1", {"job": "4000000000"}, 3),
        ("cgroup", "4:memory:/", "/", {".": NO_LIMIT_V1}, 48),
        ("cgroup", "nonsense", "/", {}, 48),
    ],
)
def test_it_follows_control_groups_and_their_ancestors(
    tmp_path, kind, group, root, files, gigabytes
):
    mount = tmp_path / "control groups"
    for folder, text in files.items():
        (mount / folder).mkdir(parents=True, exist_ok=True)
        name = "memory.max" if kind == "cgroup2" else "memory.limit_in_bytes"
        (mount / folder / name).write_text(text + "\n")
    escaped = str(mount).replace(" ", r"\040")
    (tmp_path / "cgroup").write_text(group + "\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 8:1 / / rw - ext4 /dev/root rw\n"
        f"2 1 0:9 {root} {escaped} rw shared:4 - {kind} none rw\n"
    )
    assert limits.memory_limit() == gigabytes * 1e9
