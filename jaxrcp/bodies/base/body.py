"""What every convex body answers; intersections; and users' own objects as bodies."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrcp.bodies.base.line_search import search_chord
from jaxrcp.core import Array, Pytree, as_array, cast, is_staging, is_traced, namespace, static
from jaxrcp.runtime import in_float64, read_afresh

# A body's per-chain cache: any pytree of arrays that is affine in the point.
Slack = Any

# The barrier's gradient at a point; and, for a `rate`, roughly the reciprocal of the free path.
Walls = tuple[Array, Callable[[Slack], Array]]

_QUERIES = ("contains", "chord", "normal", "separate")


def _keeps_float64(method: Callable[..., Any]) -> Callable[..., Any]:
    """Answer NumPy input in float64: in float32 a point near the optimum looks infeasible."""

    @functools.wraps(method)
    def query(body: "Body", *vectors: Any) -> Any:
        if namespace(vectors) is np:
            vectors = tuple(as_array(vector, "the point", (body.dim,)) for vector in vectors)
            if not (is_traced(body) or is_staging()):
                with read_afresh(body.dim, body):
                    return in_float64(method, body.refreshed(), *vectors)
        return method(body, *map(jnp.asarray, vectors))

    return query


class Body(Pytree):
    """A convex set in `dim` dimensions.

    A subclass lists its arrays as dataclass fields and defines `dim` and `contains`. Each of
    `chord`, `normal` and `separate` that it also defines is a capability that faster walks and
    methods can use. The methods take one point, and must be traceable by JAX.

    >>> import jax.numpy as jnp
    >>> class Diamond(Body):
    ...     radius: float
    ...     dim = 2
    ...     def contains(self, x):
    ...         return jnp.abs(x).sum() <= self.radius
    >>> [round(float(t), 6) for t in Diamond(1.0).chord([0.5, 0.0], [1.0, 0.0])]
    [-1.5, 0.5]
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in _QUERIES:
            if name in cls.__dict__:
                setattr(cls, name, _keeps_float64(cls.__dict__[name]))

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        raise NotImplementedError(f"{type(self).__name__} must define dim")

    @_keeps_float64
    def contains(self, x: Array) -> Array:
        """Whether `x` is in the set."""
        if not self._defines("holds"):
            raise NotImplementedError(f"{type(self).__name__} must define contains")
        return self.holds(self.slack(x))

    @_keeps_float64
    def chord(self, x: Array, v: Array) -> tuple[Array, Array]:
        """The least and greatest `t` with `x + t v` in the set, for an interior `x`."""
        slack, rate = self.slack(x), self.rate(v)
        if "chord" in self.capabilities:
            return self.span(slack, rate)
        return search_chord(lambda t: self.holds(advance(slack, rate, t)), *self.span(slack, rate))

    @_keeps_float64
    def normal(self, x: Array) -> Array:
        """An outward normal, of any length, at the boundary point `x`."""
        return self.separate(x)[0]

    @_keeps_float64
    def separate(self, x: Array) -> tuple[Array, Array]:
        """A cut `(a, excess)`: every `y` of the set has `a.(y - x) <= -excess`.

        Where `x` is outside the set, `excess` is not negative, so that the cut separates it.
        """
        excess, a = jax.value_and_grad(lambda y: jnp.max(self.violations(y)))(x)
        return a, excess

    def __and__(self, other: Any) -> "Body":
        return Intersection(self, other)

    def __rand__(self, other: Any) -> "Body":
        return self & other

    # The rest is the protocol between bodies and the library's own walks and solvers.

    @property
    def capabilities(self) -> frozenset[str]:
        """Which of "chord", "normal", "separate", "violations" and "barrier" the body offers."""
        separates = self._defines("separate", "violations")
        chord = self._defines("chord", "span")
        offers = {
            "chord": chord,
            "normal": chord and (separates or self._defines("normal", "hit")),
            "separate": separates,
            "violations": self._defines("violations"),
            "barrier": self._defines("localize"),
        }
        return frozenset(name for name, offered in offers.items() if offered)

    def _defines(self, *methods: str) -> bool:
        return any(getattr(type(self), name) is not getattr(Body, name) for name in methods)

    @property
    def parts(self) -> tuple["Body", ...]:
        """The elementary bodies whose intersection this is."""
        return (self,)

    @property
    def operands(self) -> tuple["Body", ...]:
        """The bodies that `&` has joined into this one."""
        return (self,)

    def multiplier(self, of_parts: list[np.ndarray]) -> Any:
        """The body's dual variable as users see it, from one for each part's slack."""
        (z,) = of_parts
        return z[0] if z.ndim > 1 and len(z) == 1 else z

    def functions(self) -> list[Callable[[Array], Any]]:
        """The user's own traceable code that the body runs, as functions of one point."""
        packages = {name: getattr(type(self), name).__module__.split(".")[0] for name in _QUERIES}
        return [_of_one_point(self, name) for name in _QUERIES if packages[name] != "jaxrcp"]

    def refreshed(self) -> "Body":
        """The body with whatever it keeps of a user's function worked out again."""
        return self

    def inner_point(self) -> Array | None:
        """A point known to be in the interior, if there is one."""
        return None

    def outer_ball(self) -> tuple[Array, Array] | None:
        """The centre and radius of a ball known to hold the set, if there is one."""
        return None

    def as_scenarios(self) -> tuple[Array, Array] | None:
        """`(needs, misses)`, if the set is the `x` above all but `misses` columns of `needs`."""
        return None

    def contains_each(self, points: np.ndarray) -> np.ndarray:
        """On the host, in float64: which rows of `points` are in the set."""
        return in_float64(_contains_each, self, points)

    def slack(self, x: Array) -> Slack:
        """The cache at `x`. At `x + t v` it is `advance(slack(x), rate(v), t)`."""
        return x

    def rate(self, v: Array) -> Slack:
        """How fast the slack is used up along `v`; linear in `v`."""
        return -v

    def holds(self, slack: Slack) -> Array:
        """`contains`, from the cache."""
        return self.contains(slack)

    def span(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        """`chord`, from the cache. Without that capability, an interval that holds the chord.

        A body that can tell at no cost that the point is outside returns NaN.
        """
        if self._defines("chord"):
            return self.chord(slack, -rate)
        infinity = jnp.full((), jnp.inf, jax.tree.leaves(rate)[0].dtype)
        return -infinity, infinity

    def hit(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        """The far end of `span` and an outward normal there."""
        _, t = self.span(slack, rate)
        return t, self.normal(advance(slack, rate, jnp.where(jnp.isfinite(t), t, 0)))

    def violations(self, x: Array) -> Array:
        """A differentiable vector whose maximum is convex in `x`, and negative just inside."""
        raise NotImplementedError(f"{type(self).__name__} offers no separating cut")

    def pullback(self, origin: Array, matrix: Array) -> "Body | None":
        """The set of `z` with `origin + matrix @ z` in this one, if it can be stored as such."""
        return None

    def localize(self, x: Array, rounding: Array | None) -> "Body":
        """`pullback(x, rounding)` with its cone rescaled so that the slack at 0 is the identity.

        The logarithmic barrier of the result has, at 0, the gradient `rate'(slack(0))`, the
        Hessian `rate' rate` and the degree `|slack(0)|^2`. It holds NaN if `x` is not interior.
        With no rounding, only `gram` costs more than a factorisation of the slack.
        """
        raise NotImplementedError(f"{type(self).__name__} offers no barrier")

    def gram(self, dtype: Any) -> Array:
        """For a localized body, the matrix of `rate' rate`, to the precision of `dtype`."""
        raise NotImplementedError(f"{type(self).__name__} offers no barrier")

    def walls(self, slack: Slack) -> Walls:
        """What the approximate billiard needs, from one factorisation of the slack.

        The gradient is the sum of the walls' outward normals, each over its distance. It holds NaN
        if the point is outside.
        """
        raise NotImplementedError(f"{type(self).__name__} offers no barrier")

    def coarsen(self, dtype: Any) -> "Body":
        """A localized body in the form that is quickest to walk with vectors of `dtype`."""
        return cast(self, dtype)

    def relaxed(self) -> "Body | None":
        """The set of `(x, gamma)` loosened by `gamma`, if it can be stored in the body's form."""
        return None

    def work(self) -> float:
        """Roughly the floating-point operations of one chord, for sizing a walk."""
        return float(self.dim) ** 2

    def hessian_work(self) -> float:
        """Roughly the operations of `localize` and `gram`, for choosing a method."""
        return self.dim * self.work()


def _contains_each(body: Body, points: Array) -> Array:
    return jax.vmap(body.contains)(points)


def advance(slack: Slack, rate: Slack, t: Array) -> Slack:
    """The cache after a step of length `t`."""
    return jax.tree.map(lambda s, r: s - t * r, slack, rate)


class Intersection(Body):
    """`a & b`. It offers a capability when all of its parts do."""

    members: tuple[Body, ...]

    def __init__(self, *bodies: Any) -> None:
        dim = next((body.dim for body in bodies if hasattr(body, "dim")), None)
        operands = tuple(each for body in bodies for each in as_body(body, dim).operands)
        members = tuple(part for operand in operands for part in operand.parts)
        if len(dims := {member.dim for member in members}) > 1:
            raise ValueError(f"cannot intersect bodies of dimensions {sorted(dims)}")
        # Not a field: only the object that a user has built remembers how it was put together.
        self._set(members=members, _operands=operands)

    @property
    def dim(self) -> int:
        return self.members[0].dim

    @property
    def parts(self) -> tuple[Body, ...]:
        return self.members

    @property
    def operands(self) -> tuple[Body, ...]:
        return getattr(self, "_operands", self.members)

    def functions(self) -> list[Callable[[Array], Any]]:
        return [function for part in self.members for function in part.functions()]

    def refreshed(self) -> Body:
        return self.replace(members=tuple(part.refreshed() for part in self.members))

    @property
    def capabilities(self) -> frozenset[str]:
        return frozenset.intersection(*(part.capabilities for part in self.members))

    def outer_ball(self) -> tuple[Array, Array] | None:
        balls = [ball for part in self.members if (ball := part.outer_ball()) is not None]
        if len(balls) < 2:
            return balls[0] if balls else None
        centers, radii = (jnp.stack(column) for column in zip(*balls, strict=True))
        return centers[jnp.argmin(radii)], radii.min()

    def as_scenarios(self) -> tuple[Array, Array] | None:
        return self.members[0].as_scenarios() if len(self.members) == 1 else None

    def contains(self, x: Array) -> Array:
        return functools.reduce(operator.and_, (part.contains(x) for part in self.members))

    def separate(self, x: Array) -> tuple[Array, Array]:
        cuts = [part.separate(x) for part in self.members]
        a, excess = map(jnp.stack, zip(*cuts, strict=True))
        depth = excess / jnp.maximum(jnp.linalg.norm(a, axis=1), jnp.finfo(a.dtype).tiny)
        deepest = jnp.argmax(depth)
        return a[deepest], excess[deepest]

    def slack(self, x: Array) -> Slack:
        return tuple(part.slack(x) for part in self.members)

    def rate(self, v: Array) -> Slack:
        return tuple(part.rate(v) for part in self.members)

    def holds(self, slack: Slack) -> Array:
        answers = (part.holds(s) for part, s in zip(self.members, slack, strict=True))
        return functools.reduce(operator.and_, answers)

    def span(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        spans = [part.span(s, r) for part, s, r in zip(self.members, slack, rate, strict=True)]
        lows, highs = zip(*spans, strict=True)
        return functools.reduce(jnp.maximum, lows), functools.reduce(jnp.minimum, highs)

    def hit(self, slack: Slack, rate: Slack) -> tuple[Array, Array]:
        hits = (p.hit(s, r) for p, s, r in zip(self.members, slack, rate, strict=True))
        return functools.reduce(_nearer, hits)

    def violations(self, x: Array) -> Array:
        return jnp.concatenate([part.violations(x) for part in self.members])

    def localize(self, x: Array, rounding: Array | None) -> Body:
        return Intersection(*(part.localize(x, rounding) for part in self.members))

    def gram(self, dtype: Any) -> Array:
        return functools.reduce(operator.add, (part.gram(dtype) for part in self.members))

    def walls(self, slack: Slack) -> Walls:
        each = [part.walls(s) for part, s in zip(self.members, slack, strict=True)]

        def speed(rate: Slack) -> Array:
            speeds = (of_part(r) for (_, of_part), r in zip(each, rate, strict=True))
            return functools.reduce(jnp.maximum, speeds)

        return functools.reduce(operator.add, (normal for normal, _ in each)), speed

    def coarsen(self, dtype: Any) -> Body:
        return Intersection(*(part.coarsen(dtype) for part in self.members))

    def work(self) -> float:
        return sum(part.work() for part in self.members)

    def hessian_work(self) -> float:
        return sum(part.hessian_work() for part in self.members)


def _nearer(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    return jnp.minimum(first[0], second[0]), jnp.where(first[0] <= second[0], first[1], second[1])


def as_body(body: Any, dim: int | None = None) -> Body:
    """`body` itself, or an adapter for any object with `contains` and, if `dim` is unset, `dim`."""
    if isinstance(body, Body):
        return body
    if not callable(getattr(body, "contains", None)):
        raise ValueError(f"body must be a convex set such as a Polytope, not {type(body).__name__}")
    if (dim := getattr(body, "dim", dim)) is None:
        raise ValueError(f"body needs a dim attribute, which {type(body).__name__} lacks")
    # A closure makes a plain object part of the program. A new one each time means that code
    # compiled for the object is not reused after its attributes have changed.
    is_plain = jax.tree_util.treedef_is_leaf(jax.tree.structure(body))
    holder = jax.tree_util.Partial(lambda: body) if is_plain else jax.tree_util.Partial(_same, body)
    return Foreign(holder, dim)


def _same(body: Any) -> Any:
    return body


class Foreign(Body):
    """Forwards whichever of `contains`, `chord`, `normal` and `separate` an object has."""

    unwrap: Any
    size: int = static()

    @property
    def dim(self) -> int:
        return self.size

    @property
    def capabilities(self) -> frozenset[str]:
        offers = {name for name in ("chord", "normal", "separate") if hasattr(self.unwrap(), name)}
        if "separate" in offers:
            offers.add("normal")
        return frozenset(offers if "chord" in offers else offers - {"normal"})

    def contains(self, x: Array) -> Array:
        return jnp.asarray(self.unwrap().contains(x))

    def span(self, slack: Array, rate: Array) -> tuple[Array, Array]:
        if "chord" not in self.capabilities:
            return super().span(slack, rate)
        low, high = self.unwrap().chord(slack, -rate)
        return jnp.asarray(low, slack.dtype), jnp.asarray(high, slack.dtype)

    def normal(self, x: Array) -> Array:
        body = self.unwrap()
        return body.normal(x) if hasattr(body, "normal") else body.separate(x)[0]

    def separate(self, x: Array) -> tuple[Array, Array]:
        return self.unwrap().separate(x)

    def inner_point(self) -> Array | None:
        return getattr(self.unwrap(), "interior_point", None)

    def functions(self) -> list[Callable[[Array], Any]]:
        body = self.unwrap()
        return [_of_one_point(body, name) for name in _QUERIES if hasattr(body, name)]


def _of_one_point(body: Any, name: str) -> Callable[[Array], Any]:
    query = getattr(body, name)
    return (lambda x: query(x, x)) if name == "chord" else query
