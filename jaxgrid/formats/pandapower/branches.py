"""Branches in the converter's order: lines, transformers, then the rest."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from jaxgrid.errors import InputError
from jaxgrid.formats.pypower import COLUMNS
from jaxgrid.grid.network import Branches, BusType, Network

_SWITCH_REACTANCE = 1e-6  # p.u.; a fused bus draws no current, so its voltage is exact


def rows_of(net: Any, table: str) -> np.ndarray:
    return np.arange(*net._pd2ppc_lookups["branch"].get(table, (0, 0)))


def convert_branches(
    net: Any, numbers: np.ndarray, fused: np.ndarray
) -> tuple[Branches, np.ndarray]:
    """The branches, and per bus of the converter the MW + j MVAr of open-ended ones.

    A branch that is open at one end still draws its charging current. The converter ends it at
    an extra bus; here it is an open branch, which a study may close, and a shunt.
    """
    from pandapower.pypower import idx_brch

    matrix = net._ppc["branch"].real
    columns = dict(zip(COLUMNS["branch"], matrix.T.copy(), strict=False))
    columns["g"] = matrix[:, idx_brch.BR_G]
    ends = matrix[:, :2].astype(int).T
    is_loose = numbers[ends] < 0
    energised = (columns["status"] > 0) & (net._ppc["bus"][ends, 1] != BusType.ISOLATED).all(axis=0)
    asymmetric = matrix[:, [idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]]
    for table in ("trafo", "trafo3w"):
        if (asymmetric[rows_of(net, table)].any(axis=1) & energised[rows_of(net, table)]).any():
            raise InputError(f"pandapower {table}: leakage ratios other than 0.5 are not modelled")

    shunts = np.zeros(len(numbers), complex)
    for near, far in (0, 1), (1, 0):
        rows = np.flatnonzero(energised & is_loose[far] & ~is_loose[near])
        half = (columns["g"][rows] + 1j * columns["b"][rows]) / 2
        through = half / (1 + half * (columns["r"][rows] + 1j * columns["x"][rows]))
        tap = np.where(near == 0, columns["tap"][rows], 1)
        np.add.at(shunts, ends[near, rows], (half + through) / tap**2 * net.sn_mva)

    own_ends = _own_ends(net, numbers, ends)
    columns["from_bus"], columns["to_bus"] = own_ends
    columns["status"] = (columns["status"] > 0) & ~is_loose.any(axis=0)
    columns["rate_a"] = _ratings(net, columns["rate_a"])
    columns["rate_b"] = columns["rate_c"] = np.zeros(len(matrix))
    for table in ("line", "impedance", "xward", "switch"):
        columns["tap"][rows_of(net, table)] = 0

    links: dict[str, Any] = dict.fromkeys(columns, 0) | {"x": _SWITCH_REACTANCE, "status": 1}
    links |= {"angmin": -360, "angmax": 360, "to_bus": fused}
    links["from_bus"] = numbers[net._pd2ppc_lookups["bus"][fused]]
    joined = {key: np.append(columns[key], np.full(len(fused), links[key])) for key in columns}
    return Branches(**joined), shunts


def _own_ends(net: Any, numbers: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Bus numbers of both ends, with each loose end back at its own bus."""
    own = numbers[ends]
    lookup = net._pd2ppc_lookups["bus"]
    for table, sides in ("line", ["from_bus", "to_bus"]), ("trafo", ["hv_bus", "lv_bus"]):
        buses = net[table][sides].to_numpy(int).T
        standing_in = numbers[lookup[buses]]
        is_bypassed = standing_in[0] == standing_in[1]  # by closed switches
        own[:, rows_of(net, table)] = np.where(is_bypassed, buses, standing_in)
    if len(net.trafo3w):
        high, medium, low = np.split(rows_of(net, "trafo3w"), 3)
        for end, rows, side in (0, high, "hv_bus"), (1, medium, "mv_bus"), (1, low, "lv_bus"):
            own[end, rows] = numbers[lookup[net.trafo3w[side].to_numpy(int)]]
    return own


def _ratings(net: Any, converted: np.ndarray) -> np.ndarray:
    """As in pandapower's OPF, only `max_loading_percent` sets a limit."""
    ratings = np.zeros(len(converted))
    for table in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" in net[table]:
            ratings[rows_of(net, table)] = np.nan_to_num(converted[rows_of(net, table)])
    return ratings


def start_angles(net: Network) -> np.ndarray:
    """A DC power flow: from a flat start, Newton's method fails behind a 150° transformer."""
    buses, branches, count = net.buses, net.branches, len(net.buses)
    live = buses.type != BusType.ISOLATED
    start, end = net.bus_rows(branches.from_bus), net.bus_rows(branches.to_bus)
    closed = np.flatnonzero(branches.status & live[start] & live[end])
    weight = 1 / np.hypot(branches.r, branches.x)[closed]
    places = np.tile(np.arange(len(closed)), 2), np.append(start[closed], end[closed])
    incidence = coo_array((np.repeat([1.0, -1.0], len(closed)), places), (len(closed), count))
    laplacian = (incidence.T @ (incidence * weight[:, None])).tocsr()

    generation = np.bincount(net.bus_rows(net.generators.bus), net.generators.pg, count)
    injection = np.degrees((generation - buses.pd - buses.gs) / net.base_mva)
    injection += incidence.T @ (weight * branches.shift[closed])
    angles = np.where(buses.type == BusType.SLACK, buses.va, 0)
    free = np.flatnonzero(live & (buses.type != BusType.SLACK))
    if free.size:
        angles[free] = spsolve(laplacian[free][:, free], (injection - laplacian @ angles)[free])
    return angles
