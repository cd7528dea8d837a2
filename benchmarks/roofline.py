"""An ESTIMATE of one Centroid iteration on a GPU, from counted operations and bytes.

Nothing here is measured. A stage takes at least the longest of three times: its arithmetic at
the peak rate, its traffic at the peak bandwidth, and its kernel launches one after another.
"""

import harness

from jaxrcp.linalg.lanczos import _ROUGH_STEPS as STEPS

# NVIDIA's published peaks for the H100 SXM. With tensor cores float64 is as fast as float32.
GPU, FLOPS, BYTES = "H100 SXM", 67e12, 3.35e12
# An assumed cost of one dependent launch.
LAUNCH = 4e-6


def stages(n, m, chains, reflections):
    """Operations, bytes and launches, for a dense LMI with float32 walks."""
    packed = m * (m + 1) // 2
    rounding = 2 * n * n * packed + 4 * n * m**3 + 1.25 * n * n * packed + 3 * n**3
    # Two products with the basis, two with the axes, a factor, its inverse, and Lanczos steps.
    chord = 4 * n * packed + 4 * n * n + 4 / 3 * m**3 + STEPS * 6 * m * m
    traffic = 4 * (2 * n * packed + 2 * n * n + chains * (8 + 3 * STEPS) * m * m)
    return {
        "rounding": (rounding, 8 * (6 * n * packed + 6 * n * m * m), 300),
        "walks": (
            reflections * chains * chord,
            reflections * traffic,
            reflections * (40 + 8 * STEPS),
        ),
    }


def report(table, n, m, reflections=75):
    print(f"\nEstimate, not a measurement: least time for an iteration on an {GPU}.")
    for chains in (64, 1024, 16384):
        for stage, (flops, traffic, launches) in stages(n, m, chains, reflections).items():
            times = {
                "arithmetic": flops / FLOPS,
                "memory": traffic / BYTES,
                "launches": launches * LAUNCH,
            }
            table.add(
                stage=stage,
                chains=chains,
                gigaflops=flops / 1e9,
                gigabytes=traffic / 1e9,
                estimated_ms=1e3 * max(times.values()),
                bound_by=max(times, key=times.get),
            )


if __name__ == "__main__":
    report(harness.Table("roofline", harness.parser(__doc__).parse_args().out), 1000, 100)
