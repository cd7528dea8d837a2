"""Faces of the cones, on the host. A face is named by its idempotent: a mask, or a projector.

Rows, second-order cones and semidefinite cones are alike in their Jordan algebras, in which each
slack has eigenvalues and the cone's identity is a sum of idempotents.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.linalg

from jaxrcp.bodies import Conic, Polytope
from jaxrcp.bodies.cone import Lorentz
from jaxrcp.bodies.lmi.base import LMI
from jaxrcp.core import Array, require_memory
from jaxrcp.runtime import in_float64


def idempotent(part: Conic, slack: Array, threshold: Array | float) -> np.ndarray:
    """The part of the identity on which the eigenvalues of `slack` are at most `threshold`.

    An array of thresholds has the shape of the slack; a cone or block takes its greatest.
    """
    slack, threshold = np.asarray(slack), np.broadcast_to(threshold, slack.shape)
    if isinstance(part, LMI):
        values, vectors = np.linalg.eigh(slack)
        return (vectors * (values <= threshold.max((1, 2))[:, None])[:, None]) @ vectors.mT
    if not isinstance(part, Lorentz):
        return 1.0 * (slack <= threshold)
    length = np.linalg.norm(slack[:, 1:], axis=1, keepdims=True)
    low, high = (
        1.0 * (slack[:, :1] + sign * length <= threshold.max(1)[:, None]) for sign in (-1, 1)
    )
    return (
        np.hstack([high + low, (high - low) * slack[:, 1:] / np.where(length > 0, length, 1)]) / 2
    )


def identity(part: Conic, like: Array) -> np.ndarray:
    if isinstance(part, LMI):
        return np.broadcast_to(np.eye(like.shape[-1]), like.shape)
    return np.broadcast_to(
        np.eye(like.shape[-1])[0] if isinstance(part, Lorentz) else 1.0, like.shape
    )


def jordan_product(part: Conic, slacks: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of one slack or a stack of them. For matrices it is `(S T + T S) / 2`."""
    if isinstance(part, LMI):
        return (half := slacks @ other / 2) + half.mT
    if not isinstance(part, Lorentz):
        return slacks * other
    tail = slacks[..., :1] * other[:, 1:] + other[:, :1] * slacks[..., 1:]
    return np.concatenate([np.sum(slacks * other, -1, keepdims=True), tail], -1)


def restricted(part: Conic, slacks: np.ndarray, face: np.ndarray) -> np.ndarray:
    """The projection on a face. For matrices it is `P S P`."""
    once = jordan_product(part, slacks, face)
    return 2 * jordan_product(part, once, face) - once


def barrier_hessian(
    part: Conic, slack: np.ndarray, ignored: np.ndarray
) -> Callable[[Any], np.ndarray]:
    """The map `V -> inv(S) V inv(S)` at `slack`, on the face that is opposite to `ignored`.

    It works in the precision of `slack`. Raises `LinAlgError` unless that is inside the face.
    """
    face = identity(part, slack) - ignored
    if ignored.any():
        slack = restricted(part, np.where(np.isfinite(slack), slack, 0), face)
        slack = slack + (np.abs(slack).max() or 1) * ignored
    if isinstance(part, LMI):
        invert = scipy.linalg.lapack.dtrtri
        whitener = np.stack(
            [invert(factor, lower=1)[0] for factor in np.linalg.cholesky(slack.astype(float))]
        )
        whitener = (whitener @ face if ignored.any() else whitener).astype(slack.dtype)

        def congruences(v: np.ndarray) -> np.ndarray:
            # Whitening first keeps the digits of the small eigenvalues.
            image = whitener.mT @ (whitener @ v @ whitener.mT) @ whitener
            return (image + image.mT) / 2

        return congruences
    if not part.in_cone(slack, np.full(slack.shape, np.finfo(float).tiny)):
        raise np.linalg.LinAlgError("the slack is outside its cone")
    if not isinstance(part, Lorentz):
        return lambda v: np.where(face > 0, v, 0) / slack / slack
    head, length = slack[:, :1], np.linalg.norm(slack[:, 1:], axis=1, keepdims=True)
    signs = 2 * np.eye(slack.shape[1])[0] - 1
    inverse = signs * slack / (determinant := (head - length) * (head + length))

    def apply(v: np.ndarray) -> np.ndarray:
        v = restricted(part, v, face) if ignored.any() else v
        return 4 * np.sum(inverse * v, 1, keepdims=True) * inverse - 2 * signs * v / determinant

    return apply


def rates(part: Conic, directions: np.ndarray) -> np.ndarray:
    """`rate` of each row of `directions`."""
    if isinstance(part, Polytope):
        return directions @ np.asarray(part.A).T
    require_memory(24.0 * len(directions) * np.size(part.slack(directions[0])), "reducing a cone")
    return in_float64(_rates, part, directions)


def _rates(part: Conic, directions: Array) -> Array:
    return jax.vmap(part.rate)(directions)
