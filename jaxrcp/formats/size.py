"""The memory that a problem will need, judged from its declared shape."""

from collections.abc import Iterable

from jaxrcp.formats.source import Source

_FLOAT = 8
# However sparse the data, a solve holds a few dense n x n matrices (the Hessian and its factor)
# and a few dense slacks for each block. These are floors: what is refused could not be solved.
_FRAMES = 2
_SLACKS = 4
# A row of an SDPA file is stored dense, and costs this much more for its slack in each chain.
_FLOATS_PER_ROW = 32


def require_room(
    source: Source, line: int | None, variables: float, rows: float, blocks: Iterable[float] = ()
) -> None:
    """Refuse a problem with so many variables, linear rows and LMI blocks of these sizes."""
    sizes = [float(size) for size in blocks]
    floats = (
        _FRAMES * float(variables) * variables
        + _SLACKS * sum(size * size for size in sizes)
        + (_FLOATS_PER_ROW + float(variables)) * rows
    )
    parts = [f"{variables:.12g} variables"]
    parts += [f"{rows:.12g} linear rows"] if rows else []
    parts += [f"a block of size {max(sizes):.12g}"] if sizes else []
    source.require_memory(line, _FLOAT * floats, "a problem with " + " and ".join(parts))
