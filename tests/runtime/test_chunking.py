import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrcp.runtime import DeviceLayout, in_chunks


def test_chunks_give_what_one_batch_gives_in_less_memory():
    def chain(x):
        return jnp.sort(jnp.outer(x, x).ravel())[100]

    def program(layout):
        return jax.jit(lambda x: layout.map(chain, x, footprint=4 * 32 * 32)).lower(x).compile()

    x = np.random.default_rng(0).random((70, 32), np.float32)
    whole, chunked = program(DeviceLayout()), program(DeviceLayout(budget=400_000))
    np.testing.assert_allclose(chunked(x), whole(x), rtol=1e-5)
    scratch = [each.memory_analysis().temp_size_in_bytes for each in (whole, chunked)]
    assert scratch[1] < scratch[0] / 3


@pytest.mark.parametrize("count", [1, 12, 13])
def test_every_member_is_answered_once_whatever_the_padding(count):
    def double(x):
        assert len(x) <= 5
        return 2 * x

    assert in_chunks(double, 5, jnp.arange(count)).tolist() == list(range(0, 2 * count, 2))
