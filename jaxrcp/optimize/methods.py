"""The methods by name, and the choice that `method="auto"` makes."""

from jaxrcp.solvers.annealing import Annealing
from jaxrcp.solvers.centroid import Centroid
from jaxrcp.solvers.ellipsoid import Ellipsoid
from jaxrcp.solvers.localization import Localization
from jaxrcp.solvers.loop import Solver, Task
from jaxrcp.solvers.monotone import Monotone
from jaxrcp.solvers.rcp import RCP

METHODS: dict[str, type[Solver]] = {
    kind.name: kind for kind in (RCP, Centroid, Annealing, Localization, Monotone, Ellipsoid)
}


def choose(task: Task) -> Solver:
    """The method that measures best for the task's capabilities, size and objective."""
    if task.has_barrier:
        return Centroid()
    return Ellipsoid() if "separate" in task.body.capabilities else Annealing()
