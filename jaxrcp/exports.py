"""The names that `jaxrcp` exports."""

from jaxrcp import problems, theory
from jaxrcp.api.find_point import find_point
from jaxrcp.api.minimize import minimize
from jaxrcp.api.sample import sample
from jaxrcp.api.volume import volume
from jaxrcp.bodies import (
    Affine,
    Ball,
    Body,
    Box,
    ChanceConstraint,
    Copositive,
    MatrixInequality,
    Oracle,
    Polytope,
    RobustSpectrahedron,
    SecondOrderCone,
    SeparationOracle,
    Spectrahedron,
    SublevelSet,
)
from jaxrcp.formats import Problem, read, write, write_draws
from jaxrcp.linalg.packing import smat, svec
from jaxrcp.optimize.point_search import Located
from jaxrcp.sampling.convergence import MixingWarning
from jaxrcp.sampling.samples import Samples
from jaxrcp.sampling.uniformity import GaugeTest, gauge_test
from jaxrcp.sampling.volume import Volume
from jaxrcp.solvers.annealing import Annealing
from jaxrcp.solvers.centroid import Centroid
from jaxrcp.solvers.ellipsoid import Ellipsoid
from jaxrcp.solvers.interior_point import InteriorPoint
from jaxrcp.solvers.localization import Localization
from jaxrcp.solvers.loop import History, Result, Solver, Status
from jaxrcp.solvers.monotone import Monotone
from jaxrcp.solvers.rcp import RCP
from jaxrcp.walks import (
    BallWalk,
    Billiard,
    Boltzmann,
    Coordinate,
    Gaussian,
    HitAndRun,
    MultiPoint,
    Walk,
)

__all__ = [
    "RCP",
    "Affine",
    "Annealing",
    "Ball",
    "BallWalk",
    "Billiard",
    "Body",
    "Boltzmann",
    "Box",
    "Centroid",
    "ChanceConstraint",
    "Coordinate",
    "Copositive",
    "Ellipsoid",
    "GaugeTest",
    "Gaussian",
    "History",
    "HitAndRun",
    "InteriorPoint",
    "Localization",
    "Located",
    "MatrixInequality",
    "MixingWarning",
    "Monotone",
    "MultiPoint",
    "Oracle",
    "Polytope",
    "Problem",
    "Result",
    "RobustSpectrahedron",
    "Samples",
    "SecondOrderCone",
    "SeparationOracle",
    "Solver",
    "Spectrahedron",
    "Status",
    "SublevelSet",
    "Volume",
    "Walk",
    "find_point",
    "gauge_test",
    "minimize",
    "problems",
    "read",
    "sample",
    "smat",
    "svec",
    "theory",
    "volume",
    "write",
    "write_draws",
]
