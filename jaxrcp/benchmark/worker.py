"""A process that lists the devices, or runs one job on some of them. It prints lines of JSON."""

import json
import sys
import time
from collections.abc import Iterator
from importlib.metadata import entry_points
from importlib.util import find_spec
from typing import Any

import jax

from jaxrcp.benchmark.jobs import JOBS

# Before each line of results, since libraries print to the same stream.
MARK = "jaxrcp benchmark: "


def device_groups() -> Iterator[dict[str, Any]]:
    """The CPU; one accelerator of each kind; and all of a kind together, if there are several."""
    devices = [device for device in jax.local_devices() if device.platform != "cpu"]
    yield {"name": "CPU", "platform": "cpu", "places": [0]}
    plugins = [plugin.name for plugin in entry_points(group="jax_plugins")]
    # JAX falls back to the CPU if a plugin fails, unless JAX_PLATFORMS names it.
    if not devices and not jax.config.values["jax_platforms"] and (plugins or find_spec("libtpu")):
        try:
            jax.devices("gpu" if plugins else "tpu")
        except RuntimeError as error:
            raise RuntimeError(
                f"{', '.join(plugins) or 'libtpu'} is installed, but gives JAX no device. "
                "To time the CPU alone, set JAX_PLATFORMS=cpu"
            ) from error
    for kind in dict.fromkeys(device.device_kind for device in devices):
        places = [place for place, device in enumerate(devices) if device.device_kind == kind]
        yield {"name": kind, "platform": devices[0].platform, "places": places[:1]}
        if len(places) > 1:
            name = f"{len(places)} x {kind}"
            yield {"name": name, "platform": devices[0].platform, "places": places}


def series(
    job: str, group: dict[str, Any], counts: list[int], size: tuple[int, int], until: float
) -> Iterator[dict[str, Any]]:
    """A measurement for each count of chains, while the next should end by the time `until`."""
    devices = [jax.local_devices(backend=group["platform"])[place] for place in group["places"]]
    for chains, following in zip(counts, [*counts[1:], 0], strict=True):
        began = time.time()
        with jax.default_device(devices[0]):
            found = JOBS[job].run(devices, chains, size)
        yield {"chains": chains, **found._asdict()}
        # The next count compiles anew, and is assumed to take half as long for each chain.
        needed = time.time() - began + found.seconds * following / chains / 2
        if time.time() + needed > until:
            return


if __name__ == "__main__":
    for line in series(**json.loads(sys.argv[1])) if sys.argv[1:] else device_groups():
        print(MARK + json.dumps(line), flush=True)
