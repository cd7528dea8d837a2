"""The methods by name, and the choice that `method="auto"` makes."""

from typing import Any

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
# Walks of so many operations take about as long as compiling them. Dearer ones are chosen if they
# are predicted to cost no more than so many times the interior-point method.
AFFORDABLE_WALKS, _DEAREST_WALKS = 3e10, 2.0
# An operation of a chord takes about this many times as long as one of a Hessian's products.
_CHORD_SLOWNESS = 5.0
# The more walls a walk must meet, the less well it centres, and the more cuts are needed.
_FEWEST_CUTS, _CUTS_A_REFLECTION = 20, 0.7


def choose(task: Task) -> Solver:
    """The method that measures best for the task's capabilities, size and objective."""
    if not task.has_barrier:
        return Ellipsoid() if "separate" in task.body.capabilities else Annealing()
    cuts = max(_FEWEST_CUTS, _CUTS_A_REFLECTION * _on_cpu(task).steps)
    walks, newton = cuts * cost_of_a_cut(task), InteriorPoint().work(task)
    is_worth_walking = walks <= max(AFFORDABLE_WALKS, _DEAREST_WALKS * newton)
    return Centroid() if is_worth_walking else InteriorPoint()


def cost_of_a_cut(task: Task) -> float:
    """Of `Centroid`, in operations of a Hessian. A dense one is formed quickly, in float32."""
    solver, body, n = _on_cpu(task), task.body, len(task.x0)
    hessian = n * body.work() + (body.hessian_work() + n**3 if is_structured(body) else 0)
    return hessian + _CHORD_SLOWNESS * solver.chains * solver.steps * body.work()


def _on_cpu(task: Task) -> Any:
    """An accelerator runs its many chains side by side, so a CPU's few set the cost there too."""
    return Centroid().configure(task.replace(layout=DeviceLayout()))
