"""`sample`."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrcp.bodies import Body, Intersection, as_body
from jaxrcp.core import ArrayLike, Key, as_count, as_key, as_positive
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.runtime import Deadline, DeviceLayout, ProgressBar, read_afresh
from jaxrcp.sampling import choices
from jaxrcp.sampling.convergence import (
    MixingWarning,
    advice_on,
    draw_enough,
    first_length,
    make_ready,
    needs_another_walk,
)
from jaxrcp.sampling.launch import launch
from jaxrcp.sampling.rounding import first_coordinates
from jaxrcp.sampling.samples import Sampler, Samples, check_size
from jaxrcp.walks import Target, Walk
from jaxrcp.walks.targets import as_target


def sample(
    body: Body,
    key: Key = 0,
    chains: int | None = None,
    draws: int | None = None,
    walk: str | Walk = "auto",
    target: Target | Callable[[Any], Any] | None = None,
    *,
    target_ess: float | None = None,
    x0: Float[ArrayLike, " n"] | None = None,
    names: Sequence[str] | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
    dtype: Any = None,
    time_limit: float | None = None,
) -> Samples:
    """Draw from a density restricted to a convex set; within its affine hull if the set is flat.

    Warm-up rounds the set and tunes the walk. Both are then frozen, so that the kept draws come
    from Markov chains that leave the target exactly invariant. Ctrl-C after the warm-up ends the
    run with the draws so far.

    Args:
        body: The set.
        key: An integer or a JAX key.
        chains: By default, what suits the body and the device.
        draws: For each chain. By default 500, or as few as 50 with an accelerator's thousands of
            chains, or what `target_ess` needs; and more until the chains have mixed.
        walk: "auto", "billiard", "hit_and_run", "coordinate", "ball", "multi_point" or an object.
        target: `None` for uniform, a `Boltzmann`, a `Gaussian`, or a traceable log-density.
        target_ess: Go on until every coordinate has this effective sample size.
        x0: A point of the set, for when none can be found.
        names: One for each coordinate.
        progress: Whether to show a bar; by default, on a terminal.
        devices: JAX devices to shard the chains over, such as `jax.devices()`.
        dtype: Of the walk. By default float32 on an accelerator, and for the billiard walk in a
            large polytope or LMI; otherwise float64.
        time_limit: In seconds; then the draws so far are returned. It cannot cut presolve or
            compilation short, and there is always one draw.

    Raises:
        ValueError: For bad input, an empty set, or a target that is not integrable on the set.

    Warns:
        MixingWarning: If R-hat is too high, the ESS too low, moves failed or diverged, or the run
            was cut short.

    >>> from jaxrcp import Box
    >>> samples = sample(Box(0, [2, 4]))
    >>> samples.x.mean((0, 1)).round(1)
    array([1., 2.])
    """
    deadline = Deadline.after(time_limit)
    body, layout = as_body(body), DeviceLayout.on(devices)
    chains = None if chains is None else as_count(chains, "chains")
    draws = None if draws is None else as_count(draws, "draws")
    wanted = None if target_ess is None else float(as_positive(target_ess, "target_ess"))
    labels, dtype = _as_names(names, body.dim), choices.as_dtype(dtype, layout)
    choices.check_walk(walk)
    check_size(chains or 1, max(draws or 1, math.ceil((wanted or 0) / (chains or 1))), body.dim)
    with layout.float64():
        key, target = as_key(key), as_target(target, body.dim)
    afresh = read_afresh(body.dim, body, target)
    with layout.float64(), afresh, ProgressBar.of_draws(progress) as bar:
        bar.begin("presolve")
        body = Intersection(body, *support) if (support := target.support()) else body
        presolved = prepare(body, key, x0, keep_lineality=True, deadline=deadline)
        if presolved.body is None:
            point = Sampler(layout, chains or 1, presolved.origin)
            return draw_enough(point, draws, wanted, labels, bar)
        bar.begin("centring")
        coordinates, integrable = first_coordinates(presolved, target)
        chain_set, chains = launch(
            coordinates,
            target,
            key,
            walk=walk,
            chains=chains,
            layout=layout,
            dtype=dtype,
            target_ess=wanted,
        )
        sampler, chain_set.bar = Sampler(layout, chains, presolved.origin, chain_set), bar
        check_size(chains, length := first_length(sampler, draws, wanted), body.dim)
        while True:
            settled = make_ready(chain_set, target, integrable, length, deadline)
            with deadline.catching_interrupts():
                samples = draw_enough(sampler, draws, wanted, labels, bar)
            if not needs_another_walk(sampler):
                break
            chain_set.change_walk(target)
        counts = sampler.counts()
    if advice := advice_on(samples, wanted, settled, counts, deadline.reason):
        warnings.warn(advice, MixingWarning, stacklevel=2)
    return samples


def _as_names(names: Any, n: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or not np.iterable(names) or len(names := tuple(names)) != n:
        raise ValueError(f"names must list one name for each of the {n} coordinates")
    return tuple(map(str, names))
