"""Making a CPU take an accelerator's branches, so that tests and benchmarks can run them."""

from contextlib import AbstractContextManager

import jax

# The bytes of the accelerator that a CPU stands in for, or 0. JAX makes this a part of the key of
# its caches, so a jitted function is traced anew when it changes.
emulated_memory = jax.make_user_context(default_value=0)


def as_accelerator(memory: float = 12e9) -> AbstractContextManager[None]:
    """A context with the defaults, precisions, loops and kernels of a GPU with this much memory."""
    return emulated_memory(int(memory))
