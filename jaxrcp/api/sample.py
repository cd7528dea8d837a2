"""`sample`."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from jaxtyping import Float

from jaxrcp.bodies import Body, Intersection, as_body
from jaxrcp.core import ArrayLike, Key, as_key
from jaxrcp.optimize.phase_one import prepare
from jaxrcp.runtime import Deadline, DeviceLayout, ProgressBar, read_afresh
from jaxrcp.sampling.choices import Request
from jaxrcp.sampling.convergence import MixingWarning, advice_on, draw_enough, make_ready
from jaxrcp.sampling.launch import launch
from jaxrcp.sampling.rounding import first_coordinates
from jaxrcp.sampling.samples import Sampler, Samples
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
    x0: Float[ArrayLike, " n"] | Float[ArrayLike, "chains n"] | None = None,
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
        x0: A point of the set, for when none can be found; or a start for each chain. Without
            those, chains on a log-density function start apart, so that R-hat can see its modes.
        names: One for each coordinate.
        progress: Whether to show a bar; by default, on a terminal.
        devices: JAX devices to shard the chains over, such as `jax.devices()`.
        dtype: Of the walk. By default float32 on an accelerator, and for the billiard walk in a
            large polytope or LMI; otherwise float64.
        time_limit: In seconds; then the draws so far, at least one, are returned. It cannot cut
            centring or compilation short.

    Raises:
        ValueError: For bad input, an empty set, a target that is not integrable on the set, or a
            time limit that passes before a point of the set is found.

    Warns:
        MixingWarning: If R-hat is too high, the ESS too low, moves failed or diverged, or the run
            was cut short.

    >>> from jaxrcp import Box
    >>> samples = sample(Box(0, [2, 4]))
    >>> samples.x.mean((0, 1)).round(1)
    array([1., 2.])
    """
    deadline, body, layout = Deadline.after(time_limit), as_body(body), DeviceLayout.on(devices)
    request = Request(body.dim, layout, walk, chains, draws, target_ess, x0, names, dtype)
    with layout.float64():
        key, target = as_key(key), as_target(target, body.dim)
    afresh = read_afresh(body.dim, body, target)
    with layout.float64(), afresh, ProgressBar.of_draws(progress) as bar:
        # 1. Eliminate the equalities, and find an interior point. It may be the only point.
        bar.begin("presolve")
        body = Intersection(body, *support) if (support := target.support()) else body
        presolved = prepare(body, key, request.x0, keep_lineality=True, deadline=deadline)
        if presolved.body is None:
            return draw_enough(Sampler(layout, request.chains or 1, presolved.origin), request, bar)

        # 2. Round the set about its centre, choose the walk, and start the chains.
        bar.begin("centring")
        coordinates, is_integrable = first_coordinates(presolved, target)
        chain_set = launch(coordinates, target, key, request).copy(bar=bar)
        sampler = Sampler(layout, chain_set.asked, presolved.origin, chain_set)
        while True:
            # 3. Refine the rounding and tune the walk, from the pooled draws of all chains.
            settled = make_ready(chain_set, is_integrable, request, deadline)
            # 4. With both frozen, draw until R-hat and the ESS are good.
            with deadline.catching_interrupts():
                samples = draw_enough(sampler, request, bar)
            # 5. If the billiard that "auto" chose has diverged, begin again with slice moves added.
            if not chain_set.needs_another_walk():
                break
            chain_set.change_walk()
        counts = sampler.counts()
    if advice := advice_on(samples, request.target_ess, settled, counts, deadline.reason):
        warnings.warn(advice, MixingWarning, stacklevel=2)
    return samples
