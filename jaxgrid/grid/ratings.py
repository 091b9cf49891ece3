"""What a branch's rating limits, apparent power or current, and how full the branch is."""

from typing import Any

import numpy as np

from jaxgrid.core.arrays import namespace
from jaxgrid.grid.flow import Flow, squared_powers
from jaxgrid.grid.network import Network


def is_rated(net: Network) -> np.ndarray:
    return (net.branches.rate_a > 0) & np.isfinite(net.branches.rate_a)


def end_ratings(net: Network) -> tuple[np.ndarray, np.ndarray]:
    """The rating of each branch at its from end and at its to end, in MVA at 1 p.u."""
    return net.branches.rate_a, net.branches.rate_a * net.branches.to_end_factor


def end_loads(flow: Flow, rows: np.ndarray) -> list[Any]:
    """What `end_ratings` limit on these branches: MVA, or a current as its MVA at 1 p.u."""
    xp, net, branches = namespace(flow), flow.network, flow.network.branches
    loads = []
    for bus, square in zip((branches.from_bus, branches.to_bus), squared_powers(flow), strict=True):
        load = net.base_mva * xp.sqrt(square[..., rows] + 1e-24)  # differentiable on an idle branch
        if (is_current := branches.limits_current[rows]).any():
            load = load / xp.where(is_current, flow.vm[..., net.bus_rows(bus[rows])], 1)
        loads.append(load)
    return loads


def loading_percent(flow: Flow) -> Any:
    """Per branch, the load at its fuller end as a share of the rating; NaN if it has none."""
    net, rated = flow.network, is_rated(flow.network)
    ends = zip(end_loads(flow, np.arange(len(net.branches))), end_ratings(net), strict=True)
    at_from, at_to = (100 * load / np.where(rated, rating, np.nan) for load, rating in ends)
    return namespace(flow).maximum(at_from, at_to)
