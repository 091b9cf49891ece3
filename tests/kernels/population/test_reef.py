import jax
import numpy as np
import pytest
from scipy import stats

from jaxgrid_kernels.population import random, reef

CELLS, TRIALS = 20, 2000
RNG = np.random.default_rng(0)
CORALS = RNG.random((CELLS, 3), np.float32)
SCORE = RNG.permutation(CELLS).astype(np.float32)
FULL, SPARSE = np.ones(CELLS, bool), np.arange(CELLS) % 4 > 0


def over_keys(operator, *arguments):
    trials = jax.jit(jax.vmap(lambda key: operator(key, *jax.tree.map(same, arguments))))
    return jax.device_get(trials(random.split(jax.random.key(0), TRIALS)))


def same(argument):
    return jax.numpy.asarray(argument) if isinstance(argument, np.ndarray) else argument


def test_only_living_pairs_spawn_and_their_larvae_mirror_each_other():
    larvae, spawned = over_keys(reef.broadcast_spawn, CORALS, SPARSE, 0.9)
    assert not (spawned & ~SPARSE).any()
    assert (spawned.sum(1) % 2 == 0).all()
    assert (larvae == CORALS)[~spawned].all()
    np.testing.assert_allclose((larvae - CORALS).sum(1), 0, atol=1e-4)
    assert spawned.sum(1).mean() == pytest.approx(0.9 * 15 * 14 / CELLS, rel=0.03)


def test_spawning_has_the_spread_of_simulated_binary_crossover():
    parents = np.array([[0.0] * 4, [1.0] * 4], np.float32)
    larvae, spawned = over_keys(reef.broadcast_spawn, parents, np.ones(2, bool), 1.0)
    first = larvae[spawned[:, 0], 0].ravel()
    assert np.mean(first == 0) == pytest.approx(0.5, abs=0.03)
    spread = 2 * first[first != 0] - 1
    assert stats.kstest(spread, lambda b: np.where(b < 1, b**3 / 2, 1 - b**-3 / 2)).pvalue > 1e-3


def test_brooding_steps_scale_with_the_brooders_range():
    brooding = np.arange(CELLS) < 3
    steps = over_keys(reef.brood, CORALS, brooding) - CORALS
    assert not steps[:, 3:].any()
    relative = (steps[:, :3] / np.ptp(CORALS[:3], axis=0)).ravel()
    assert stats.kstest((1 - np.abs(relative)) ** 6, "uniform").pvalue > 1e-3
    assert np.mean(relative > 0) == pytest.approx(0.5, abs=0.02)


def test_a_larva_settles_once_at_most_and_only_in_an_empty_or_worse_cell():
    larva_score, swimming = SCORE[::-1] + 0.5, np.arange(CELLS) % 3 > 0
    taken, origin = over_keys(reef.settle, SCORE, SPARSE, larva_score, swimming, 3)
    assert swimming[origin[taken]].all()
    assert (~SPARSE | (larva_score[origin] < SCORE))[taken].all()
    assert all(len(set(o[t])) == t.sum() for t, o in zip(taken, origin, strict=True))


def test_a_lone_larva_tries_a_uniformly_random_cell_in_each_round():
    taken, _ = over_keys(reef.settle, SCORE, FULL, np.full(CELLS, 14.5), np.arange(CELLS) == 7, 3)
    assert taken.any(1).mean() == pytest.approx(1 - (15 / 20) ** 3, abs=0.04)
    assert stats.chisquare(taken.sum(0)[SCORE > 14.5]).pvalue > 1e-3


def test_only_the_best_living_corals_bud():
    taken, origin = over_keys(reef.bud, SCORE, SPARSE, 0.1, 2)
    assert set(SCORE[origin[taken]]) == set(np.sort(SCORE[SPARSE])[:2])


def test_depredation_takes_the_worst_with_the_given_chance():
    death_rate = 1 - over_keys(reef.depredate, SCORE, SPARSE, 0.2, 0.25)[:, SPARSE].mean(0)
    expected = 0.25 * (SCORE[SPARSE] >= np.sort(SCORE[SPARSE])[-3])
    assert death_rate == pytest.approx(expected, rel=0.15)


def test_one_coral_survives_even_if_every_evaluation_failed():
    alive = over_keys(reef.depredate, np.full(CELLS, np.inf), SPARSE, 1.0, 1.0)
    assert (alive.sum(1) == 1).all()
