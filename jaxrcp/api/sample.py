"""The front door for sampling."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxrcp.bodies import as_body
from jaxrcp.core.checks import as_count, as_key, as_positive
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.runtime.devices import DeviceLayout
from jaxrcp.runtime.progress import ProgressBar
from jaxrcp.sampling import choices
from jaxrcp.sampling.adaptation import warm_up
from jaxrcp.sampling.launch import is_integrable, launch
from jaxrcp.sampling.samples import Sampler, Samples, check_size
from jaxrcp.walks import Billiard, Target, Walk

# The usual marks of chains that have mixed (Vehtari and others, 2021).
_GOOD_RHAT, _GOOD_ESS = 1.01, 400
# R-hat compares half chains, and stays above its mark until each has about 50 effective draws.
_DEFAULT_DRAWS = 500
# A run that chooses its own length gives up at this many times what independent draws would need.
_MOST_STRETCH = 16
# Numerical trouble in a greater share of moves is worth a warning.
_FAILURE_SHARE = 0.05


class MixingWarning(UserWarning):
    """The draws should not be trusted yet."""


def sample(
    body: Any,
    key: Any = 0,
    chains: int | None = None,
    draws: int | None = None,
    walk: str | Walk = "auto",
    target: Target | Callable[[Any], Any] | None = None,
    *,
    target_ess: float | None = None,
    x0: Any = None,
    names: Sequence[str] | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
    dtype: Any = None,
) -> Samples:
    """Draw from a density restricted to a convex set; within its affine hull if the set is flat.

    Warm-up rounds the set and tunes the walk. Both are then frozen, so that the kept draws come
    from Markov chains that leave the target exactly invariant.

    Args:
        body: The set.
        key: An integer or a JAX key.
        chains: By default, what suits the body and the device.
        draws: For each chain. By default 500, and more until the chains have mixed.
        walk: "auto", "billiard", "hit_and_run", "coordinate", "ball", "multi_point" or an object.
        target: `None` for uniform, a `Boltzmann`, a `Gaussian`, or a traceable log-density.
        target_ess: Go on until every coordinate has this effective sample size.
        x0: A point of the set, for when none can be found.
        names: One for each coordinate.
        progress: Whether to show a bar; by default, on a terminal.
        devices: JAX devices to shard the chains over, such as `jax.devices()`.
        dtype: Of the walk: by default float64 on a CPU and float32 on an accelerator.

    Raises:
        ValueError: For bad input, an empty set, or a target that is not integrable on the set.

    Warns:
        MixingWarning: If R-hat is over 1.01, the ESS is too low or many moves failed.

    >>> from jaxrcp import Box
    >>> samples = sample(Box(0, [2, 4]))
    >>> samples.x.mean((0, 1)).round(1)
    array([1., 2.])
    """
    body, fleet = as_body(body), DeviceLayout.on(devices)
    chains = None if chains is None else as_count(chains, "chains")
    draws = None if draws is None else as_count(draws, "draws")
    wanted = None if target_ess is None else float(as_positive(target_ess, "target_ess"))
    labels, dtype = _as_names(names, body.dim), choices.as_dtype(dtype, fleet)
    choices.check_walk(walk)
    check_size(chains or 1, max(draws or 1, math.ceil((wanted or 0) / (chains or 1))), body.dim)
    with fleet.float64(), ProgressBar.of_draws(progress) as bar:
        key, target = as_key(key), choices.as_target(target, body.dim)
        prepared = prepare(body, key, x0, keep_lines=True)
        sampler, settled = Sampler(fleet, chains or 1, prepared.origin), True
        if prepared.body is not None:
            integrable = is_integrable(prepared, target)
            ensemble, chains = launch(
                prepared,
                target,
                integrable,
                key,
                walk=walk,
                chains=chains,
                fleet=fleet,
                dtype=dtype,
                target_ess=wanted,
            )
            check_size(chains, draws or 1, body.dim)
            bar.begin("warm-up")
            ensemble.bar = bar
            _, settled = warm_up(ensemble, target, integrable)
            ensemble.counts *= [0, 0, 1, 0]  # only the oracle calls are counted from the start
            sampler = Sampler(fleet, chains, prepared.origin, ensemble)
        samples = _run(sampler, draws, wanted, labels, bar)
        moves = sampler.counts()[0]
    if moves and (advice := _advice(samples, wanted, settled, moves)):
        warnings.warn(advice, MixingWarning, stacklevel=2)
    return samples


def _run(
    sampler: Sampler, draws: int | None, wanted: float | None, names: Any, bar: ProgressBar
) -> Samples:
    """Draw, and unless the length is fixed, go on until the diagnostics are good."""
    total = draws or _DEFAULT_DRAWS
    is_fixed = draws is not None and wanted is None
    wanted = wanted or _GOOD_ESS
    most = _MOST_STRETCH * max(total, math.ceil(wanted / sampler.chains))
    x = None
    while True:
        more = total - (0 if x is None else x.shape[1])
        bar.begin("sampling", more)
        samples = Samples._of(x := sampler.draw(more, x), names, sampler)
        shortfall = max(wanted / samples.ess.min(), (samples.rhat.max() - 1) / (_GOOD_RHAT - 1))
        if is_fixed or shortfall <= 1 or total >= most:
            return samples
        # Both figures improve in proportion to the length. Aim past the mark, to stop only once.
        stretch = 1.2 * shortfall if math.isfinite(shortfall) else 2
        total = min(most, math.ceil(total * stretch))


def _advice(samples: Samples, wanted: float | None, settled: bool, moves: int) -> str | None:
    """What is wrong with the draws and what to change, if anything is."""

    def name(index: Any) -> str:
        return f"coordinate {index}" if samples.names is None else repr(samples.names[index])

    ess, rhat, faults = samples.ess, samples.rhat, []
    if np.isnan(rhat + ess).any():
        faults.append("there are too few draws to tell")
    if rhat.max() > _GOOD_RHAT:
        faults.append(f"R-hat is {rhat.max():.3f} for {name(rhat.argmax())}, over {_GOOD_RHAT}")
    if ess.min() < (wanted := wanted or min(_GOOD_ESS, samples.x[..., 0].size / 20)):
        faults.append(f"the ESS is {ess.min():.0f} for {name(ess.argmin())}, under {wanted:.0f}")
    if not settled:
        faults.append("warm-up found no steady shape, as with heavy tails or several modes")
    cures = ["take more draws for each chain, or leave draws out and set target_ess"]
    if not isinstance(samples.walk, Billiard):
        cures.append("use walk='billiard' if the body gives normals")
    if samples.failures > _FAILURE_SHARE * moves:
        faults.append(f"{samples.failures / moves:.0%} of the moves failed numerically")
        cures.append("use dtype='float64', and see that the set is convex and the target finite")
    if not faults:
        return None
    return f"the chains may not have mixed: {'; '.join(faults)}. To mend it, {'; or '.join(cures)}"


def _as_names(names: Any, n: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or not np.iterable(names) or len(names := tuple(names)) != n:
        raise ValueError(f"names must list one name for each of the {n} coordinates")
    return tuple(map(str, names))
