"""Convex sets, one a file. `base/body.py` is the protocol that they all follow."""

from jaxrcp.bodies.affine import Affine, is_equality
from jaxrcp.bodies.ball import Ball
from jaxrcp.bodies.base.body import Body, Intersection, Slack, advance, as_body
from jaxrcp.bodies.base.conic import Conic, conic_parts, is_cone, is_conic
from jaxrcp.bodies.base.image import AffineImage
from jaxrcp.bodies.box import Box
from jaxrcp.bodies.chance import ChanceConstraint
from jaxrcp.bodies.cone import SecondOrderCone
from jaxrcp.bodies.copositive import Copositive
from jaxrcp.bodies.matrix_inequality import MatrixInequality
from jaxrcp.bodies.oracle import Oracle
from jaxrcp.bodies.polytope import Polytope, is_rows, rows
from jaxrcp.bodies.robust import RobustSpectrahedron
from jaxrcp.bodies.separation import SeparationOracle
from jaxrcp.bodies.spectrahedron import Spectrahedron
from jaxrcp.bodies.sublevel import SublevelSet
