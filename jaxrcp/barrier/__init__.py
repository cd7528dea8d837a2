"""The logarithmic barrier of a conic set: its Hessian, Newton's method and the dual bound."""

from jaxrcp.barrier.certificate import CompactDual, LocalBound, certify, proven
from jaxrcp.barrier.hessian import Barrier, dikin_rounding, gradient_of, narrowed
from jaxrcp.barrier.newton import CENTRAL, Potential, line_minimum, newton_iterates
