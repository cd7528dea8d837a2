"""Markov kernels, one a file, and the targets that they leave invariant."""

from jaxrcp.walks import tuning  # importing it declares each walk's tuning
from jaxrcp.walks.ball import BallWalk
from jaxrcp.walks.base import Chain, Walk
from jaxrcp.walks.billiard import Billiard
from jaxrcp.walks.billiard.interleaved import InterleavedBilliard
from jaxrcp.walks.coordinate import Coordinate
from jaxrcp.walks.hit_and_run import HitAndRun
from jaxrcp.walks.line import move_along
from jaxrcp.walks.multi_point import MultiPoint
from jaxrcp.walks.targets import Boltzmann, Gaussian, LogDensity, Target, Uniform
