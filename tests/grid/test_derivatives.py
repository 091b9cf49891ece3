import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrid as jg

pytestmark = pytest.mark.usefixtures("x64")
NET = jg.load_case("case_ieee30")
POINT = np.array([1.02, 0.97, 1.05, 0.99, 1.01, 1.3])


def figure(scales, **options):
    """One number that depends on every kind of column and of result."""
    buses, units = NET.buses, NET.generators
    flow = jg.power_flow(
        NET,
        pd=buses.pd * scales[0],
        qd=buses.qd * scales[1],
        pg=units.pg * scales[2],
        vg=units.vg * scales[3],
        tap=NET.branches.tap * scales[4],
        shunt=buses.bs * scales[5],
        tol=1e-12,
        **options,
    )
    return flow.loss + flow.qg[1] + flow.va[29] + flow.mva[5] + 100 * jg.l_index(flow).max()


def differences(function, x, step=1e-6):
    return np.array(
        [(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))]
    )


@pytest.mark.parametrize(("derivative", "q_limits"), [(jax.jacfwd, False), (jax.grad, True)])
def test_first_derivatives_match_finite_differences(derivative, q_limits):
    def function(scales):
        return figure(scales, q_limits=q_limits)

    expected = differences(function, POINT)
    np.testing.assert_allclose(jax.jit(derivative(function))(POINT), expected, 1e-6, 1e-5)


def test_hessian_matches_differences_of_the_gradient():
    def loss(scales):
        columns = {"pd": NET.buses.pd * scales[0], "vg": NET.generators.vg * scales[1]}
        return jg.power_flow(NET, **columns, tap=NET.branches.tap * scales[2], tol=1e-12).loss

    gradient_and_hessian = jax.jit(jax.jacfwd(lambda s: (jax.grad(loss)(s),) * 2, has_aux=True))
    expected = differences(lambda s: gradient_and_hessian(s)[1], POINT[:3])
    np.testing.assert_allclose(gradient_and_hessian(POINT[:3])[0], expected, 1e-6)


def test_a_diverged_lane_adds_nothing_to_a_gradient():
    def total_loss(scale, levels):
        flow = jg.power_flow(NET, pd=scale * levels[:, None] * NET.buses.pd, tol=1e-12)
        return jnp.where(flow.converged, flow.loss, 0).sum()

    def plain(scale):
        return jg.power_flow(NET, pd=scale[0] * NET.buses.pd, tol=1e-12).loss

    gradient = jax.jit(jax.grad(total_loss))(1.0, np.array([1.0, 50.0]))
    assert gradient == pytest.approx(differences(plain, np.ones(1))[0], rel=1e-6)
