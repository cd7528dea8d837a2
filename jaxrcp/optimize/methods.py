"""The methods by name, and the choice that `method="auto"` makes."""

from jaxrcp.bodies.lmi.base import is_structured
from jaxrcp.runtime import DeviceLayout
from jaxrcp.solvers.annealing import Annealing
from jaxrcp.solvers.centroid import Centroid
from jaxrcp.solvers.ellipsoid import Ellipsoid
from jaxrcp.solvers.interior_point import InteriorPoint
from jaxrcp.solvers.localization import Localization
from jaxrcp.solvers.loop import Solver, Task
from jaxrcp.solvers.monotone import Monotone
from jaxrcp.solvers.rcp import RCP

METHODS: dict[str, type[Solver]] = {
    kind.name: kind
    for kind in (RCP, Centroid, Annealing, Localization, Monotone, Ellipsoid, InteriorPoint)
}
# Operations of Centroid's walks that take about as long as compiling them.
_AFFORDABLE_WALKS = 3e10
# Beyond that, Centroid is chosen if its predicted cost is within this factor of InteriorPoint's.
_COST_RATIO = 1.5


def choose(task: Task) -> Solver:
    """The method that measures best for the task's capabilities, size and objective."""
    if not task.has_barrier:
        return Ellipsoid() if "separate" in task.body.capabilities else Annealing()
    # An accelerator runs its many chains side by side, so a CPU's few set the cost there too.
    on_cpu = task.replace(layout=DeviceLayout())
    if (work := Centroid().configure(on_cpu).work(on_cpu)) <= _AFFORDABLE_WALKS:
        return Centroid()
    # Walks gain by Hessians in float32, which sparse and low-rank matrices do not allow.
    is_costly = work > _COST_RATIO * InteriorPoint().work(task)
    return InteriorPoint() if is_costly or is_structured(task.body) else Centroid()
