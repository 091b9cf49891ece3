from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid_kernels.powerflow.lanes import lanewise
from jaxgrid_kernels.powerflow.lanes_last import lanes_last


@jax.tree_util.register_static
class Tiles(NamedTuple):
    tile: int


@lanewise
def doubled(structure, x):
    return 2 * x


def kernel(x):
    return doubled(Tiles(32), x)


def solved(x):
    return jax.lax.custom_linear_solve(lambda y: y / 2, x, lambda _, b: kernel(b), symmetric=True)


ROWS = np.array([4, 0, 0, 2])
FUNCTIONS = {
    "elementwise": lambda x, c: jnp.where(x > 0.5, kernel(x) ** c, jnp.clip(c, 0, x)),
    "gathers": lambda x, c: kernel(x[ROWS]) + x[(5 * x[0]).astype(int)] + c[(5 * x[1]).astype(int)],
    "scatters": lambda x, c: kernel(c.at[(5 * x[:2]).astype(int)].add(x[2:4])),
    "shapes": lambda x, c: jnp.stack([kernel(x), c]).reshape(3, 4).T[1:, None].squeeze(1),
    "joins": lambda x, c: jnp.concatenate([c, kernel(x), jnp.ones(2)]),
    "reductions": lambda x, c: (kernel(x).sum(), x.max(), (x > c).sum(), jnp.outer(x, c).sum(0)),
    "control flow": lambda x, c: jax.lax.cond(x[0] > 0.5, jnp.sort, jnp.cumsum, kernel(x)),
    "a few inner cases": lambda x, c: jax.vmap(kernel)(jnp.outer(c[:3], x)),
    "many inner cases": lambda x, c: jax.vmap(kernel)(jnp.outer(jnp.arange(20), x)),
    "shared by all lanes": lambda x, c: (kernel(c), kernel(x) + kernel(c), 1.0),
    "a linear solve": lambda x, c: solved(x * c),
    "no kernel": lambda x, c: x @ c,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_what_it_gives_one_case_at_a_time(x64, name):
    rng = np.random.default_rng(0)
    x, shared = rng.random((3, 25, 6)), jnp.asarray(rng.random(6))
    nested = jax.vmap(jax.vmap(lanes_last(FUNCTIONS[name]), (0, None)), (0, None))
    ours = jax.jit(nested)(x, shared)
    one = jax.jit(FUNCTIONS[name])
    for place in (0, 0), (1, 7), (2, 24):
        expected = jax.tree.leaves(one(x[place], shared))
        for found, wanted in zip(jax.tree.leaves(ours), expected, strict=True):
            np.testing.assert_allclose(found[place], wanted, 1e-14)


@pytest.mark.parametrize("lanes", [96, 90])
def test_results_take_the_place_of_arguments_only_once_those_are_read(x64, lanes):
    def swapped(x, y):
        return kernel(y) + x, kernel(x)

    x, y = np.random.default_rng(0).random((2, lanes, 6))
    np.testing.assert_allclose(jax.jit(jax.vmap(lanes_last(swapped)))(x, y), [2 * y + x, 2 * x])


def test_derivatives_are_those_of_the_function(x64):
    x = np.random.default_rng(0).random((40, 6))
    slopes = jax.jit(jax.vmap(jax.grad(lanes_last(lambda x: (solved(x) ** 2).sum()))))(x)
    np.testing.assert_allclose(slopes, 8 * x, 1e-14)
