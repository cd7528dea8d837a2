"""The library's own programs, set up as `minimize`, `sample` and `volume` set them up."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gpu_check.inspection import Program
from jaxrcp.bodies import Body, Intersection
from jaxrcp.bodies.lmi.blocks import stored_for_hessians
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.optimize import driver
from jaxrcp.presolve.presolved import Presolved
from jaxrcp.runtime import DeviceLayout, as_accelerator, compiled
from jaxrcp.sampling import diagnostics, verification
from jaxrcp.sampling.adaptation import moments_on_device
from jaxrcp.sampling.batches import advancing
from jaxrcp.sampling.chains import ChainSet
from jaxrcp.sampling.choices import Request
from jaxrcp.sampling.launch import launch
from jaxrcp.sampling.rounding import RoundedCoordinates
from jaxrcp.sampling.volume import squared_norms
from jaxrcp.solvers.centroid import _MOST_LEGS, Centroid
from jaxrcp.solvers.ensemble.solver import EnsembleSolver
from jaxrcp.solvers.loop import Linear, Nonlinear, Solver, StoppingRule, Task
from jaxrcp.solvers.loop.artificial_bound import bounding_ball
from jaxrcp.solvers.rcp import RCP
from jaxrcp.solvers.rcp.walks import Schedule
from jaxrcp.walks import Walk
from jaxrcp.walks.adaptation import tuning_of
from jaxrcp.walks.recorder import MOST_STEPS, Recorder
from jaxrcp.walks.targets import as_target

Programs = dict[str, Program]
# The launches allowed for a sparse matrix, or its transpose, times a batch of vectors.
MOST_SPARSE_LAUNCHES = 6


def solving(
    layout: DeviceLayout, solver: Solver, body: Body, objective: Callable | None = None
) -> Programs:
    """The loop of `minimize`, and its start. Only shapes matter, so any point will do."""
    n, body = body.dim, Intersection(*map(stored_for_hessians, body.parts))
    goal = Nonlinear.of(objective, n) if objective else Linear(np.ones(n), np.zeros(()))
    task = Task(goal, body, np.ones(n), np.eye(n), None, layout)
    if not solver.configure(task).places_own_bound:
        task = task.replace(artificial_bound=bounding_ball(body, task.x0, 1.0))
    solver, words = solver.configure(task), np.zeros(2, np.uint32)
    progress = jax.eval_shape(driver._start, solver, words, task)
    rule = StoppingRule(np.float64(1e-7), np.int32(1), np.float64(-np.inf))
    chains, moves = getattr(solver, "chains", 0), getattr(solver, "steps", 0)
    if isinstance(solver, Centroid):
        moves *= solver.cuts * _MOST_LEGS
    elif isinstance(solver, EnsembleSolver):
        moves *= solver.walks
    elif isinstance(solver, RCP):
        moves = (schedule := Schedule.of(chains, moves, n)).points * schedule.thin
    loop = _for_devices(driver._run), (solver, task, rule, progress, np.int32(1))
    return {
        "": Program(*loop, chains, moves, has_main_loop=True),
        "start": Program(_for_devices(driver._start), (solver, words, task), chains),
    }


def under_the_users_jit(layout: DeviceLayout, function: Callable, *args: Any) -> Programs:
    """A pure function of the library, with none of the compiler options that the host adds."""

    def run(*args: Any) -> Any:
        with as_accelerator(4 * layout.budget):  # for the defaults; the default device is a CPU
            return function(*args)

    return {"": Program(jax.jit(run), args, has_main_loop=True, is_reproducible=False)}


def sampling(
    layout: DeviceLayout, walk: str | Walk, body: Body, x0: Any = 0.0, target: Any = None
) -> Programs:
    """A call of `MOST_STEPS` steps, and the start of a round."""
    chain_set = _chains(layout, walk, body, x0, target)
    kernel, chains = chain_set.recorder(range(1)), chain_set.batches.width
    first = kernel, layout, np.zeros((chains, 2), np.uint32), np.zeros((chains, body.dim), "f4")
    buffers = jax.eval_shape(Recorder.start, *first)
    steps = MOST_STEPS * getattr(kernel.walk, "chords", 1)
    return {
        "": Program(advancing(layout), (kernel, layout, buffers, np.int32(1)), chains, steps, (2,)),
        "start": Program(_for_devices(Recorder.start), first, chains, sharded=(2, 3)),
    }


def checking(layout: DeviceLayout, body: Body, x0: Any = 0.0) -> Programs:
    """What is done with the draws of a default run: in warm-up, afterwards, and by `volume`."""
    chain_set = _chains(layout, "auto", body, x0, None)
    coordinates, batches, n = chain_set.coordinates, chain_set.batches, body.dim
    chains = batches.width
    z = jax.ShapeDtypeStruct((chains, batches.round_length(n), n), np.float32)
    data = verification.device_constraints(coordinates.presolved, layout), *coordinates.embedding
    programs = {
        "verification": (verification.check_on_device, (layout, z, *data), (1,)),
        "moments": (moments_on_device, (layout, z.update(shape=(chains, 8, n))), (1,)),
        "volume's energies": (squared_norms, (z,), (0,)),
    }
    if layout.mesh is None:  # they run on one device
        draws = z.shape[1] // 2 * 2
        block = diagnostics.block_width(n, chains * draws, layout.budget)
        x = jax.ShapeDtypeStruct((chains, draws, block), np.float64)
        scores = x.update(shape=(2 * chains * draws - 1,))
        programs["diagnostics of a block"] = diagnostics.split_statistics, (x, scores), ()
    return {
        name: Program(_for_devices(function), args, chains, sharded=sharded)
        for name, (function, args, sharded) in programs.items()
    }


def sparse_products(body: Body, chains: int = 64) -> Programs:
    """Each product of a sparse polytope or LMI, for a batch of chains."""
    (part,) = body.parts
    v = np.zeros(part.dim)
    slack = part.slack(v)
    products = {"rate": (type(part).rate, v), "adjoint": (type(part).adjoint, slack)}
    if isinstance(part, SparseLMI):
        products["normal"] = SparseLMI.quadratic, slack[:, 0]
    else:
        products["normal"] = lambda part, row: part.matrix.row_at(row), np.int32(0)
    return {
        name: Program(
            _for_devices(jax.vmap(product, (None, 0))),
            (part, jax.ShapeDtypeStruct((chains, *one.shape), one.dtype)),
            chains,
            most_launches=MOST_SPARSE_LAUNCHES,
        )
        for name, (product, one) in products.items()
    }


def _chains(layout: DeviceLayout, walk: str | Walk, body: Body, x0: Any, target: Any) -> ChainSet:
    x0, target = x0 + np.zeros(body.dim), as_target(target, body.dim)
    coordinates = RoundedCoordinates(Presolved.as_given(body, x0), x0, np.eye(body.dim))
    chain_set = launch(coordinates, target, jax.random.key(0), Request(body.dim, layout, walk))
    scale, _ = tuning_of(chain_set.walk).first_guess(body.dim, target)
    chain_set.walk = chain_set.walk.replace(scale=scale, thin=1)
    return chain_set


def _for_devices(function: Callable) -> Callable:
    return compiled(function, False, False)
