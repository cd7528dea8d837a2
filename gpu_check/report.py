"""Checking a case: for each of its programs, a row of the table and its faults."""

import traceback

import jax

from gpu_check.cards import CARDS
from gpu_check.cases import CASES, Case
from gpu_check.controls import controls
from gpu_check.inspection import inspect

HEADER = "| Program | Card | Chains | GB | Launches | For a move | GFLOP |\n" + "|---" * 7 + "|"

Outcome = tuple[str, list[str]]


def check_case(number: int, card_name: str, with_starts: bool) -> list[Outcome]:
    try:
        return _outcomes(CASES[number], card_name, with_starts)
    except Exception:  # as text, since JAX's errors cannot pass between processes
        return [("", [f"{CASES[number].name}, {card_name}: {traceback.format_exc()}"])]


@jax.enable_x64(True)
def _outcomes(case: Case, card_name: str, with_starts: bool) -> list[Outcome]:
    card, outcomes = CARDS[card_name], []
    layout = card.layout(case.devices)
    where = card_name if case.devices == 1 else f"{case.devices} {card_name}"
    for part, program in case.programs(layout).items():
        if part == "start" and not with_starts:
            continue
        name = f"{case.name}: {part}" if part else case.name
        found = inspect(program, layout, card.usable_bytes)
        if found.launches_a_move > case.most_launches and not part:
            found.faults.append(f"a move takes over {case.most_launches} launches")
        cells = (
            name,
            where,
            f"{program.chains:,}" if program.chains else "",
            _figure(found.gigabytes),
            f"{found.launches:,}",
            f"{found.launches_a_move:.1f}" if program.moves else "",
            _figure(found.gigaflops),
        )
        faults = [f"{name}, {where}: {fault}" for fault in found.faults]
        outcomes.append((f"| {' | '.join(cells)} |", faults))
    return outcomes


@jax.enable_x64(True)
def check_controls() -> list[Outcome]:
    card, outcomes = CARDS["T4"], []
    for words, program in controls(layout := card.layout(1), card.usable_bytes).items():
        faults = inspect(program, layout, card.usable_bytes).faults
        is_found = len(faults) == 1 and words in faults[0]
        outcomes.append(("", [] if is_found else [f"the control {words!r} gave {faults}"]))
    return outcomes


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}" if value >= 0.01 else "< 0.01"
