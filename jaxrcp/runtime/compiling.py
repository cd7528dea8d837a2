"""Compiler settings for the programs that the host runs.

A small problem spends milliseconds running and seconds compiling, so it is compiled with less
care. The choice follows from the problem's size alone, which keeps results reproducible.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrcp.runtime.emulation import as_accelerator

# XLA's older code generator takes half the time, and its code is as fast here. Newer XLA lacks it.
# Splitting each long sum into a tree of kernels adds a fifth to that time, and gains no speed.
_ALWAYS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
# Compiles 2 to 4 times as fast, and runs up to 5 times as slowly.
_BRIEF = {"xla_backend_optimization_level": 0}
# On a GPU, atomic additions and kernels chosen by timing them would change the last bits from run
# to run, and a walk magnifies those. Products go to cuBLAS, which needs no such timing.
_REPRODUCIBLE = {"xla_gpu_exclude_nondeterministic_ops": True, "xla_gpu_enable_triton_gemm": False}
# Input with fewer numbers than this is not worth the compiler's full effort.
_SMALL = 50_000


@functools.lru_cache(maxsize=128)
def compiled(
    function: Callable[..., Any], on_cpu: bool, brief: bool, donate: tuple[str, ...] = ()
) -> Callable[..., Any]:
    """`jax.jit(function)` for calls from the host; `brief` says that it will not run for long."""
    wanted = {**_ALWAYS, **(_BRIEF if brief else {})} if on_cpu else _REPRODUCIBLE
    options = {name: value for name, value in wanted.items() if _is_known(name, value)}
    return jax.jit(function, donate_argnames=donate, compiler_options=options)


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def host_device() -> Any:
    """The CPU, or `None` (the default device) where JAX was started without it."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def in_float64(function: Callable[..., Any], *args: Any) -> Any:
    """Compile and call `function` on concrete data in float64, and return NumPy."""
    host, size = host_device(), sum(map(np.size, jax.tree.leaves(args)))
    with jax.enable_x64(True), jax.default_device(host), as_accelerator(0):
        results = compiled(function, host is not None, size < _SMALL)(*args)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[()], results)
