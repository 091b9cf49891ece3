from dataclasses import replace

import jax
import numpy as np
import pytest
from pypower.api import makeYbus, ppoption, runpf

import jaxgrid as jg
from jaxgrid.grid import model
from jaxgrid.parts.contingencies import islanding_branches
from jaxgrid_kernels.powerflow.structure import choose_layout

NET = jg.load_case("case_ieee30")
FEEDER = jg.load_case("case33bw")
PLACES = {
    "pd": ("bus", 2),
    "qd": ("bus", 3),
    "shunt": ("bus", 5),
    "pg": ("gen", 1),
    "vg": ("gen", 5),
    "tap": ("branch", 8),
    "status": ("branch", 10),
}


def edited(net, table, **columns):
    """The network with `{row: value}` written into the named columns."""
    old = getattr(net, table)
    new = {
        name: np.array([cells.get(i, v) for i, v in enumerate(getattr(old, name))])
        for name, cells in columns.items()
    }
    return replace(net, **{table: replace(old, **new)})


def pypower(net, **columns):
    case = jg.to_pypower(net)
    for name, values in columns.items():
        case[PLACES[name][0]][:, PLACES[name][1]] = values
    solved, success = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert success
    return solved


def assert_same(flow, solved, lane=()):
    ours = [flow.vm, flow.va, flow.pg, flow.qg, flow.pf, flow.qf, flow.pt, flow.qt]
    theirs = [*solved["bus"].T[7:9], *solved["gen"].T[1:3], *solved["branch"].T[13:17]]
    for found, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found[lane], expected, atol=2e-5)


def varied_columns(lanes):
    rng = np.random.default_rng(1)

    def around(values, spread):
        return values * rng.uniform(1 - spread, 1 + spread, (lanes, len(values)))

    status = np.ones((lanes, len(NET.branches)))
    status[np.arange(lanes), rng.choice([2, 5, 7, 11, 19, 27], lanes)] = 0
    return {
        "pd": around(NET.buses.pd, 0.3),
        "qd": around(NET.buses.qd, 0.3),
        "shunt": around(NET.buses.bs, 0.5),
        "pg": around(NET.generators.pg, 0.5),
        "vg": around(NET.generators.vg, 0.03),
        "tap": around(NET.branches.tap, 0.08),
        "status": status,
    }


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_every_column_can_differ_per_lane(platform, monkeypatch):
    monkeypatch.setattr(model, "choose_layout", lambda _, buses: choose_layout(platform, buses))
    columns = varied_columns(150)  # on a CPU: two tiles, the last one padded
    flow = jg.power_flow(NET, **columns)
    assert flow.converged.all()
    for lane in (0, 79, 80, 149):
        assert_same(flow, pypower(NET, **{name: a[lane] for name, a in columns.items()}), lane)


def test_the_gpu_layout_solves_a_larger_network_and_lowers_for_cuda(monkeypatch, x64):
    monkeypatch.setattr(model, "choose_layout", lambda _, buses: choose_layout("gpu", buses))
    net = jg.load_case("case118")
    pd = net.buses.pd * np.linspace(0.8, 1.2, 5)[:, None]
    assert_same(jg.power_flow(net, pd=pd), pypower(net, pd=pd[4]), 4)
    gradient = jax.jit(jax.grad(lambda pd: jg.power_flow(net, pd=pd).loss.sum()))
    assert "custom_call" not in jax.export.export(gradient, platforms=["cuda"])(pd).mlir_module()


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_a_feeder_takes_few_steps_however_far_its_lanes_go(platform, monkeypatch):
    monkeypatch.setattr(model, "choose_layout", lambda _, buses: choose_layout(platform, buses))
    pd = FEEDER.buses.pd * np.array([0, 1e-5, 0.1, 1, 1, 3])[:, None]
    pd[4, 17] = -5
    flow = jg.power_flow(FEEDER, pd=pd)
    assert flow.iterations[:4].max() <= 3
    for lane in range(len(pd)):
        assert_same(flow, pypower(FEEDER, pd=pd[lane]), lane)


def test_a_feeders_lane_does_not_depend_on_how_far_the_others_go():
    base, pd = jg.power_flow(FEEDER), np.tile(FEEDER.buses.pd * (1 + 1e-6), (6, 1))
    calm = jg.power_flow(FEEDER, pd=pd, start=base)
    pd[1:] *= np.array([1.001, 1.1, 3, 50, 1e300])[:, None]
    mixed = jg.power_flow(FEEDER, pd=pd, start=base)
    assert mixed.converged.tolist() == [True] * 4 + [False] * 2
    np.testing.assert_array_equal(mixed.vm[0], calm.vm[0])


