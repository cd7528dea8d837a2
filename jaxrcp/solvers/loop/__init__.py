"""The loop that runs every method, what it gives a method, and what it returns."""

from jaxrcp.solvers.loop.objective import Linear, Nonlinear, Objective
from jaxrcp.solvers.loop.result import History, Result, Status
from jaxrcp.solvers.loop.solver import Solver, StepReport, Task
