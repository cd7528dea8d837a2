"""The body of a dense SDPA file."""

import numpy as np

from jaxrcp.formats.numbers import Numbers
from jaxrcp.formats.sdpa.entries import Entries
from jaxrcp.formats.source import Source

# The asymmetry allowed, relative to a block's largest entry: a printed A'A may have that much.
_ASYMMETRY = 1e-10
# Further peak bytes for each number, since here each gets indices of its own.
_BYTES_PER_NUMBER = 96


def dense_lengths(sizes: np.ndarray) -> np.ndarray:
    """How many numbers each block takes in one matrix."""
    return np.where(sizes > 0, sizes * sizes, -sizes)


def dense_entries(source: Source, numbers: Numbers, n: int, sizes: np.ndarray) -> Entries:
    """Check the count and the symmetry, and keep the nonzeros of each upper triangle."""
    lengths, widths = dense_lengths(sizes), np.abs(sizes)
    length = int(lengths.sum())
    if (found := numbers.values.size) != (expected := (n + 1) * length):
        raise source.error(
            numbers.line_of(min(found - 1, expected)),
            f"expected {expected} numbers for dense matrices, but found {found}; "
            "nor are the lines sparse entries (matrix, block, row, column, value)",
        )
    source.reserve("entries", None, _BYTES_PER_NUMBER * found, f"an LMI with {found:,} entries")
    block = np.repeat(np.arange(len(sizes)), lengths)
    starts = np.cumsum(lengths) - lengths
    width, within = widths[block], np.arange(length) - starts[block]
    row, column = np.where(sizes[block] > 0, np.divmod(within, width), within)
    mirror = starts[block] + np.where(sizes[block] > 0, column * width + row, within)

    values = numbers.values.reshape(n + 1, length)
    scale = np.maximum.reduceat(np.abs(values), starts, axis=1)[:, block]
    # Halved, so that the difference of two huge numbers cannot overflow.
    skew = values / 2 - values[:, mirror] / 2
    if (bad := np.abs(skew) > _ASYMMETRY * scale).any():
        which, place = divmod(int(np.argmax(bad)), length)
        raise source.error(
            numbers.line_of(which * length + place),
            f"block {block[place] + 1} of matrix {which} is not symmetric at row {row[place] + 1}, "
            f"column {column[place] + 1}",
        )
    matrix, at = np.nonzero((values != 0) & (row <= column))
    corner = (np.cumsum(widths) - widths)[block[at]]
    return Entries(matrix, corner + row[at], corner + column[at], (values - skew)[matrix, at])
