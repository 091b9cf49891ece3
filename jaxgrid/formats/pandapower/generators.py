"""Generators in the converter's order: external grids, gens, then extended wards."""

from typing import Any

import numpy as np

from jaxgrid.errors import warn
from jaxgrid.formats.pypower import COLUMNS
from jaxgrid.grid.network import Generators

_LIMITS = {"pmin": "min_p_mw", "pmax": "max_p_mw", "qmin": "min_q_mvar", "qmax": "max_q_mvar"}
_PIECEWISE, _POLYNOMIAL = 1, 2


def elements(net: Any) -> list[tuple[str, int]]:
    """The table and index behind each generator row."""
    return [
        (table, index)
        for table in net._gen_order
        for index in net[table].index[net._is_elements[table]]
    ]


def convert_generators(net: Any, numbers: np.ndarray) -> Generators:
    columns = dict(zip(COLUMNS["gen"], net._ppc["gen"].T.copy(), strict=False))
    columns["bus"] = numbers[columns["bus"].astype(int)]
    columns["mbase"] = np.nan_to_num(columns["mbase"], nan=net.sn_mva)
    for table, (first, last) in net._gen_order.items():
        units, rows = net[table][net._is_elements[table]], slice(first, last)
        for limit, column in _LIMITS.items():
            given = units.reindex(columns=[column])[column].to_numpy(float)
            unlimited = np.inf if limit.endswith("max") else -np.inf
            columns[limit][rows] = np.where(np.abs(given) < 1e9, given, unlimited)
        fixed = np.full(len(units), table == "xward")
        if table == "gen" and "controllable" in units:
            fixed = units.controllable.eq(False).to_numpy(bool, na_value=False)
        for limit in ("pmin", "pmax"):
            columns[limit][rows] = np.where(fixed, columns["pg"][rows], columns[limit][rows])
    return Generators(**columns)


def convert_costs(net: Any) -> np.ndarray | None:
    """MATPOWER's cost table. As in pandapower, a generator with no cost is free."""
    units = elements(net)
    active: dict[tuple[str, int], list[float]] = {}
    reactive: dict[tuple[str, int], list[float]] = {}
    for cost in net.poly_cost.itertuples():
        unit = cost.et, cost.element
        active[unit] = [
            _POLYNOMIAL,
            0,
            0,
            3,
            cost.cp2_eur_per_mw2,
            cost.cp1_eur_per_mw,
            cost.cp0_eur,
        ]
        coefficients = [cost.cq2_eur_per_mvar2, cost.cq1_eur_per_mvar, cost.cq0_eur]
        if any(coefficients):
            reactive[unit] = [_POLYNOMIAL, 0, 0, 3, *coefficients]
    for cost in net.pwl_cost.itertuples():
        curves = active if cost.power_type == "p" else reactive
        curves[cost.et, cost.element] = _piecewise(cost.points)

    if held := sorted({table for table, _ in active | reactive} - {"ext_grid", "gen"}):
        warn(f"the costs of {' and '.join(held)} elements are ignored: their power stays as it is")
    if not active:
        return None
    blocks = [active, reactive] if reactive else [active]
    rows = [block.get(unit, [_POLYNOMIAL, 0, 0, 1, 0]) for block in blocks for unit in units]
    width = max(map(len, rows))
    return np.array([row + [0] * (width - len(row)) for row in rows], float)


def _piecewise(segments: list[list[float]]) -> list[float]:
    """From segments of (start, end, price) to MATPOWER's points."""
    start, _, price = segments[0]
    points = [start, start * price]
    for start, end, price in segments:
        points += [end, points[-1] + (end - start) * price]
    return [_PIECEWISE, 0, 0, len(points) // 2, *points]
