"""What every walk answers, and the state of one chain."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Float

from jaxrcp.bodies import Body, Slack, advance
from jaxrcp.core import Array, ArrayLike, Key, Pytree, Scalar, as_count, as_positive, select
from jaxrcp.walks.kernel import Kernel
from jaxrcp.walks.posed import run_pure
from jaxrcp.walks.pure import PureChain
from jaxrcp.walks.targets import Target


class Chain(Pytree):
    """A point inside a body.

    Attributes:
        x: The point, (n,).
        slack: The body's cache at `x`. It is updated along each line, so round-off builds up in it.
        calls: Oracle calls so far. A membership test, a chord and a reflection count one each.
        failures: Moves that were rejected because of numerical trouble.
    """

    x: Array
    slack: Slack
    calls: Array
    failures: Array

    @classmethod
    def at(cls, body: Body, x: Array) -> "Chain":
        zero = jnp.zeros((), jnp.int32)
        return cls(x, body.slack(x), zero, zero)

    def moved(self, accept: Array, t: Array, direction: Array, rate: Slack) -> "Chain":
        """The chain at `x + t direction` if `accept`, and otherwise where it was."""
        there = self.x + t * direction, advance(self.slack, rate, t)
        x, slack = select(accept, there, (self.x, self.slack))
        return self.replace(x=x, slack=slack)

    def counted(self, calls: Scalar, failures: Scalar) -> Self:
        return self.replace(
            calls=self.calls + jnp.asarray(calls, jnp.int32),
            failures=self.failures + jnp.asarray(failures, jnp.int32),
        )


class StepInfo(Pytree):
    """What a step did.

    Attributes:
        finished: Whether it completed a move, accepted or not. Only then is `chain.x` a draw.
        statistic: What warm-up tunes the scale by, such as the chance of acceptance.
        diverged: Whether the move's energy was far off, as where the density is too steep for it.
    """

    finished: Array
    statistic: Scalar
    diverged: Scalar = False


class Walk(Pytree):
    """A Markov kernel for one chain. Warm-up chooses the settings that are left as `None`.

    A walk of your own defines `move`, and then runs in `jaxrcp.sample` and by its own `warm_up` and
    `sample`. The class may set `needs`, the capabilities that a body must have, as `{"chord"}`; and
    `acceptance`, the share of moves that `scale` is tuned to accept, or `None` to leave it.

    Attributes:
        scale: The size of a move, in standard deviations of the rounded target.
        thin: The moves from one kept draw to the next.
    """

    needs: ClassVar[frozenset[str]] = frozenset()
    # Random-walk Metropolis is most efficient when it accepts from a seventh to a half of moves.
    acceptance: ClassVar[float | None] = 0.25

    scale: Any = None
    thin: Any = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            self._set(scale=as_positive(self.scale, "scale"))
        if self.thin is not None:
            as_count(self.thin, "thin")

    def warm_up(
        self,
        key: Key,
        body: Body,
        x0: Float[ArrayLike, " n"],
        target: Target | Callable[[Array], Scalar] | None = None,
    ) -> tuple[Kernel, Float[Array, " n"]]:
        """A kernel that is rounded and tuned for `target` on `body`, and a first draw.

        `kernel.step(key, x, body, target=None)` is then the next draw from `x`. It leaves that
        target on that body exactly invariant, also if they are not those of the warm-up, and so it
        can be a step of a Gibbs sampler. The kernel is a pytree.

        Both are pure: they work under `jit`, `vmap`, `scan` and `shard_map`, in the dtype of `x0`,
        which must be an interior point. `target` is as in `jaxrcp.sample`. Equalities must be
        stated by `Affine`, and `x0` is projected onto them.

        Raises:
            ValueError: If `x0` is not inside, or the target is not integrable. Under a
                transformation, the kernel and the draw of such a chain are NaN.

        >>> from jaxrcp import Billiard, Box
        >>> kernel, x = Billiard().warm_up(0, Box(0, [2, 4]), [0.1, 0.1])
        >>> bool(Box(0, [3, 5]).contains(kernel.step(1, x, Box(0, [3, 5]))))
        True
        """
        kernel, x = run_pure(PureChain(self, 1), self, key, body, x0, target)
        return kernel, x[0]

    def sample(
        self,
        key: Key,
        body: Body,
        x0: Float[ArrayLike, " n"],
        draws: int = 1000,
        target: Target | Callable[[Array], Scalar] | None = None,
    ) -> Float[Array, "draws n"]:
        """One chain of draws from `target` on `body`: `warm_up`, and then its kernel in a loop.

        The arguments are as there, and so are the failures: a `ValueError`, or under a
        transformation, draws that are all NaN. Every call warms up anew, so it does not leave the
        law of `x0` invariant. For a step within another sampler, use `warm_up` once.

        >>> from jaxrcp import Billiard, Box
        >>> x = Billiard().sample(0, Box(0, [2, 4]), [0.1, 0.1])
        >>> x.shape, x.mean(0).round().tolist()
        ((1000, 2), [1.0, 2.0])
        """
        return run_pure(PureChain(self, as_count(draws, "draws")), self, key, body, x0, target)[1]

    def move(self, key: Array, x: Array, body: Body, target: Target) -> tuple[Array, Scalar]:
        """The next point from `x`, and whether the move was accepted, or the chance that it was.

        It must leave `exp(target.log_density)` on `body` invariant. Both come in rounded
        coordinates, in which the target has about a zero mean and a unit covariance.
        """
        raise NotImplementedError(f"{type(self).__name__} must define move")

    def init(self, body: Body, target: Target, x: Array) -> Chain:
        """A chain at `x`, in a body that holds the origin."""
        # Round-off may put a draw just outside, and from there no move would ever be accepted.
        nearby = x * (1 - jnp.finfo(x.dtype).eps ** 0.5)
        chain = Chain.at(body, x)
        inside = body.holds(chain.slack)
        return select(inside, chain, Chain.at(body, nearby)).counted(1, ~inside)

    def step(self, key: Array, chain: Any, body: Body, target: Target) -> tuple[Chain, StepInfo]:
        """A fixed amount of work towards the next move of a chain from `init`."""
        x, accepted = self.move(key, chain.x, body, target)
        x = jnp.asarray(x, chain.x.dtype)
        chain = chain.replace(x=x, slack=body.slack(x)).counted(1, 0)
        return chain, StepInfo(jnp.bool_(True), accepted)
