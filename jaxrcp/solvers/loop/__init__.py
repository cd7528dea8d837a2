"""The loop that runs every method, what it gives a method, and what it returns."""

from jaxrcp.solvers.loop.objective import Linear, Nonlinear, Objective, dual_bound
from jaxrcp.solvers.loop.result import History, Result, Status, Stop
from jaxrcp.solvers.loop.solver import LoopState, Solver, StoppingRule
from jaxrcp.solvers.loop.task import StepReport, Task