@pytest.mark.parametrize("name", ["case33bw", "case69"])
def test_a_start_at_the_brink_of_collapse_leads_to_the_high_solution(name):
    net = jg.load_case(name)

    def scaled(factors, **options):
        loads = {"pd": net.buses.pd * factors[:, None], "qd": net.buses.qd * factors[:, None]}
        return jg.power_flow(net, **loads, **options)

    factors = np.linspace(3, 4, 400)
    rising = scaled(factors)
    last = np.flatnonzero(rising.converged)[-1]
    brink = jg.grid.Voltage(*(part[last] for part in rising.voltage))
    lighter = np.linspace(0, factors[last], 400)
    np.testing.assert_allclose(scaled(lighter, start=brink).vm, scaled(lighter).vm, atol=1e-5)
    assert scaled(lighter, start=brink).converged.all()


def test_a_diverging_lane_leaves_its_neighbours_alone():
    calm = NET.buses.pd * np.linspace(0.5, 2.5, 16)[:, None]
    wild = calm * np.array([1, 1, 1, 8, 1, 1e6, 1, 1, 1, 1, 1, 1e300, 1, 1, 1, 1.6])[:, None]
    failed = (wild != calm).any(axis=1)
    before, after = jg.power_flow(NET, pd=calm), jg.power_flow(NET, pd=wild)
    assert before.converged.all()
    np.testing.assert_array_equal(after.converged, ~failed)
    np.testing.assert_array_equal(after.vm[~failed], before.vm[~failed])
    assert after.iterations.max() <= 25
    assert np.isnan(after.loss[failed]).all()
    assert jg.power_flow(NET, pd=calm, start=after).converged.all()


def test_a_traced_nan_never_counts_as_converged(x64):
    pd = NET.buses.pd * np.array([[1.0], [np.nan], [np.inf]]) ** (np.arange(30) == 7)
    converged = jax.jit(lambda pd: jg.power_flow(NET, pd=pd).converged)(pd)
    np.testing.assert_array_equal(converged, [True, False, False])


def test_nested_vmap_and_batch_axes_agree(x64):
    def loss(load, level):
        pd = NET.buses.pd * load * np.array([[1.0], [0.5]])
        return jg.power_flow(NET, pd=pd, vg=NET.generators.vg * level).loss

    loads, levels = np.linspace(0.8, 1.2, 9), np.array([0.98, 1.0, 1.02])
    found = jax.jit(jax.vmap(jax.vmap(loss, (0, None)), (None, 0)))(loads, levels)
    assert found.shape == (3, 9, 2)
    solved = pypower(NET, pd=NET.buses.pd * 0.6, vg=NET.generators.vg * 0.98)
    assert found[0, 8, 1] == pytest.approx(solved["branch"][:, [13, 15]].sum(), abs=1e-5)
    np.testing.assert_allclose(found[2, 3], loss(loads[3], levels[2]), atol=1e-5)


def test_shared_buses_shifters_and_dead_units_follow_matpower():
    case = jg.to_pypower(NET)
    case["gen"] = case["gen"][[0, 0, 1, 1, 2, 3, 4, 5, 5]]
    case["gen"][:, 1] = [0, 30, 25, 15, 0, 0, 0, 0, 5]
    case["gen"][3, 3:5], case["gen"][5, 7] = (20, -5), 0
    case["branch"][10, 9], case["bus"][4, 4] = 4.0, 3.0
    case["branch"] = case["branch"][[*range(41), 6]]
    del case["gencost"]
    net = jg.load_case(case)
    flow, solved = jg.power_flow(net), pypower(net)
    assert_same(flow, solved)
    ends = np.hypot(*solved["branch"].T[13:15]), np.hypot(*solved["branch"].T[15:17])
    np.testing.assert_allclose(flow.mva, np.maximum(*ends), atol=1e-5)
    assert flow.loss == pytest.approx((flow.pf + flow.pt).sum(), abs=1e-5)

    limited = jg.power_flow(net, q_limits=True)
    np.testing.assert_array_equal(limited.q_limited[:4], [0, 0, 1, 1])
    np.testing.assert_allclose(limited.qg[2:4], net.generators.qmax[2:4], atol=1e-5)


