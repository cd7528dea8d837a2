"""Compiles the library's programs for GPUs that are only described to XLA. Nothing runs."""

import os

os.environ["JAX_PLATFORMS"] = "cpu"
# A program from the cache would leave no dump to read.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
