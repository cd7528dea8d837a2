"""The distributions that walks sample, restricted to a body."""

import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrcp.barrier import Potential
from jaxrcp.bodies import Affine
from jaxrcp.bodies.base.functions import Composed
from jaxrcp.core import Array, ArrayLike, Pytree, as_array, dot, is_traced, namespace

# A covariance may be asymmetric, or indefinite, by this share of its entries' scale.
_ASYMMETRY = 1e-6
# Round-offs, per variable, below which an eigenvalue of the correlations counts as zero.
_ROUND_OFFS = 2


class Target(Pytree):
    """A density, up to a constant factor."""

    # Whether `slice` is the slice itself, so that no density need be evaluated within it.
    closed_form: ClassVar[bool] = True

    def log_density(self, x: Array) -> Array:
        raise NotImplementedError

    def pullback(self, origin: Array, matrix: Array) -> "Target":
        """The density of `z`, where `origin + matrix @ z` has this one."""
        raise NotImplementedError

    def support(self) -> tuple[Affine, ...]:
        """The equalities that hold wherever the law has mass."""
        return ()

    def potential(self, x: Array) -> Potential | None:
        """Minus the log-density about `x`, if it is known to be quadratic and is not constant."""
        return None

    def slice(self, x: Array, v: Array, drop: Array) -> tuple[Array, Array]:
        """Bounds on the `t` at which the log-density of `x + t v` is within `drop` of `x`'s."""
        return jnp.full_like(drop, -jnp.inf), jnp.full_like(drop, jnp.inf)

    def draw(self, uniforms: Array, x: Array, v: Array, low: Array, high: Array) -> Array:
        """A step that keeps the law on `(low, high)`, from two uniforms; not finite without one."""
        level, place = uniforms
        least, most = self.slice(x, v, -jnp.log1p(-level))
        low, high = jnp.maximum(low, least), jnp.minimum(high, most)
        return low + place * (high - low)


class Uniform(Target):
    """The constant density."""

    def log_density(self, x: Array) -> Array:
        return jnp.zeros((), x.dtype)

    def pullback(self, origin: Array, matrix: Array) -> "Uniform":
        return self


class Boltzmann(Target):
    """The density proportional to `exp(theta.x)`; at temperature `T`, `theta` is `-c / T`.

    Kalai and Vempala, "Simulated annealing for convex optimization", 2006.

    >>> float(Boltzmann([-2, 0]).log_density(np.array([1.0, 5.0])))
    -2.0
    """

    theta: Array

    def __init__(self, theta: Float[ArrayLike, " n"]) -> None:
        self._set(theta=as_array(theta, "theta", (None,)))

    def log_density(self, x: Array) -> Array:
        return dot(self.theta, x)

    def pullback(self, origin: Array, matrix: Array) -> "Boltzmann":
        return self.replace(theta=dot(self.theta, matrix))

    def potential(self, x: Array) -> Potential:
        return Potential(-self.theta, np.zeros((0, len(x)), x.dtype))

    def slice(self, x: Array, v: Array, drop: Array) -> tuple[Array, Array]:
        slope = dot(self.theta, v)
        end = -drop / slope
        return jnp.where(slope > 0, end, -jnp.inf), jnp.where(slope < 0, end, jnp.inf)

    def draw(self, uniforms: Array, x: Array, v: Array, low: Array, high: Array) -> Array:
        # Measured from the likelier end, the inverse distribution function cannot overflow.
        slope, place = dot(self.theta, v), uniforms[1]
        decay = jnp.abs(slope) * (high - low)
        depth = -jnp.log1p(place * jnp.expm1(-decay)) / jnp.abs(slope)
        depth = jnp.where(decay > jnp.finfo(x.dtype).eps, depth, place * (high - low))
        return jnp.where(slope > 0, high - depth, low + depth)


class Gaussian(Target):
    """The density proportional to `exp(-(x - mean)' inv(covariance) (x - mean) / 2)`.

    `mean` is (n,). `covariance` is (n, n), a vector of variances, or one variance. The body may
    lie any number of standard deviations from the mean: no tail probability is ever formed.
    A covariance that is singular, if only to round-off, keeps the draws in the span of its columns.

    >>> float(Gaussian([1, 0], 4).log_density(np.array([3.0, 0.0])))
    -0.5
    """

    # The log-density is `gradient.d - |whitener d|^2 / 2` at `d = x - anchor`. `pullback` moves
    # the anchor to the new origin, so that far in the tail no large square has to cancel.
    anchor: Array
    gradient: Array
    whitener: Array
    subspace: Affine | None = None

    def __init__(
        self,
        mean: Float[ArrayLike, " n"],
        covariance: Float[ArrayLike, "n n"] | Float[ArrayLike, " n"] | float,
    ) -> None:
        mean = as_array(mean, "mean", (None,))
        whitener, normals = _whitener(covariance, len(mean))
        self._set(anchor=mean, gradient=namespace(mean).zeros_like(mean), whitener=whitener)
        self._set(subspace=Affine(normals, dot(normals, mean)) if len(normals) else None)

    def support(self) -> tuple[Affine, ...]:
        return () if self.subspace is None else (self.subspace,)

    def log_density(self, x: Array) -> Array:
        offset = x - self.anchor
        return dot(self.gradient, offset) - (dot(self.whitener, offset) ** 2).sum() / 2

    def gradient_at(self, x: Array) -> Array:
        return self.gradient - dot(dot(self.whitener, x - self.anchor), self.whitener)

    def potential(self, x: Array) -> Potential:
        return Potential(-self.gradient_at(x), self.whitener)

    def pullback(self, origin: Array, matrix: Array) -> "Gaussian":
        gradient = dot(self.gradient_at(origin), matrix)
        anchor = namespace(gradient).zeros_like(gradient)
        whitener = dot(self.whitener, matrix)
        return self.replace(anchor=anchor, gradient=gradient, whitener=whitener, subspace=None)

    def slice(self, x: Array, v: Array, drop: Array) -> tuple[Array, Array]:
        stretched = dot(self.whitener, v)
        slope = dot(self.gradient, v) - dot(dot(self.whitener, x - self.anchor), stretched)
        return quadratic_slice(slope, jnp.sum(stretched**2), drop)


