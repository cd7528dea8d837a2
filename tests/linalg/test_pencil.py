"""Every method of the chord kernel against SciPy, on one batch that mixes all the hard cases."""

import contextlib
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax.sharding import PartitionSpec

from jaxrcp.linalg.pencil import is_positive_definite, pencil_range, pencil_top
from jaxrcp.runtime import as_accelerator

KERNELS = pencil_range, pencil_top


class Path(NamedTuple):
    """A size and batch that select one method."""

    size: int
    batch: int
    dtype: type = np.float64
    accelerator: bool = False


EXACT = {
    "scalar": Path(1, 40),
    "closed form": Path(2, 200),
    "closed form, float32": Path(2, 200, np.float32),
    "reference": Path(4, 100),
    "small": Path(9, 515),
    "small, float32": Path(3, 256, np.float32),
    "medium": Path(41, 40),
    "medium, float32": Path(22, 21, np.float32),
    "large": Path(67, 21),
    "accelerator": Path(9, 40, np.float32, accelerator=True),
    "accelerator, by products": Path(20, 21, accelerator=True),
    "accelerator, large": Path(67, 21, accelerator=True),
}


def exact(*names):
    return {name: EXACT[name] for name in names}


def over(paths):
    return pytest.mark.parametrize("path", paths.values(), ids=paths)


