"""Objects as an earlier release pickled them: without the attributes that were added since."""

import copy
import pickle

import jax.numpy as jnp
import numpy as np

import jaxrcp as rcp
from jaxrcp.bodies.lmi.sparse import SparseLMI
from jaxrcp.runtime import Deadline


def reopened(thing, *added):
    old = copy.copy(thing)
    for name in added:
        vars(old).pop(name, None)
    return pickle.loads(pickle.dumps(old))


def test_sparse_rows_get_their_tables():
    x = np.arange(600.0)
    matrix = reopened(rcp.Box(0, x + 1).matrix, "rows", "columns")
    np.testing.assert_array_equal(matrix.times(jnp.asarray(x)), np.append(-x, x))


def test_a_sparse_matrix_inequality_gets_its_tables():
    entries = np.array([0, 0, 1]), np.array([1, 2, 3]), np.array([2.0, 2, 5])
    lmi = reopened(SparseLMI.from_entries(np.eye(2)[None], *entries, 2), "variables", "positions")
    np.testing.assert_array_equal(lmi.rate(jnp.array([1.0, 3])), [[[0, 2], [2, 15]]])


def test_the_chains_deadline_knows_of_no_callback():
    assert reopened(Deadline(), "called_off").reason is None
