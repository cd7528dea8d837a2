"""What the pictures share. No global setting of Matplotlib is changed."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrcp.core.extras import optional_import

# From the palette of Okabe and Ito, whose colours stay apart in colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLUE, ORANGE = COLOURS[:2]
GREY, INK, WASH = "#8a8f98", "#22303c", "#eaf2f8"
# Passed with every name, which may hold `$`, `_` or a backslash.
VERBATIM = {"parse_math": False, "usetex": False}
# Characters of a name that fit on a line over a panel.
_NAME_WIDTH = 26
# The most lines of a name.
_NAME_LINES = 2


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> np.ndarray:
    """A new figure of (rows, columns) axes, each of `size` inches."""
    _, axes = optional_import("matplotlib.pyplot", "plot").subplots(
        rows,
        columns,
        figsize=(columns * size[0], rows * size[1]),
        squeeze=False,
        layout="constrained",
        **options,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def label(names: Sequence[str] | None, index: int) -> str:
    """A coordinate's name, cut to fit."""
    if names is None:
        return f"x[{index}]"
    name = "".join(c if c.isprintable() else " " for c in names[index])
    return textwrap.fill(name, _NAME_WIDTH, max_lines=_NAME_LINES, placeholder="...")