def hard_pencils(rng, size, dtype):
    """Named pencils with a positive definite slack."""
    eps, huge = np.finfo(dtype).eps, float(np.finfo(dtype).max) ** 0.4

    def with_spectrum(values):
        basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
        return basis * values @ basis.T

    slack, plain = with_spectrum(rng.uniform(0.5, 2, size)), rng.uniform(-1, 1, size)
    root, index, identity = np.linalg.cholesky(slack), np.arange(size), np.eye(size)
    spectra = {
        "plain": plain,
        "double top": np.where(index < 2, 1, plain),
        "tight cluster": np.where(index < 4, 1 + 1e3 * eps * plain, plain),
        "loose clusters": np.sign(plain) + eps**0.5 * plain,
        "all equal": -np.ones(size),
        "next to a wall": np.where(index == 1, -1000, plain),
        "rank one": 1.0 * (index == 0),
        "negative semidefinite": -abs(plain) * (index < size // 2),
        "positive semidefinite": abs(plain) * (index < size // 2),
        "graded": -(0.1**index),
        "zero": 0 * plain,
    }
    pencils = {name: (slack, root @ with_spectrum(each) @ root.T) for name, each in spectra.items()}
    step = pencils["plain"][1]
    wilkinson = np.diag(abs(index - size // 2)) + np.eye(size, k=1) + np.eye(size, k=-1)
    return pencils | {
        "nearly singular": (with_spectrum(np.where(index % 3, 1, 1e3 * eps)), step),
        "diagonal": (identity, np.diag(plain)),
        "wilkinson": (identity, wilkinson),
        "huge": (slack / huge, step * huge),
        "tiny": (slack * huge, step / huge),
    }


def failed_pencils(size):
    """Pencils whose slack is not positive definite."""
    last = np.arange(size) == size - 1
    slacks = [np.diag(np.where(last, bad, 1)) for bad in (-1, 0, np.nan, np.inf)]
    return [(slack, np.ones((size, size))) for slack in [*slacks, -np.eye(size)]]


@functools.cache
def problems(path):
    """Names, slacks and steps of a batch. Its first members are the failed ones."""
    rng = np.random.default_rng(path.size)
    named = [("failed", pencil) for pencil in failed_pencils(path.size)]
    while len(named) < path.batch:
        named += hard_pencils(rng, path.size, path.dtype).items()
    names, pencils = zip(*named[: path.batch], strict=True)
    pencils = np.array(pencils)
    pencils = ((pencils + pencils.mT) / 2).astype(path.dtype)
    return names, pencils[:, 0], pencils[:, 1]


def run(kernel, path, *arrays):
    platform = as_accelerator() if path.accelerator else contextlib.nullcontext()
    strict = jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict")
    with jax.enable_x64(True), platform, strict[0], strict[1]:
        return jax.tree.map(np.asarray, kernel(*arrays))


def members(kernel, path):
    """Check the failed members; for each other yield name, pencil, spectrum and results."""
    names, slacks, steps = problems(path)
    results = run(kernel, path, slacks, steps)
    assert all(result.dtype == path.dtype for result in results)
    for name, slack, step, *result in zip(names, slacks, steps, *results, strict=True):
        if name == "failed":
            assert all(np.isnan(value) for value in result if value.ndim == 0)
            continue
        slack, step = slack.astype(float), step.astype(float)
        spectrum = scipy.linalg.eigh(step, slack, eigvals_only=True)
        yield name, slack, step, spectrum, *(each.astype(float) for each in result)


def round_off(path, slack):
    """The relative error that a backward stable method may make."""
    return (10 + path.size) * np.finfo(path.dtype).eps * np.linalg.cond(slack)


@over({name: path for name, path in EXACT.items() if "float32" not in name})
def test_range_matches_scipy(path):
    for name, slack, _, spectrum, low, high in members(pencil_range, path):
        allowed = round_off(path, slack) * abs(spectrum).max()
        assert abs(low - spectrum[0]) <= allowed, name
        assert abs(high - spectrum[-1]) <= allowed, name


@over(EXACT)
def test_top_is_the_greatest_eigenpair(path):
    for name, slack, step, spectrum, value, vector in members(pencil_top, path):
        allowed, radius = round_off(path, slack), abs(spectrum).max()
        residual = np.linalg.solve(np.linalg.cholesky(slack), (step - value * slack) @ vector)
        assert abs(value - spectrum[-1]) <= allowed * radius, name
        assert abs(residual).max() <= allowed * radius, name
        assert abs(vector @ slack @ vector - 1) <= allowed, name


@over(exact("scalar", "closed form", "small", "medium"))
def test_positive_definite(path):
    names, slacks, _ = problems(path)
    assert run(is_positive_definite, path, slacks).tolist() == [name != "failed" for name in names]


@over(exact("closed form", "reference", "small", "medium", "large", "accelerator"))
def test_a_step_that_is_not_finite_harms_only_its_own_member(path):
    _, slacks, steps = problems(path)
    spoilt = steps.copy()
    spoilt[-1, -1, -1] = np.nan
    values, clean = (run(pencil_top, path, slacks, each)[0] for each in (spoilt, steps))
    assert np.isnan(values[-1])
    np.testing.assert_allclose(values[:-1], clean[:-1], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(("kernel", "size"), [(pencil_top, 10), (pencil_top, 33)])
def test_under_shard_map_scan_and_nested_vmap(kernel, size):
    steps = np.random.default_rng(0).normal(size=(2, 4, 4, 2, size, size)).astype(np.float32)
    steps += steps.mT

    def chain(steps):
        return jax.lax.map(
            lambda blocks: kernel(2 * jnp.eye(size, dtype=steps.dtype), blocks)[0], steps
        )

    mesh, spec = jax.sharding.Mesh(jax.devices()[:1], "chains"), PartitionSpec(None, "chains")
    chains = jax.vmap(jax.vmap(chain, 1, 1), 1, 1)
    values = jax.jit(jax.shard_map(chains, mesh=mesh, in_specs=spec, out_specs=spec))(steps)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(steps)[..., -1] / 2, rtol=1e-2)


def test_the_method_is_chosen_for_the_whole_batch():
    def calls_eigh(chains):
        matrices = jax.ShapeDtypeStruct((chains, 2, 10, 10), jnp.float32)
        return "syevd" in jax.jit(jax.vmap(pencil_range)).lower(matrices, matrices).as_text()

    assert calls_eigh(1)
    assert not calls_eigh(64)
    with as_accelerator():
        assert calls_eigh(64)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_lowers_for_accelerators_without_cpu_kernels(platform):
    matrices = jax.ShapeDtypeStruct((8, 40, 40), jnp.float32)

    @jax.jit
    def everything(slack, step):
        return is_positive_definite(slack), [kernel(slack, step) for kernel in KERNELS]

    module = jax.export.export(everything, platforms=[platform])(matrices, matrices).mlir_module()
    assert "lapack_" not in module
    assert "xla_cpu_small_call" not in module


def test_many_large_batches_at_once_finish():
    """Independent batched LAPACK calls can deadlock the thread pool of jaxlib 0.10."""
    slacks = jnp.broadcast_to(jnp.eye(100), (16, 100, 100))

    @jax.jit
    def count(slacks):
        return sum(is_positive_definite(slacks * (index - 0.5)).sum() for index in range(4))

    assert [count(slacks) for _ in range(20)] == [48] * 20


def test_empty_batch():
    value, vector = pencil_top(np.ones((0, 3, 3)), np.ones((3, 3)))
    assert (value.shape, vector.shape) == ((0,), (0, 3))


@pytest.mark.parametrize(
    "shapes", [((3,), (3,)), ((2, 3), (2, 3)), ((3, 3), (1, 1)), ((0, 0), (0, 0))]
)
def test_wrong_shapes_are_refused(shapes):
    with pytest.raises(ValueError, match="expected matrices"):
        pencil_range(*map(np.ones, shapes))


def test_native_kernels_are_kept_from_the_automatic_partitioner():
    mesh = jax.sharding.AbstractMesh((4,), ("chains",), axis_types=(jax.sharding.AxisType.Auto,))
    spec = PartitionSpec("chains")
    sharding = jax.sharding.NamedSharding(mesh, spec)
    matrices = jax.ShapeDtypeStruct((256, 10, 10), jnp.float32, sharding=sharding)

    def is_native(function):
        lowered = jax.jit(function).trace(matrices, matrices).lower(lowering_platforms=("cpu",))
        return "xla_cpu_small_call" in lowered.as_text()

    assert not is_native(jax.vmap(pencil_range))
    assert is_native(jax.shard_map(pencil_range, mesh=mesh, in_specs=spec, out_specs=spec))
