"""The problem of least violation: minimise the `gamma` by which constraints must be loosened.

Below zero its point is inside the set. Above zero its dual solution proves that the set is empty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies import Affine, Body, Intersection, conic_parts, is_equality, rows
from jaxrcp.bodies.base.image import pull_back
from jaxrcp.bodies.base.relaxed import relax
from jaxrcp.core import Array
from jaxrcp.optimize.search import run_stages
from jaxrcp.optimize.stage import Minimization, Search
from jaxrcp.presolve.presolved import Degenerate, Presolved
from jaxrcp.runtime import Deadline, DeviceLayout, in_float64
from jaxrcp.solvers.interior_point import InteriorPoint
from jaxrcp.solvers.loop import Linear

# A set counts as flat if its least violation is zero to this fraction of the first loosening.
FLAT = 1e-11


class LeastViolation(NamedTuple):
    """A set of pairs `(x, gamma)`, and a start well inside it.

    Attributes:
        body: Its first part is a floor under `gamma`, which keeps the objective bounded. One part
            follows for each of the set's own.
        unit: The violation that an objective of 1 stands for.
    """

    body: Body
    start: np.ndarray
    unit: float

    @classmethod
    def of(cls, body: Body, is_kept: Sequence[bool], x: np.ndarray) -> "LeastViolation":
        """Loosen the parts of `body` from `x`, but for those that are kept as they are."""
        n, pairs = len(x), list(zip(body.parts, is_kept, strict=True))
        loose = relax(Intersection(*(part for part, kept in pairs if not kept)))
        gamma = unit = _ample_loosening(loose, x)
        if "violations" in loose.capabilities and not _has_barrier(body):
            # Without a barrier nothing rounds the start, so the loosening is made a distance.
            slope = float(in_float64(_slope, loose, np.append(x, 0)))
            if 0 < slope < np.inf and 0 < gamma / slope < np.inf:
                scales = np.diag(np.append(np.ones(n), slope))
                loose, gamma = pull_back(loose, np.zeros(n + 1), scales), gamma / slope
        rest = iter(loose.parts)
        parts = [_ignoring_gamma(part) if kept else next(rest) for part, kept in pairs]
        floor = rows(-np.eye(n + 1)[-1:], np.array([gamma]))
        return cls(Intersection(floor, *parts), np.append(x, gamma), unit)

    def minimized(
        self, presolved: Presolved, enough: float, key: Array, deadline: Deadline
    ) -> Search:
        """Search `presolved`, a form of `body`, for a value below `enough` or a proof of none."""
        objective = Linear(np.eye(len(self.start))[-1] / self.start[-1], np.zeros(()))
        solver = InteriorPoint() if _has_barrier(self.body) else None
        problem = Minimization(
            objective, presolved, solver, DeviceLayout.on(), key, FLAT, None, enough
        )
        return run_stages(Search.begin(problem, deadline), deadline).search


def curved_size(body: Body, x: Array) -> float:
    """The largest entry of the slacks of its cones and matrices, which sets their round-off."""
    curved = [part for part in conic_parts(body) if part.is_curved]
    return max((float(np.abs(part.slack(x)).max()) for part in curved), default=0.0)


def _has_barrier(body: Body) -> bool:
    return all("barrier" in part.capabilities or is_equality(part) for part in body.parts)


def _ignoring_gamma(part: Body) -> Body:
    if is_equality(part):
        return Affine(np.pad(part.A, ((0, 0), (0, 1))), part.b)
    return pull_back(part, np.zeros(part.dim), np.eye(part.dim, part.dim + 1))


def _ample_loosening(loose: Body, x: np.ndarray) -> float:
    """A loosening that leaves `x` well inside."""
    worst = 0.0
    if "violations" in loose.capabilities:
        worst = float(np.max(in_float64(type(loose).violations, loose, np.append(x, 0))))
    # A curved slack that is outside by round-off alone says nothing of the set's size.
    worst = max(worst, 1e-4 * curved_size(loose, np.append(x, 0)))
    gamma = worst if worst > 1e-100 else 1.0
    while not loose.contains(np.append(x, 1.5 * gamma)):
        if not (gamma := 4 * gamma) < 1e100:
            raise Degenerate("no interior point was found; pass one as x0")
    return 2 * gamma


def _slope(loose: Body, point: Array) -> Array:
    """How fast the worst violation changes with the set's own coordinates."""
    return jnp.abs(jax.grad(lambda point: loose.violations(point).max())(point)[:-1]).max()
