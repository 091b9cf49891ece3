from dataclasses import replace

import numpy as np
import pytest

from jaxgrid import load_case, power_flow
from jaxgrid.grid.feeder_supply import feeder_supply
from jaxgrid.parts import candidates


@pytest.fixture(scope="module")
def feeder():
    """Meshed, with a phase shifter, a tap, charging, shunts and a source off 1 p.u."""
    net, rng = load_case("case33bw"), np.random.default_rng(0)
    tap, shift = np.zeros((2, len(net.branches)))
    tap[3], shift[7] = 0.97, 2.0
    charging = dict(zip("gb", 1e-3 * rng.random((2, len(tap))), strict=True))
    shunts = dict(zip(("gs", "bs"), 0.02 * rng.random((2, len(net.buses))), strict=True))
    return replace(
        net,
        branches=replace(net.branches, status=np.ones(len(tap)), tap=tap, shift=shift, **charging),
        buses=replace(net.buses, **shunts),
        generators=replace(net.generators, vg=[1.03]),
    )


def test_it_agrees_with_the_power_flow(feeder):
    fed_in = 0.05 * np.random.default_rng(1).random((candidates.BATCH, 33, 2)) @ [1, 1j]
    pd, qd = feeder.buses.pd - fed_in.real, feeder.buses.qd - fed_in.imag
    flow = power_flow(feeder, pd=pd, qd=qd, tol=1e-11)
    expected = flow.p.sum(1) + 1j * flow.q.sum(1)
    assert feeder_supply(feeder, fed_in) == pytest.approx(expected, abs=1e-9)


def test_loss_savings_are_the_same_either_way(feeder, monkeypatch):
    arguments = feeder, np.arange(1, 33), 0.8 + 0.6j
    with monkeypatch.context() as patch:
        patch.delattr(candidates, "power_flow")
        savings = candidates.loss_savings(*arguments)
    monkeypatch.setattr(candidates, "FEW_BUS_VALUES", 0)
    assert savings == pytest.approx(candidates.loss_savings(*arguments), abs=1e-7)


def test_it_declines_what_it_cannot_solve(feeder):
    following = replace(feeder, buses=replace(feeder.buses, p_current=np.ones(33)))
    overloaded = replace(feeder, buses=replace(feeder.buses, pd=50 * feeder.buses.pd))
    for net in load_case("case_ieee30"), following, overloaded:
        assert feeder_supply(net, np.zeros((1, len(net.buses)))) is None
