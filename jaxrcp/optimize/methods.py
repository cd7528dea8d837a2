"""The methods by name, and the choice that `method="auto"` makes."""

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
# Walks of so many operations take about as long as compiling them. Dearer ones are chosen if they
# are predicted to cost no more than so many times the interior-point method.
_AFFORDABLE_WALKS, _DEAREST_WALKS = 1e10, 2.0


def choose(task: Task) -> Solver:
    """The method that measures best for the task's capabilities, size and objective."""
    if not task.has_barrier:
        return Ellipsoid() if "separate" in task.body.capabilities else Annealing()
    # An accelerator runs its many chains side by side, so a CPU's few set the cost there too.
    on_cpu = task.replace(layout=DeviceLayout())
    walks, newton = (kind().configure(on_cpu).work(on_cpu) for kind in (Centroid, InteriorPoint))
    return (
        Centroid() if walks <= max(_AFFORDABLE_WALKS, _DEAREST_WALKS * newton) else InteriorPoint()
    )
