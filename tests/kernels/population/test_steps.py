"""The smaller population kernels: places, walls and differential steps."""

from itertools import permutations

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxgrid_kernels.population import differential, motion, random
from jaxgrid_kernels.population.ranking import places

KEY = jax.random.key(0)


@pytest.mark.parametrize("count", [1, 50, 300])
def test_places_agree_with_scipy_on_ties_and_infinities(count):
    score = np.random.default_rng(count).choice([-1.0, 0.0, 2.5, 7.0, np.inf], count)
    np.testing.assert_array_equal(jax.jit(places)(score), stats.rankdata(score, "ordinal") - 1)


@pytest.mark.parametrize(
    ("wall", "position", "velocity"),
    [
        (motion.clip, [0, 0.6, 1], [-0.3, 0.1, 0.3]),
        (motion.absorb, [0, 0.6, 1], [0, 0.1, 0]),
        (motion.reflect, [0.2, 0.6, 0.8], [0.3, 0.1, -0.3]),
    ],
)
def test_walls(wall, position, velocity):
    moved = jax.jit(wall)(np.array([0.1, 0.5, 0.9]), np.array([-0.3, 0.1, 0.3]))
    np.testing.assert_allclose(moved, [position, velocity], atol=1e-6)


def test_partners_are_distinct_and_equally_likely():
    @jax.jit
    def picks():
        chosen = [jnp.full(24_000, 2)]
        for key in random.split(KEY, 3):
            chosen.append(differential.pick_other(key, 5, *chosen))
        return jnp.stack(chosen[1:], axis=1)

    triples, counts = np.unique(picks(), axis=0, return_counts=True)
    assert {tuple(triple) for triple in triples} == set(permutations([0, 1, 3, 4], 3))
    assert stats.chisquare(counts).pvalue > 1e-3


def test_crossover_takes_one_coordinate_for_certain_and_the_rest_by_rate():
    cross = jax.jit(differential.crossover)
    parents, mutants = np.zeros((5000, 5)), np.ones((5000, 5))
    assert (np.sum(cross(KEY, parents, mutants, 0.0), axis=1) == 1).all()
    assert np.mean(cross(KEY, parents, mutants, 0.5)) == pytest.approx(0.6, abs=0.01)
