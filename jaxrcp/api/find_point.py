"""`find_point`."""

from jaxtyping import Float

from jaxrcp.bodies import Affine, Body, Box, as_body
from jaxrcp.core import ArrayLike, Key, as_key, is_traced
from jaxrcp.optimize.point_search import Located, locate
from jaxrcp.runtime import Deadline, DeviceLayout, read_afresh


def find_point(
    key: Key,
    body: Body,
    resolution: float | None = None,
    within: Box | None = None,
    x0: Float[ArrayLike, " n"] | None = None,
) -> Located:
    """Find a point of `body` by the method of Bertsimas and Vempala (2004), in float64.

    The mean of samples from a polytope is queried, and the polytope is cut there, until the body
    accepts a mean. The search gives up at the paper's bound on cuts, or sooner if what is left
    is thinner than `resolution`.

    Args:
        key: An integer or a JAX key.
        body: It must have parts that separate. Others, known by membership, are walked in.
        resolution: The paper's r: a body that holds a cube this wide is found. By default, 1e-10
            of the box's width.
        within: A bounded `Box` to search. By default, the cube about the body's outer ball.
        x0: A point inside the box and all parts that do not separate. By default, the interior
            point of the first such part, or the box's centre.

    >>> from jaxrcp import Ball
    >>> found = find_point(0, Ball([70, -20], 0.5), 0.1, Box(-100, [100, 100]))
    >>> bool(Ball([70, -20], 0.5).contains(found.x)), found.cuts <= found.max_cuts
    (True, True)
    """
    body = as_body(body)
    if is_traced(key, body, within, x0):
        raise ValueError("find_point cannot be traced")
    if any(isinstance(part, Affine) for part in body.parts):
        raise ValueError("find_point needs a set without equalities; use minimize with c = 0")
    with DeviceLayout.on().float64(), read_afresh(body.dim, body):
        return locate(as_key(key), body, Deadline(), resolution, within, x0)
