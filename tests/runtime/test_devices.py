"""Several devices, several processes, and a device without float64."""

import json
import os
import re
import runpy
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxrcp import Box, Status, minimize, problems, sample
from jaxrcp.core import limits
from jaxrcp.runtime import DeviceLayout, as_accelerator, compiled
from jaxrcp.runtime import devices as layout
from jaxrcp.runtime.devices import few_blas_threads
from jaxrcp.sampling import batches

FOUR_DEVICES = """
import json, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
import jaxrcp as rcp
from jaxrcp.optimize.driver import Run

programs, rounds = [], Run.rounds
def recorded(run, *args):
    lowered = run.advance.lower(run.solver, run.task, run.rule, run.progress, np.int32(1))
    programs.append(lowered.compile().as_text())
    return rounds(run, *args)
Run.rounds = recorded

methods = rcp.Centroid(1024), rcp.RCP(1024, 10, "covariance"), rcp.RCP(1024), rcp.Annealing(1024)
ball = rcp.Ball([0, 0], 1)
results = [rcp.minimize([3, 4], ball, method=m, devices=jax.devices()) for m in methods]
print(json.dumps([(r.status, r.lower_bound, r.value, text) for r, text in zip(results, programs)]))
"""
ONE_CALLBACK = """
import json, sys, jax
import jaxrcp as rcp

address, rank = sys.argv[2], int(sys.argv[-1])
jax.config.update("jax_enable_compilation_cache", False)
jax.distributed.initialize(
    address, 2, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
)

def outcome(callback):
    options = {"devices": jax.devices(), "callback": callback if rank else None}
    try:
        result = rcp.minimize([3, 4], rcp.Ball([0, 0], 1), **options)
    except ZeroDivisionError:
        return "raised"
    return result.message, result.iterations

callbacks = lambda now: now.iterations == 2, lambda now: None, lambda now: 0 / (2 - now.iterations)
print(json.dumps(list(map(outcome, callbacks))))
jax.distributed.shutdown()
"""
UNEQUAL_MEMORY = """
import sys, jax
from jaxrcp.runtime import DeviceLayout, as_accelerator

address, rank = sys.argv[2], int(sys.argv[-1])
jax.config.update("jax_enable_compilation_cache", False)
jax.distributed.initialize(
    address, 2, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
)
with as_accelerator([16e9, 8e9][rank]):
    print(DeviceLayout.on(jax.devices()).budget)
jax.distributed.shutdown()
"""
LAUNCHER = Path(__file__).parents[2] / "examples" / "cluster.py"


def test_four_devices_exchange_only_summaries():
    output = subprocess.check_output([sys.executable, "-c", FOUR_DEVICES])
    for status, bound, value, program in json.loads(output):
        assert status == Status.OPTIMAL
        assert bound <= -5 <= value
        # Chains that live on are gathered after the loop, so that every host can save them.
        loops = program.partition("\nENTRY")[0]
        exchanges = re.findall(r"= (.*) (all-\w+|collective-permute)\(", loops)
        assert {kind for _, kind in exchanges} == {"all-reduce"}
        lengths = re.findall(r"[\[,](\d+)", " ".join(shapes for shapes, _ in exchanges))
        assert max(map(int, lengths)) <= 2


