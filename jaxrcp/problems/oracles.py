"""Sets with known answers that are given only by an oracle."""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxrcp.bodies import Oracle, SeparationOracle
from jaxrcp.core import Array, as_array, as_count, as_positive, dot, require_memory
from jaxrcp.problems.instance import Instance, generator


def norm_ball(n: int, p: float = 4.0, aspect: float = 10.0, seed: int = 0) -> Instance:
    """A random objective over `|W x|_p <= 1`, known by membership alone; `p` may be infinite.

    `W`, which `data` holds, is a random rotation with its rows scaled from 1 to `aspect`. The
    objective is scaled so that the optimum, a dual norm, is -1.

    >>> norm_ball(3).optimum
    -1.0
    """
    n, aspect = as_count(n, "n"), float(as_positive(aspect, "aspect"))
    if not (p := float(as_array(p, "p", (), infinite=True))) >= 1:
        raise ValueError(f"p must be at least 1, not {p}")
    require_memory(32.0 * n * n, f"a rotation in {n} dimensions")
    rng = generator(seed)
    W = np.geomspace(1, aspect, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    weights = rng.normal(size=n)
    weights /= np.linalg.norm(weights, np.inf if p == 1 else 1 / (1 - 1 / p))
    radius = 2 * np.sqrt(n) / min(1, aspect)
    body = Oracle(Partial(_NORM_TESTS.get(p, _within_norm), W, np.float64(p)), np.zeros(n), radius)
    return Instance(weights @ W, body, np.zeros(n), -1.0, {"W": W})


def _within_norm(W: Array, p: Array, x: Array) -> Array:
    return jnp.sum(jnp.abs(dot(W, x)) ** p) <= 1


# A general power takes ten times as long as the rest of a move.
_NORM_TESTS = {
    1.0: lambda W, p, x: jnp.sum(jnp.abs(dot(W, x))) <= 1,
    2.0: lambda W, p, x: jnp.sum(dot(W, x) ** 2) <= 1,
    4.0: lambda W, p, x: jnp.sum(dot(W, x) ** 4) <= 1,
    np.inf: lambda W, p, x: jnp.max(jnp.abs(dot(W, x))) <= 1,
}


def hidden_cube(n: int, width: float = 1e6, seed: int = 0) -> Instance:
    """A rotated cube of side 1 somewhere in the cube of side `width` about the origin.

    This is the setting of Bertsimas and Vempala (2004). The body's oracle names a violated face
    and no more, and the body knows no interior point: `x0`, the hidden centre, is for checking.
    `data` holds the `rotation`, whose rows are normal to the faces.

    >>> problem = hidden_cube(3)
    >>> bool(problem.body.contains(problem.x0)), bool(problem.body.contains([0, 0, 0]))
    (True, False)
    """
    n, width = as_count(n, "n"), float(as_positive(width, "width"))
    if width <= np.sqrt(n):
        raise ValueError(f"width must be above sqrt(n), the hidden cube's diameter, not {width}")
    require_memory(32.0 * n * n, f"a rotation in {n} dimensions")
    rng = generator(seed)
    rotation, c = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    center = rng.uniform(-0.5, 0.5, n) * (width - np.sqrt(n))
    radius = np.sqrt(n) * width / 2
    body = SeparationOracle(Partial(_violated_face, rotation, center), np.zeros(n), radius)
    optimum = float(c @ center - np.abs(rotation @ c).sum() / 2)
    return Instance(c, body, center, optimum, {"rotation": rotation})


def _violated_face(rotation: Array, center: Array, x: Array) -> Array:
    y = dot(rotation, x - center)
    face = jnp.argmax(jnp.abs(y))
    return jnp.where(jnp.abs(y[face]) <= 0.5, 0, jnp.sign(y[face]) * jnp.asarray(rotation)[face])
