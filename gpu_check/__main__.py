"""Compile for an H100, an A100 and a T4, and fail if a program would run badly there."""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import jax

from gpu_check.cards import CARDS
from gpu_check.cases import CASES
from gpu_check.report import HEADER, check_case, check_controls

# Each process holds a few gigabytes.
_MOST_PROCESSES = 4


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m gpu_check", description=__doc__)
    parser.add_argument("--full", action="store_true", help="every program, for every card")
    parser.add_argument("--cards", nargs="+", choices=CARDS, default=list(CARDS))
    parser.add_argument("--only", nargs="+", default=[""], help="cases whose names hold a word")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, _MOST_PROCESSES))
    options = parser.parse_args()
    jobs = [
        (number, card, options.full)
        for number, case in enumerate(CASES)
        for card in options.cards
        if (options.full or card == case.card) and any(word in case.name for word in options.only)
    ]
    if not jobs:
        parser.error("no case is left; --full has more")
    print(f"jax {jax.__version__}\n\n{HEADER}", flush=True)
    outcomes = []
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        futures = [*(pool.submit(check_case, *job) for job in jobs), pool.submit(check_controls)]
        for future in futures:
            for row, faults in future.result():
                outcomes.append(faults)
                print(row, end="\n" * bool(row), flush=True)
    print("", *(fault for faults in outcomes for fault in faults), sep="\n")
    failed = sum(map(bool, outcomes))
    print(f"gpu-check: {len(outcomes) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
