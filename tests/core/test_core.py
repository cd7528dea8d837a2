import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from jaxrcp.core import as_array, as_key, require_memory
from jaxrcp.core.extras import optional_import
from jaxrcp.core.files import atomic_write


@pytest.mark.parametrize("kind", [list, np.float32, np.int8, jnp.array, scipy.sparse.csr_array])
def test_array_likes_become_float64(kind):
    array = as_array(kind([[1, 2], [3, 4]]), "A", (None, 2))
    assert array.dtype == np.float64
    assert array.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([[1, 2], [3]], "A must be a rectangular array"),
        ([["1", "2"]], "A must be a rectangular array"),
        ([[1j, 2]], "A must be a rectangular array"),
        (None, "A must be a rectangular array"),
        ([1, 2], r"A must have shape \(any, 2\), but has shape \(2,\)"),
        ([[1, 2], [np.nan, 4]], r"A\[1, 0\] is nan"),
        ([[1, np.inf]], r"A\[0, 1\] is inf"),
    ],
)
def test_bad_arrays_are_named(value, message):
    with pytest.raises(ValueError, match=message):
        as_array(value, "A", (None, 2))


def test_a_vector_may_be_a_column_or_a_row_but_no_other_matrix():
    for vector in ([[1], [2]], [[1, 2]], scipy.sparse.csc_array([[1], [2]])):
        assert as_array(vector, "b", (2,)).tolist() == as_array(vector, "b", (None,)).tolist()
        assert as_array(vector, "b", (2,)).tolist() == [1, 2]
    with pytest.raises(ValueError, match=r"b must have shape \(4,\)"):
        as_array(np.eye(2), "b", (4,))


def test_every_form_of_a_key_is_the_same_key():
    forms = [7, np.int64(7), jax.random.key(7), jax.random.PRNGKey(7), jnp.int32(7)]
    assert {tuple(jax.random.key_data(as_key(form)).tolist()) for form in forms} == {(0, 7)}
    with pytest.raises(ValueError, match="key must be"):
        as_key(0.5)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept"
    path.write_bytes(b"old")
    with pytest.raises(ZeroDivisionError), atomic_write(path) as file:
        file.write(b"new")
        raise ZeroDivisionError
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("kept", b"old")]


def test_the_memory_limit_is_adjustable_and_stated(monkeypatch):
    monkeypatch.setenv("JAXRCP_MEMORY_LIMIT", "2")
    require_memory(1e9, "this")
    with pytest.raises(ValueError, match="this needs about 3 GB, over the limit of 2 GB"):
        require_memory(3e9, "this")


def test_a_missing_package_names_its_extra():
    with pytest.raises(ImportError, match="'plot' extra"):
        optional_import("a_package_that_is_not_there", "plot")


def test_a_seed_is_shifted_as_jax_shifts_its_own():
    before = jax.config.values["jax_random_seed_offset"]
    jax.config.update("jax_random_seed_offset", 3)
    try:
        assert as_key(4) == jax.random.key(4)
    finally:
        jax.config.update("jax_random_seed_offset", before)
