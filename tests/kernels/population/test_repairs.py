import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid_kernels.population.repairs import Losses, choose_bands, meet_demand

pytestmark = pytest.mark.usefixtures("x64")

LOWER, UPPER = np.array([5.0, 5, 0]), np.array([150.0, 150, 100])


def test_a_mismatch_is_split_equally_while_every_unit_has_room():
    repaired = meet_demand(jnp.array([50.0, 100, 52]), LOWER, UPPER, 232)
    np.testing.assert_allclose(repaired, [60, 110, 62])


def test_a_unit_that_an_equal_split_would_overload_stops_at_its_limit():
    repaired = meet_demand(jnp.array([145.0, 20, 7]), LOWER, UPPER, 232)
    np.testing.assert_allclose(repaired, [150, 47.5, 34.5])


@pytest.mark.parametrize("lossy", [False, True])
def test_any_point_is_brought_onto_any_reachable_demand(lossy):
    rng = np.random.default_rng(1)
    lower = rng.uniform(0, 50, 12)
    upper = lower + np.append(0, 10 ** rng.uniform(-1, 2.7, 11))
    root = rng.normal(0, 2e-3, (12, 12)) * lossy
    b, b0, b00 = root @ root.T, rng.normal(0, 1e-2, 12) * lossy, 0.5 * lossy

    def net(p):
        return p.sum(-1) - np.einsum("...i,ij,...j", p, b, p) - p @ b0 - b00

    points = lower + (upper - lower) * rng.uniform(-0.3, 1.3, (2000, 12))
    demands = np.linspace(net(lower), net(upper), 2000)
    losses = Losses(b, b0, b00) if lossy else None
    repair = jax.jit(jax.vmap(lambda p, demand: meet_demand(p, lower, upper, demand, losses)))
    repaired = np.asarray(repair(points, demands))
    assert ((lower <= repaired) & (repaired <= upper)).all()
    np.testing.assert_allclose(net(repaired), demands, rtol=0, atol=1e-9)
    np.testing.assert_allclose(repair(repaired, demands), repaired, rtol=0, atol=1e-9)


def test_the_repair_has_the_derivative_of_a_projection():
    jacobian = jax.jit(jax.jacrev(lambda p: meet_demand(p, LOWER, UPPER, 232)))
    np.testing.assert_allclose(jacobian(jnp.array([50.0, 100, 52])), np.eye(3) - 1 / 3, atol=1e-12)


def test_bands_change_only_as_far_as_the_demand_needs():
    lower, upper = np.array([[0.0, 90]] * 3), np.array([[10.0, 100]] * 3)
    choose = jax.jit(lambda p: choose_bands(p, lower, upper, np.array([1, 0, 0]), 105.0)[0])
    np.testing.assert_array_equal(choose(jnp.array([10.0, 20, 75])), [0, 0, 90])
    np.testing.assert_array_equal(choose(jnp.array([35.0, 35, 35])), [90, 0, 0])