def test_q_limits_pin_each_lane_on_its_own_and_never_the_slack():
    flow = jg.power_flow(NET, qd=NET.buses.qd * np.array([[0.9], [1.0], [1.5]]), q_limits=True)
    units, pinned = NET.generators, flow.q_limited == 1
    assert not flow.q_limited[:, 0].any() and flow.qg[1, 0] < units.qmin[0]
    assert pinned[2].sum() > pinned[1].sum() > 0
    np.testing.assert_allclose((flow.qg - units.qmax)[pinned], 0, atol=1e-5)
    assert ((flow.vm[:, NET.bus_rows(units.bus)] < units.vg - 1e-6) == pinned).all()


def test_a_lane_that_cuts_off_a_load_does_not_converge():
    status = np.tile(FEEDER.branches.status, (3, 1))
    status[1:, 16] = False
    status[2, 35] = True  # the tie line that feeds bus 18 from the other side
    flow = jg.power_flow(FEEDER, status=status)
    np.testing.assert_array_equal(flow.converged, [True, False, True])
    assert_same(flow, pypower(FEEDER, status=status[2]), 2)


def test_no_outage_holds_up_the_others():
    net = jg.load_case("case118")
    status = ~np.eye(len(net.branches), dtype=bool)[~islanding_branches(net)]
    flow = jg.power_flow(net, status=status, start=jg.power_flow(net))
    assert flow.converged.all() and flow.iterations.max() <= 8
    slowest = flow.iterations.argmax()
    assert_same(flow, pypower(net, status=status[slowest]), slowest)


def test_an_island_needs_a_source_only_if_it_has_load():
    cut = edited(FEEDER, "branches", status={16: False})
    with pytest.raises(jg.InputError, match="bus 18 is on an island with no source"):
        jg.power_flow(cut)
    unloaded = edited(cut, "buses", pd={17: 0.0}, qd={17: 0.0})
    assert jg.power_flow(unloaded).converged
    assert not jg.power_flow(unloaded, pd=FEEDER.buses.pd).converged


def test_l_index_matches_the_dense_formula():
    flow, case = jg.power_flow(NET), jg.to_pypower(NET)
    case["bus"][:, 0] -= 1
    case["branch"][:, :2] -= 1
    full = makeYbus(NET.base_mva, case["bus"], case["branch"])[0].toarray()
    v, load = flow.voltage.real + 1j * flow.voltage.imag, NET.buses.type == 1
    for y, susceptance_only in ((full, False), (full.imag, True)):
        unloaded = -np.linalg.solve(y[load][:, load], y[load][:, ~load] @ v[~load])
        index = jg.l_index(flow, susceptance_only)
        np.testing.assert_allclose(index[load], abs(1 - unloaded / v[load]), atol=1e-12)
        assert not index[~load].any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pd": np.ones(29)}, "pd needs 30 values"),
        ({"qd": np.full((2, 30), np.nan)}, r"qd\[0, 0\] is nan"),
        ({"pd": np.ones((2, 30)), "qd": np.ones((3, 30))}, "batch axes do not agree"),
        ({"pd": np.ones((0, 30))}, "batch is empty"),
        ({"pd": np.ones(30) * 1j}, "real numbers"),
        ({"vg": "high"}, "real numbers"),
        ({"vg": np.zeros(6)}, "vg must be positive"),
        ({"tap": -np.ones(41)}, "tap cannot be negative"),
        ({"tol": 0}, "tol must be a positive number"),
        ({"start": np.ones(30)}, "start must be a Flow"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(jg.InputError, match=message):
        jg.power_flow(NET, **arguments)


def test_float32_refuses_a_tolerance_that_it_cannot_reach():
    with pytest.raises(jg.InputError, match="jax_enable_x64"):
        jax.jit(lambda pd: jg.power_flow(NET, pd=pd).loss)(NET.buses.pd)
    loss = jax.jit(lambda pd: jg.power_flow(NET, pd=pd, tol=1e-4).loss)(NET.buses.pd)
    assert loss == pytest.approx(17.5569, abs=0.02)


@pytest.mark.parametrize(("buses", "lanes"), [(1, 1), (2, 1), (2, 3), (2, 200), (3, 20)])
def test_tiny_networks(buses, lanes):
    case = jg.to_pypower(FEEDER)
    case["bus"], case["branch"] = case["bus"][:buses], case["branch"][: buses - 1]
    net = jg.load_case(case)
    flow = jg.power_flow(net, pd=np.ones((lanes, buses)), qd=np.zeros(buses))
    assert flow.converged.all()
    np.testing.assert_allclose(flow.slack_p, buses + (flow.pf + flow.pt).sum(axis=1), atol=1e-6)