def in_two_processes(*arguments):
    """The last line of JSON from each of two processes that take the launcher's options."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, *arguments, "--coordinator", address, "--processes", "2"]
    # A proxy would be asked for the loopback address too.
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    workers = [
        subprocess.Popen(
            [*command, "--rank", str(rank)], stdout=subprocess.PIPE, text=True, env=environment
        )
        for rank in range(2)
    ]
    try:
        outputs = [worker.communicate(timeout=240)[0] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    return [json.loads(output.splitlines()[-1]) for output in outputs]


@pytest.mark.exhaustive
def test_a_callback_in_one_process_stops_both():
    first, second = in_two_processes("-c", ONE_CALLBACK)
    stopped = ["the callback ended the run", 2]
    assert first[0] == second[0] == stopped
    assert first[1] == second[1] and "proven" in first[1][0]
    assert (first[2], second[2]) == (stopped, "raised")


@pytest.mark.exhaustive
def test_two_processes_reach_the_same_answer():
    first, second = in_two_processes(LAUNCHER, "--size", "3", "4")
    assert first == second
    assert (first["status"], first["devices"]) == ("OPTIMAL", 2)
    problem = problems.random_lmi(3, 4)
    assert first["value"] == pytest.approx(minimize(problem.c, problem.body).value, abs=1e-6)


@pytest.mark.parametrize("method", ["centroid", "rcp", "annealing"])
def test_a_device_without_float64_gets_only_the_float32_walk(method, monkeypatch):
    problem, programs = problems.random_lmi(3, 4), []
    expected = minimize(problem.c, problem.body)

    def recorded(function, *settings):
        def call(*args):
            programs.append(compiled(function, *settings).lower(*args).as_text())
            return compiled(function, *settings)(*args)

        return call

    monkeypatch.setattr(layout, "_WITH_FLOAT64", ())
    monkeypatch.setattr(layout, "compiled", recorded)
    result = minimize(problem.c, problem.body, method=method)
    assert result.status is Status.OPTIMAL
    assert result.lower_bound <= expected.value and expected.lower_bound <= result.value
    assert len(programs) == result.iterations
    assert "f64" not in programs[0]


def test_a_users_constants_bring_no_float64_arithmetic_or_rough_product_into_a_walk(monkeypatch):
    programs, advancing, precision = set(), batches.advancing, np.array([[2.0, 1], [1, 2]])

    def recorded(devices):
        def call(*args):
            programs.add(programs.pop() if programs else advancing(devices).lower(*args).as_text())
            return advancing(devices)(*args)

        return call

    monkeypatch.setattr(layout, "_WITH_FLOAT64", ())
    monkeypatch.setattr(batches, "advancing", recorded)
    with as_accelerator():
        x = sample(Box(-9, [9, 9]), 0, 64, target=lambda x: -jnp.dot(precision @ x, x) / 2).x
        with pytest.raises(ValueError, match="dtype must be 'float32'"):
            sample(Box(0, [1]), dtype="float64")
    np.testing.assert_allclose(np.cov(x.reshape(-1, 2).T), np.linalg.inv(precision), atol=0.04)
    (text,) = programs
    # The constant itself may be stored as it came.
    users = set(re.findall(r"= stablehlo\.(\w+).*f64", text))
    assert users <= {"constant", "convert", "while"}
    assert {line.count("HIGHEST") for line in re.findall("dot_general.*", text)} == {2}


def test_a_device_without_float64_needs_the_cpu_too(monkeypatch):
    monkeypatch.setattr(layout, "_WITH_FLOAT64", ())
    monkeypatch.setattr(layout, "host_device", lambda: None)
    for call in (lambda body: minimize([1], body), sample):
        with pytest.raises(ValueError, match=r"set JAX_PLATFORMS=\w+,cpu"):
            call(Box(0, [1]))


def test_default_chains_follow_memory_work_and_devices():
    class Silent:
        platform, memory_stats = "gpu", staticmethod(lambda: None)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "default_device", Silent)
        assert DeviceLayout.on().default_chains(10_000, 1e4) == 4096
    one = DeviceLayout(budget=12 * 2**20, accelerated=True)
    four = one.replace(mesh=jax.sharding.AbstractMesh((4,), ("chains",)))
    assert [one.default_chains(size, 1) for size in (1, 2**10, 2**30)] == [4096, 1024, 64]
    assert one.default_chains(1, 4e6) == 2048 and four.default_chains(1, 1) == 4 * 4096


def test_the_budget_follows_a_stated_limit_but_not_the_hosts_memory(monkeypatch):
    monkeypatch.delenv("JAXRCP_MEMORY_LIMIT", raising=False)
    monkeypatch.setattr(limits, "_share_of_ram", lambda: 2e9)
    with as_accelerator(40e9):
        assert DeviceLayout.on().budget == 10e9
        monkeypatch.setenv("JAXRCP_MEMORY_LIMIT", "8")
        assert DeviceLayout.on().budget == 2e9


@pytest.mark.exhaustive
def test_two_processes_take_the_smaller_budget():
    assert in_two_processes("-c", UNEQUAL_MEMORY) == [2e9, 2e9]


@pytest.mark.parametrize(
    "version, warns",
    [((11, 6, 4), True), ((11, 7, 1), True), ((11, 7, 2), False), ((11, 10, 0), False)],
)
def test_an_unsound_cusolver_is_named(version, warns, monkeypatch, recwarn):
    def get_property(kind, pointer):
        pointer._obj.value = version[kind]
        return 0

    card = SimpleNamespace(platform="gpu", memory_stats=dict)
    monkeypatch.setattr(layout, "default_device", lambda: card)
    monkeypatch.setitem(sys.modules, "jax_cuda12_plugin", None)
    monkeypatch.setattr("ctypes.CDLL", lambda _: SimpleNamespace(cusolverGetProperty=get_property))
    layout._check_cusolver.cache_clear()
    DeviceLayout.on(), DeviceLayout.on()
    expected = "cuSOLVER {}.{}.{} is loaded".format(*version)
    assert [str(each.message).partition(". ")[0] for each in recwarn] == [expected] * warns


@pytest.mark.parametrize("visible, chosen", [("0", [0]), ("5", [0]), ("0,1", None), ("", None)])
def test_a_slurm_task_that_sees_one_gpu_takes_it(visible, chosen, monkeypatch):
    def initialize(local_device_ids):
        raise SystemExit(local_device_ids)

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(sys, "argv", ["cluster.py"])
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(LAUNCHER))
    assert stop.value.code == chosen


def test_blas_gets_its_threads_back_after_overlapping_calls(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if "scipy" in pool["filepath"]}

    monkeypatch.setattr("os.cpu_count", lambda: 2)
    with threadpool_limits(2, "blas"):
        first, second = few_blas_threads(), few_blas_threads()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}
