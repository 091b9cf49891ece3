"""Statistical tests of the generator. The keys are fixed, so none of them is flaky."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxgrid_kernels.population import random

COUNT = 2**18
KEYS = np.array([[0, 0], [0, 1], [1, 0], [2**32 - 1, 2**32 - 1], [12345, 2**31]], np.uint32)


@jax.jit
def draw(key):
    return random.uniform(key, (COUNT,))


def looks_uniform(*columns, bins):
    """A two-sided chi-square test of the joint distribution: too even fails as well."""
    counts, _ = np.histogramdd(np.column_stack(columns), bins, [(0, 1)] * len(columns))
    return 1e-4 < stats.chisquare(counts.ravel()).pvalue < 1 - 1e-4


@pytest.mark.parametrize("key", KEYS)
def test_one_key_gives_uniform_independent_numbers(key):
    u = np.asarray(draw(key), float)
    assert 0 < u.min() < u.max() < 1
    assert looks_uniform(u, bins=4096)
    assert looks_uniform(u * 2**11 % 1, bins=4096)  # the low bits
    assert looks_uniform(*u.reshape(-1, 4).T, bins=8)
    for lag in (1, 2, 32, 1024, 2**16):
        first, second = u.reshape(-1, 2, lag).swapaxes(0, 1).reshape(2, -1)
        assert looks_uniform(first, second, bins=64)


@pytest.mark.parametrize("word", [0, 1])
def test_keys_that_differ_in_one_bit_give_independent_numbers(word):
    for bit in (0, 1, 7, 15, 16, 23, 30, 31):
        other = KEYS[0].copy()
        other[word] ^= np.uint32(1 << bit)
        assert looks_uniform(draw(KEYS[0]), draw(other), bins=64)


def test_successive_keys_and_their_children_are_distinct_and_independent():
    @jax.jit
    @jax.vmap
    def children(number):
        keys = random.split(random.fold_in(jax.random.key(0), number))
        return keys, jax.vmap(random.uniform)(keys)

    keys, u = jax.device_get(children(np.arange(COUNT)))
    assert len(np.unique(keys.reshape(-1, 2).view(np.uint64))) == 2 * COUNT
    assert looks_uniform(u[:, 0], u[:, 1], bins=64)
    assert looks_uniform(u[::2, 0], u[1::2, 0], bins=64)


def test_normal_numbers_and_integers():
    normal, integers = jax.jit(
        lambda key: (random.normal(key, (COUNT,)), random.integers(key, (COUNT,), 7))
    )(KEYS[0])
    assert stats.kstest(normal, "norm").pvalue > 1e-3
    assert len(np.bincount(integers)) == 7
    assert stats.chisquare(np.bincount(integers)).pvalue > 1e-3


def test_either_style_of_key_and_float_width_gives_the_same_numbers():
    single = draw(jax.random.PRNGKey(5))
    with jax.enable_x64(True):
        double = np.asarray(draw(jax.random.key(5)))
    assert double.dtype == np.float64
    np.testing.assert_array_equal(single, double)
