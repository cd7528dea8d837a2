"""The record that every generator returns."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxrcp.bodies import Body
from jaxrcp.core import Array, as_count


@dataclasses.dataclass(frozen=True, eq=False)
class Instance:
    """The problem of minimising `c.x` over `body`.

    Attributes:
        x0: An interior point.
        optimum: The least value, where a closed form is known; otherwise `None`.
        data: The NumPy arrays that define the body, by name, for handing to other solvers.
    """

    c: Float[Array, " n"]
    body: Body
    x0: Float[Array, " n"]
    optimum: float | None = None
    data: dict[str, np.ndarray] = dataclasses.field(default_factory=dict, repr=False)


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(as_count(seed, "seed", least=0))
