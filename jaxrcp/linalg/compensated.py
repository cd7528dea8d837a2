"""A sparse product on the host whose round-off goes with its result, and not with its terms.

Products are split without error as Dekker does (1971), and sums as Rump, Ogita and Oishi do (2008).
"""

from typing import Any

import numpy as np
import scipy.sparse

_LONG = np.finfo(np.longdouble)
_SPLITTER = np.longdouble(2) ** (_LONG.nmant // 2 + 1) + 1


def compensated_product(vector: np.ndarray, matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """`vector @ matrix` in extended precision, and a bound on the error of each entry."""
    entries = scipy.sparse.coo_array(matrix)

    def by_column(terms: np.ndarray) -> np.ndarray:
        np.add.at(total := np.zeros(matrix.shape[1], terms.dtype), entries.col, terms)
        return total

    a, b = vector.astype(np.longdouble)[entries.row], entries.data.astype(np.longdouble)
    (a1, a2), (b1, b2), terms = _halves(a), _halves(b), a * b
    lost = a2 * b2 - (((terms - a1 * b1) - a2 * b1) - a1 * b2)
    # Rounded to the last place of a power of two above their sum, the terms add up exactly.
    sizes = by_column(np.abs(terms))
    grid = np.ldexp(np.ones_like(sizes), np.frexp(sizes)[1] + 1)[entries.col]
    coarse = (grid + terms) - grid
    fine = (terms - coarse) + lost
    product = by_column(coarse) + by_column(fine)
    counts = by_column(np.ones(len(terms)))
    return product, _LONG.eps * (np.abs(product) + counts * by_column(np.abs(fine)))


def _halves(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    high = (scaled := _SPLITTER * x) - (scaled - x)
    return high, x - high
