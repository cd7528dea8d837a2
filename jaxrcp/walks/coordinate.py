"""Coordinate hit-and-run."""

import jax
import jax.numpy as jnp

from jaxrcp.bodies import Body
from jaxrcp.core import Array, static
from jaxrcp.walks.base import Chain, StepInfo
from jaxrcp.walks.hit_and_run import HitAndRun
from jaxrcp.walks.line import move_along
from jaxrcp.walks.sweep import ColumnTables
from jaxrcp.walks.targets import Target


class Coordinate(HitAndRun):
    """Hit-and-run along each axis of the rounded body in turn; a move is one whole sweep.

    All chains take the axes in the same order, so a batch shares each direction's rate. In a
    polytope on a CPU, a move costs only the rows in which its variable stands. Berbee and others,
    "Hit-and-run algorithms for the identification of nonredundant linear inequalities", 1987.

    >>> Coordinate(thin=2).thin
    2
    """

    by_columns: bool = static(default=False, kw_only=True, repr=False)

    def step(self, key: Array, chain: Chain, body: Body, target: Target) -> tuple[Chain, StepInfo]:
        def move(chain: Chain, turn: tuple[Array, Array]) -> tuple[Chain, Array]:
            key, axis = turn
            direction = jax.nn.one_hot(axis, n, dtype=chain.x.dtype)
            chain, line = move_along(key, chain, direction, body, target, self.scale, self.tries)
            return chain, line.calls

        n = len(chain.x)
        if isinstance(body, ColumnTables):
            x, slack = body.sweep(key, chain.x, chain.slack)
            return chain.replace(x=x, slack=slack).counted(n, 0), StepInfo(jnp.bool_(True), 1.0)
        chain, calls = jax.lax.scan(move, chain, (jax.random.split(key, n), jnp.arange(n)))
        return chain, StepInfo(jnp.bool_(True), calls.astype(chain.x.dtype).mean())
