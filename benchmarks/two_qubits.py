"""The share of two-qubit states with a positive partial transpose, which is 8/33.

The sets are stated in CVXPY, by a Hermitian variable. The share is found by counting uniform draws,
and as a ratio of volumes.
"""

import cvxpy as cp
import harness
import numpy as np
from scipy import stats

import jaxrcp as rcp
from jaxrcp.interop.cvxpy import Region

STATE = cp.Variable((4, 4), hermitian=True)
IS_STATE = [STATE >> 0, cp.real(cp.trace(STATE)) == 1]
IS_SEPARABLE = [*IS_STATE, cp.partial_transpose(STATE, (2, 2), 1) >> 0]


def by_counting(draws):
    region = Region(IS_STATE)
    shares = []
    for chain in rcp.sample(region.body, draws=draws).x:
        transposed = region.value(STATE, chain).reshape(-1, 2, 2, 2, 2).swapaxes(2, 4)
        shares.append(np.mean(np.linalg.eigvalsh(transposed.reshape(-1, 4, 4))[:, 0] > 0))
    return np.mean(shares), stats.sem(shares)


def by_volumes(rel_error):
    whole, part = (
        rcp.volume(Region(constraints).body, key, rel_error=rel_error)
        for key, constraints in enumerate((IS_STATE, IS_SEPARABLE))
    )
    ratio = part.volume / whole.volume
    return ratio, ratio * np.hypot(whole.std_error, part.std_error)


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--rel-error", type=float, default=0.03)
    args = parser.parse_args()
    table = harness.Table("two_qubits", args.out)
    for way, effort in ((by_counting, args.draws), (by_volumes, args.rel_error)):
        (share, error), seconds, _ = harness.timed(way, effort)
        table.add(
            way=way.__name__,
            share=f"{share:.5f}",
            std_error=error,
            standard_errors_off=(share - 8 / 33) / error,
            seconds=seconds,
        )
