"""A search may stop its flows early. What it reports may not depend on their word."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.algorithms import record
from jaxgrid.algorithms.record import LEEWAY, NO_LIMIT, Budget, leeway_of, new_record
from jaxgrid.core.outcome import Rough
from jaxgrid.problems import orpd
from jaxgrid_kernels.powerflow.lanes_last import lanes_last

pytestmark = pytest.mark.usefixtures("unoptimised", "x64")


def with_taps_at_the_to_end():
    net = jg.load_case("case_ieee30")
    return orpd(replace(net, branches=replace(net.branches, tap_at_to_end=net.branches.tap != 0)))


@pytest.mark.parametrize("make", [lambda: jg.load_study("opf30-cost"), with_taps_at_the_to_end])
def test_a_flow_is_exact_unless_it_says_that_it_is_rough(make):
    problem, rng = make(), np.random.default_rng(0)
    centre = np.full(problem.space.dimension, 0.5)
    x = centre + np.geomspace(1e-5, 0.4, 40)[:, None] * rng.uniform(-1, 1, (40, len(centre)))
    start = jax.jit(problem.evaluate_warm)(centre, None)[1]
    exact = np.array(jax.jit(problem.evaluate)(x))
    evaluate = jax.jit(jax.vmap(lanes_last(problem.evaluate_warm), (0, Rough(None, 0))))

    found, (_, is_rough) = evaluate(x, Rough(start, np.zeros(40)))
    assert not is_rough.any()
    np.testing.assert_allclose(found, exact, 1e-7, 1e-7)

    found, (_, is_rough) = jax.device_get(evaluate(x, Rough(start, np.full(40, LEEWAY))))
    assert not is_rough[:10].any() and is_rough[-10:].any()
    np.testing.assert_allclose(np.array(found)[:, ~is_rough], exact[:, ~is_rough], 1e-7, 1e-7)
    np.testing.assert_allclose(found, exact, LEEWAY, LEEWAY)


def test_a_rough_best_that_is_not_feasible_gives_way_to_an_exact_one(monkeypatch):
    problem = jg.load_study("opf30-cost")
    honest = type(problem).evaluate_warm

    def lying(self, x, warm):
        (objective, violation), warm = honest(self, x, warm)
        claimed = objective - 100 * warm.leeway, violation * ~warm.leeway
        return record.Evaluation(*claimed), warm

    monkeypatch.setattr(type(problem), "evaluate_warm", lying)
    monkeypatch.setattr(record, "ROUGH_SHARE", 0.02)
    keys = jax.random.split(jax.random.key(0), 4)
    runs = jax.jit(jax.vmap(lambda key: jg.search(problem, "random", key, 200, 50)))(keys)
    monkeypatch.undo()
    assert runs.feasible.all()
    assert all(found.feasible for found in jg.assess(problem, np.array(runs.controls)))
    assert (runs.history >= runs.objective[:, None]).all()


@pytest.mark.parametrize(
    ("iterations", "evaluations", "stagnation", "done", "has_leeway"),
    [
        (500, None, NO_LIMIT, 0, True),
        (500, None, NO_LIMIT, 490, False),
        (3, None, NO_LIMIT, 2, False),
        (500, 120, NO_LIMIT, 1, True),
        (500, 120, NO_LIMIT, 2, False),
        (500, None, 20, 0, False),
    ],
)
def test_every_run_ends_on_exact_flows(iterations, evaluations, stagnation, done, has_leeway):
    budget = Budget(iterations, evaluations, stagnation, np.zeros(0))
    begun = new_record(jg.load_study("sphere"), np.zeros((50, 30)), budget)
    later = begun._replace(iterations=done, evaluations=50 * done)
    assert leeway_of(later, 50, budget) == has_leeway * LEEWAY


@pytest.mark.parametrize("study", ["dg33-type1", "reconfig33", "opf30-cost-loss", "rastrigin"])
def test_cold_starts_and_fronts_have_no_leeway(study):
    problem, budget = jg.load_study(study), Budget(9, None, NO_LIMIT, np.zeros(0))
    assert new_record(problem, np.zeros((5, problem.space.dimension)), budget).exact is None
