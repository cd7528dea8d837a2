import re

import jax
import numpy as np
import pytest
import scipy.linalg

from jaxrcp.linalg import accelerator
from jaxrcp.linalg.batched import eigenpairs, eigenvalues, gram
from jaxrcp.linalg.pencil import pencil_top
from jaxrcp.runtime import DeviceLayout
from jaxrcp.runtime.chunking import eigh_budget


def test_gram_in_strips_is_the_product():
    matrix = np.random.default_rng(0).normal(size=(1030, 1030)).astype(np.float32)
    np.testing.assert_allclose(jax.jit(gram)(matrix), matrix @ matrix.T, atol=1e-2)


@pytest.mark.parametrize("solve", [eigenvalues, eigenpairs, lambda a: pencil_top(a @ a, a)])
def test_a_gpus_batch_of_eigh_fits_the_budget_for_its_workspace(solve):
    def batches(function):
        blocks = jax.ShapeDtypeStruct((4096, 6, 33, 33), np.float32)
        text = jax.jit(function).trace(blocks).lower(lowering_platforms=("cuda",)).as_text()
        return [int(size) for size in re.findall(r"syevd_ffi.*: \(tensor<(\d+)x33x33", text)]

    layout = DeviceLayout(budget=3 * 10**9, accelerated=True)
    assert batches(lambda blocks: layout.map(solve, blocks)) == [4096]
    assert batches(jax.vmap(solve)) == [1536]


def test_chunks_of_eigh_give_the_whole_batchs_answer():
    root, step = np.random.default_rng(0).normal(size=(2, 7, 33, 33)).astype(np.float32)
    slack, step = root @ root.mT + 33 * np.eye(33, dtype=np.float32), step + step.mT
    with eigh_budget(2_000_000):
        values, _ = jax.jit(accelerator.pencil_top)(slack, step)
    expected = [scipy.linalg.eigvalsh(*pencil)[-1] for pencil in zip(step, slack, strict=True)]
    np.testing.assert_allclose(values, expected, rtol=1e-4)
