"""The controls that a network offers: outputs, set-points, taps and compensators."""

import math
from dataclasses import replace

import numpy as np

from jaxgrid.errors import InputError
from jaxgrid.grid import find_roles
from jaxgrid.grid.network import Network
from jaxgrid.problems.transmission.adjustments import Adjustment, stored_column, vary
from jaxgrid.problems.transmission.places import branch_rows, unit_label
from jaxgrid.problems.transmission.settings import Compensators, Taps
from jaxgrid.space import Control

USUAL_TAPS = 0.9, 1.1


def generator_outputs(net: Network) -> list[Adjustment]:
    """The active power of each live unit that has a range and does not take the balance."""
    roles, (lower, upper) = find_roles(net), output_bounds(net)
    outputs = []
    movable = roles.live_generators & ~roles.balancing_generators & (lower < upper)
    for row in np.flatnonzero(movable).tolist():
        control = Control(f"P{unit_label(net, row)}", float(lower[row]), float(upper[row]), "MW")
        outputs.append(Adjustment(control, "pg", (row,)))
    return outputs


def output_bounds(net: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's range in MW. Twice the whole load stands in for an infinite end."""
    units, far = net.generators, 2 * np.abs(net.buses.pd).sum()
    lower = np.where(np.isfinite(units.pmin), units.pmin, np.minimum(units.pmax, 0) - far)
    return lower, np.where(np.isfinite(units.pmax), units.pmax, np.maximum(lower, 0) + far)


def voltage_set_points(net: Network, vmin: float | None, vmax: float | None) -> list[Adjustment]:
    """One control for each bus that holds its voltage, shared by the units on it."""
    roles, buses = find_roles(net), net.buses
    return [
        vary(net, "vg", buses.number[row], vmin or buses.vmin[row], vmax or buses.vmax[row])
        for row in np.flatnonzero(roles.slack | roles.pv)
    ]


def tap_ratios(net: Network, group: Taps) -> list[Adjustment]:
    ratio = stored_column(net, "tap")
    in_service = find_roles(net).usable_branches & net.branches.status
    rows = np.flatnonzero(in_service & (ratio != 1)).tolist() if group.branches is None else []
    for branch in group.branches or ():
        circuits = [row for row in branch_rows(net, branch) if in_service[row]]
        if not circuits:
            raise InputError(f"taps: branch {branch} of {net.name} is out of service")
        rows += circuits
    adjustments = []
    for row in rows:
        lower, upper = _tap_range(ratio[row], group.step)
        bounds = group.min or lower, group.max or upper
        adjustments.append(
            vary(net, "tap", row + 1, *bounds, step=group.step, choices=group.choices)
        )
    return adjustments


def _tap_range(ratio: float, step: float | None) -> tuple[float, float]:
    """The usual range, widened to hold the case's ratio: by whole steps, if there are steps."""
    lower, upper = USUAL_TAPS
    if step is None:
        return min(lower, ratio), max(upper, ratio)
    return lower - step * math.ceil(max(lower - ratio, 0) / step - 1e-9), max(upper, ratio)


def compensators(net: Network, group: Compensators) -> list[Adjustment]:
    buses, live = net.buses, find_roles(net).live
    if group.buses is None:
        rows = np.flatnonzero(live & (buses.bs != 0))
        if not rows.size and (group.min, group.max, group.choices) != (None, None, None):
            raise InputError(f"compensators: {net.name} has no shunts: give `buses`")
    else:
        rows = net.bus_rows(np.array(group.buses))
    adjustments = []
    for row in rows:
        bus, shunt = buses.number[row], buses.bs[row]
        if not live[row]:
            raise InputError(f"compensators: bus {bus} of {net.name} is out of service")
        if not shunt and (group.min, group.max, group.choices) == (None, None, None):
            raise InputError(f"compensators: bus {bus} has no shunt to size it by: give `max`")
        lower = min(shunt, 0) if group.min is None else group.min
        upper = max(shunt, 0) if group.max is None else group.max
        bank = vary(net, "shunt", bus, lower, upper, step=group.step, choices=group.choices)
        constant_q = group.model == "constant_q"
        adjustments.append(replace(bank, column="qd", subtracted=True) if constant_q else bank)
    return adjustments
