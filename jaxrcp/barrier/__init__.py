"""The logarithmic barrier of a conic set: its Hessian, Newton's method and the dual bound."""

from jaxrcp.barrier.certificate import CompactDual, LocalBound, certify, proven
from jaxrcp.barrier.hessian import Barrier, gradient_of, narrowed, speeds_of
from jaxrcp.barrier.newton import CENTRAL, Potential, centre, line_minimum, newton_iterates
from jaxrcp.barrier.rounding import first_rounding
