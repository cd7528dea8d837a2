import jax.numpy as jnp
import numpy as np

from jaxrcp.barrier.quasi_newton import Secants


def test_the_recursion_is_the_dense_bfgs_update(x64):
    rng = np.random.default_rng(0)
    root, gradient = rng.normal(size=(6, 6)), jnp.asarray(rng.normal(size=6))
    hessian, first = root @ root.T, rng.uniform(1, 2, 6)
    inverse, secants = np.diag(first), Secants.none(gradient)
    for step in rng.normal(size=(4, 6)):
        change = hessian @ step
        turn = np.eye(6) - np.outer(step, change) / (step @ change)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
        secants = secants.with_pair(step, change).with_pair(step, -change)
    np.testing.assert_allclose(secants.solve(lambda g: first * g, gradient), inverse @ gradient)
