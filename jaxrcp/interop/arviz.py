"""Draws as ArviZ data."""

from typing import Any

from jaxrcp.core.extras import optional_import
from jaxrcp.sampling.samples import Samples

__all__ = ["to_arviz"]


def to_arviz(samples: Samples) -> Any:
    """An `InferenceData` with ArviZ 0.23, and a `DataTree` with ArviZ 1.

    Its posterior has the one variable `x`, with the dimensions `chain`, `draw` and `coordinate`.
    The last is labelled by `samples.names`, if there are any. The draws are not copied.
    """
    arviz = optional_import("arviz", "plot")
    xarray = optional_import("xarray", "plot")
    chains, draws, n = samples.x.shape
    # Naming the dimensions here spares ArviZ's guess, which warns if chains outnumber draws.
    posterior = xarray.Dataset(
        {"x": (("chain", "draw", "coordinate"), samples.x)},
        coords={
            "chain": range(chains),
            "draw": range(draws),
            "coordinate": range(n) if samples.names is None else list(samples.names),
        },
        attrs={"inference_library": "jaxrcp"},
    )
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})
