"""The CPU's chord kernels, by size of block."""