def quadratic_slice(slope: Array, curvature: Array, drop: Array) -> tuple[Array, Array]:
    """The ends of the interval on which `slope t - curvature t^2 / 2 >= -drop`."""
    # The two roots, each in the form that has no cancellation.
    total = jnp.abs(slope) + jnp.hypot(slope, jnp.sqrt(2 * curvature * drop))
    uphill, downhill = jnp.where(curvature > 0, total / curvature, jnp.inf), 2 * drop / total
    return -jnp.where(slope > 0, downhill, uphill), jnp.where(slope > 0, uphill, downhill)


class LogDensity(Composed, Target):
    """The density `exp(fn)`, for a function that JAX can trace."""

    closed_form = False

    def log_density(self, x: Array) -> Array:
        lifted = self.lift(x)
        return jnp.asarray(self.fn(lifted), lifted.dtype)


UNIFORM = Uniform()


def as_target(target: Any, n: int) -> Target:
    if target is None:
        return Uniform()
    if isinstance(target, Boltzmann | Gaussian):
        length = len(target.theta if isinstance(target, Boltzmann) else target.anchor)
        if length != n:
            raise ValueError(f"target has {length} coordinates, but the body has {n}")
    if isinstance(target, Target):
        return target
    if not callable(target):
        raise ValueError(
            "target must be None, a Boltzmann, a Gaussian or a log-density function, "
            f"not {type(target).__name__}"
        )

    try:
        hash(log_density := target)
    except TypeError:  # as with a dataclass; a compiled program needs a key
        log_density = functools.partial(target)
    try:
        shape = np.shape(jax.eval_shape(lambda x: log_density(x), np.zeros(n)))
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "target must be written with jax.numpy, so that it can be traced"
        ) from error
    if shape != ():
        raise ValueError(f"target must return one number, the log-density, not the shape {shape}")
    return LogDensity(log_density)


def has_gradient(target: Target, n: int) -> bool:
    if target.closed_form:
        return True
    try:
        jax.eval_shape(jax.grad(target.log_density), np.zeros(n))
    except (ValueError, TypeError, NotImplementedError):
        return False
    return True


def _whitener(covariance: Any, n: int) -> tuple[Array, np.ndarray]:
    """A root of the covariance's inverse within its span, and rows that are normal to that span."""
    try:
        shape = np.shape(covariance) if not is_traced(covariance) else jnp.asarray(covariance).shape
    except ValueError:  # ragged, which `as_array` reports
        shape = n, n
    rank = 1 if shape in ((n, 1), (1, n)) else min(len(shape), 2)
    covariance = as_array(covariance, "covariance", (n,) * rank)
    xp = namespace(covariance)
    if rank < 2:
        covariance = covariance * xp.eye(n, dtype=covariance.dtype)
    round_off = _ROUND_OFFS * n * xp.finfo(covariance.dtype).eps
    if xp is jnp:
        # The rank would be a shape. So round-off's worth of variance is added, if that is needed.
        padding = ~jnp.isfinite(jnp.linalg.cholesky(covariance)).all() * round_off
        padded = covariance + padding * jnp.diag(jnp.diag(covariance))
        return jnp.linalg.inv(jnp.linalg.cholesky(padded)), np.zeros((0, n))
    scale = np.sqrt(np.abs(np.diag(covariance)))
    if (np.abs(covariance - covariance.T) > _ASYMMETRY * np.outer(scale, scale)).any():
        raise ValueError("covariance must be symmetric")
    # The correlations have no units, so a variance that is merely small is not taken for zero.
    free, pinned = np.eye(n)[scale > 0] / scale[scale > 0, None], np.eye(n)[scale == 0]
    variances, axes = np.linalg.eigh(correlations := free @ covariance @ free.T)
    least, most = variances.min(initial=0), variances.max(initial=1)
    if least < -_ASYMMETRY * most or (pinned @ covariance).any():
        raise ValueError("covariance must be positive semidefinite")
    # A negative eigenvalue shows the size of the errors in the others.
    is_kept = variances > max(round_off * most, -2 * least)
    if is_kept.all():
        return np.linalg.inv(np.linalg.cholesky(correlations)) @ free, pinned
    whitener = (axes[:, is_kept] / np.sqrt(variances[is_kept])).T @ free
    return whitener, np.vstack([axes[:, ~is_kept].T @ free, pinned])
