"""Draws as ArviZ data."""

from typing import Any

from jaxrcp.sampling.samples import Samples

__all__ = ["to_arviz"]


def to_arviz(samples: Samples) -> Any:
    """The same as `samples.to_arviz()`."""
    return samples.to_arviz()
