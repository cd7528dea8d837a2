"""No program for a CPU may hold a batched LAPACK call that jaxlib would spread over threads."""

import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax._src import compiler

import jaxrcp as rcp
from jaxrcp.linalg.batched import SERIAL_FLOPS

CALL = re.compile(r"custom_call @lapack_[sd]([a-z]+)_ffi.*? : \((.*?)\) ->")
# The flops of one matrix over m^3, rounded up.
CUBES = {"potrf": 1 / 3, "trsm": 1, "getrf": 1, "sytrd": 4 / 3, "geqrf": 2, "orgqr": 2}


def threaded_calls(program):
    for routine, operands in CALL.findall(program):
        shapes = [tuple(map(int, s.split("x"))) for s in re.findall(r"<([\dx]+)xf", operands)]
        *batch, m, _ = shapes[0]
        size = math.prod(shapes[routine == "trsm"]) * m * CUBES.get(routine, 10)
        if math.prod(batch) > 1 and size > SERIAL_FLOPS:
            yield routine, shapes


@pytest.fixture
def programs(monkeypatch):
    """The text of every program that is handed to the compiler."""
    texts, compile_program = [], compiler.compile_or_get_cached

    def recording(backend, module, *args, **kwargs):
        texts.append(str(module))
        return compile_program(backend, module, *args, **kwargs)

    jax.clear_caches()
    monkeypatch.setattr(compiler, "compile_or_get_cached", recording)
    return texts


def blocks(count, m, centre=0.0):
    rng = np.random.default_rng(m)
    F = np.zeros((5, count * m, count * m))
    for start in range(0, count * m, m):
        F[:, start : start + m, start : start + m] = rng.normal(size=(5, m, m))
    F += F.mT
    return rcp.Spectrahedron(-np.eye(count * m) - centre * F.sum(0), F)


def test_a_plain_batched_call_would_be_found(programs):
    jax.jit(jnp.linalg.cholesky)(np.ones((3, 1, 1)) * np.eye(71))
    assert [name for text in programs for name, _ in threaded_calls(text)] == ["potrf"]


RUNS = {
    "phase I and centroid": lambda: rcp.minimize(np.ones(5), blocks(3, 71, 1.0), max_iterations=1),
    "interior point": lambda: rcp.minimize(
        np.ones(5), blocks(3, 71), method="interior_point", max_iterations=1
    ),
    "rcp": lambda: rcp.minimize(np.ones(5), blocks(9, 31), method=rcp.RCP(8, 1), max_iterations=1),
    "sample": lambda: rcp.sample(blocks(2, 71), chains=4, draws=4, time_limit=60),
}


@pytest.mark.filterwarnings("ignore::jaxrcp.MixingWarning")
@pytest.mark.parametrize("name", RUNS)
def test_no_program_of_a_run_holds_one(name, programs):
    RUNS[name]()
    assert any(CALL.search(text) for text in programs)
    assert [call for text in programs for call in threaded_calls(text)] == []
