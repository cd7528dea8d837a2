"""Seeded generators for the papers' families of problems. Each returns an `Instance`."""

from jaxrcp.problems.cones import copositive_cut, doubly_nonnegative, half_cross_polytope
from jaxrcp.problems.instance import Instance
from jaxrcp.problems.lmi import lyapunov, max_cut, random_lmi, robust_lmi
from jaxrcp.problems.oracles import hidden_cube, norm_ball
from jaxrcp.problems.stocks import component_commonality, independent_demands

__all__ = [
    "Instance",
    "component_commonality",
    "copositive_cut",
    "doubly_nonnegative",
    "half_cross_polytope",
    "hidden_cube",
    "independent_demands",
    "lyapunov",
    "max_cut",
    "norm_ball",
    "random_lmi",
    "robust_lmi",
]
