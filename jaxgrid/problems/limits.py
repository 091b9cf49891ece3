"""Limits on a solved flow. Each leaves out the places whose bounds cannot bind."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxgrid.errors import InputError
from jaxgrid.grid import Flow, find_roles
from jaxgrid.grid.network import Network
from jaxgrid.problems.outcome import Limit


def bus_voltage(flow: Flow, vmin: ArrayLike | None = None, vmax: ArrayLike | None = None) -> Limit:
    """Voltage magnitude at the load buses, within the case's limits unless others are given."""
    net = flow.network
    lower, upper = voltage_bounds(net, vmin, vmax)
    rows = np.flatnonzero(find_roles(net).pq & ((lower > 0) | (upper < np.inf)))
    return Limit("bus voltage", bus_names(net, rows), flow.vm[..., rows], lower[rows], upper[rows])


def slack_power(flow: Flow) -> Limit:
    """Active power of each unit that takes the balance."""
    net, units = flow.network, flow.network.generators
    bounded = np.isfinite(units.pmin) | np.isfinite(units.pmax)
    rows = np.flatnonzero(find_roles(net).balancing_generators & bounded)
    places, bounds = bus_names(net, net.bus_rows(units.bus[rows])), (units.pmin, units.pmax)
    lower, upper = (bound[rows] for bound in bounds)
    return Limit("slack P", places, flow.pg[..., rows], lower, upper, "MW", net.base_mva)


def generator_reactive_power(flow: Flow) -> Limit:
    """Reactive power at each bus that holds its voltage. Units on one bus pool their ranges."""
    net, units, roles = flow.network, flow.network.generators, find_roles(flow.network)
    live = roles.live_generators
    lower, upper = (
        np.bincount(roles.generator_rows[live], bound[live], len(net.buses))
        for bound in (units.qmin, units.qmax)
    )
    rows = np.flatnonzero((roles.slack | roles.pv) & (np.isfinite(lower) | np.isfinite(upper)))
    places, value = bus_names(net, rows), flow.q[..., rows]
    return Limit("generator Q", places, value, lower[rows], upper[rows], "MVAr", net.base_mva)


def branch_rating(flow: Flow) -> Limit:
    """Apparent power at the more loaded end of each branch that has a rating."""
    net, rating = flow.network, flow.network.branches.rate_a
    rows = _rated_rows(net)
    places, value = branch_names(net, rows), flow.mva[..., rows]
    return Limit("branch MVA", places, value, upper=rating[rows], unit="MVA", base=net.base_mva)


def branch_end_ratings(flow: Flow) -> tuple[Limit, ...]:
    """`branch_rating` for each end apart, which leaves no kink where both ends are full."""
    net, rows = flow.network, _rated_rows(flow.network)
    if not rows.size:
        return ()
    names, rating = branch_names(net, rows), net.branches.rate_a[rows]
    limits = []
    for end, p, q in ("from", flow.pf, flow.qf), ("to", flow.pt, flow.qt):
        mva = jnp.sqrt((p**2 + q**2)[..., rows] + 1e-20)  # differentiable on an idle branch
        places = [f"{name}, {end} end" for name in names]
        limits.append(Limit("branch MVA", places, mva, upper=rating, unit="MVA", base=net.base_mva))
    return tuple(limits)


def _rated_rows(net: Network) -> np.ndarray:
    rating = net.branches.rate_a
    return np.flatnonzero(find_roles(net).usable_branches & (rating > 0) & (rating < np.inf))


def angle_difference(flow: Flow) -> Limit:
    """The angle across each closed branch. As in MATPOWER, ±360° or two zeros mean no limit."""
    net, branches = flow.network, flow.network.branches
    unset = (branches.angmin == 0) & (branches.angmax == 0)
    lower = np.where(unset | (branches.angmin <= -180), -np.inf, branches.angmin)
    upper = np.where(unset | (branches.angmax >= 180), np.inf, branches.angmax)
    closed = find_roles(net).usable_branches & branches.status
    rows = np.flatnonzero(closed & (np.isfinite(lower) | np.isfinite(upper)))
    places, value = branch_names(net, rows), flow.angle_difference[..., rows]
    return Limit("angle difference", places, value, lower[rows], upper[rows], "deg", 180 / np.pi)


def applicable(limits: Iterable[Limit]) -> tuple[Limit, ...]:
    """The limits that have a place to apply to. Under jit the others then cost nothing."""
    return tuple(limit for limit in limits if len(limit.places))


def voltage_bounds(
    net: Network, vmin: ArrayLike | None = None, vmax: ArrayLike | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest voltage allowed at each bus."""
    lower = np.broadcast_to(net.buses.vmin if vmin is None else vmin, len(net.buses))
    upper = np.broadcast_to(net.buses.vmax if vmax is None else vmax, len(net.buses))
    for row in np.flatnonzero(lower > upper):
        raise InputError(
            f"bus {net.buses.number[row]} has crossed voltage limits: "
            f"vmin {lower[row]:g} > vmax {upper[row]:g}"
        )
    return lower, upper


def bus_names(net: Network, rows: np.ndarray) -> list[str]:
    return [f"bus {number}" for number in net.buses.number[rows]]


def branch_names(net: Network, rows: np.ndarray) -> list[str]:
    from_bus, to_bus = net.branches.from_bus, net.branches.to_bus
    return [f"branch {row + 1} ({from_bus[row]}-{to_bus[row]})" for row in rows]
