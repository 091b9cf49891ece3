"""Controls that stand for entries of the network's tables, and how values get there."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxgrid.errors import InputError, unknown_name
from jaxgrid.grid.network import Network
from jaxgrid.space import Control


class Column(NamedTuple):
    table: str
    field: str
    prefix: str
    unit: str


COLUMNS = {
    "pg": Column("generators", "pg", "P", "MW"),
    "qg": Column("generators", "qg", "Q", "MVAr"),
    "vg": Column("generators", "vg", "V", "p.u."),
    "tap": Column("branches", "tap", "T", "p.u."),
    "status": Column("branches", "status", "Status", ""),
    "shunt": Column("buses", "bs", "Qc", "MVAr"),
    "pd": Column("buses", "pd", "Pd", "MW"),
    "qd": Column("buses", "qd", "Qd", "MVAr"),
}
"""The arguments of `power_flow` that a control can set."""


@dataclass(frozen=True)
class Adjustment:
    """A control, and the rows of a column that take its value."""

    control: Control
    column: str
    rows: tuple[int, ...]
    subtracted: bool = False
    """The value is taken off the case's entry, instead of replacing it."""


def vary(
    net: Network,
    column: str,
    at: Any,
    lower: float | None = None,
    upper: float | None = None,
    *,
    step: float | None = None,
    choices: Sequence[float] | None = None,
    name: str | None = None,
) -> Adjustment:
    """Make one entry of the network a control, for `custom`.

    `column` is an argument of `power_flow`. `at` is a bus number for `pd`, `qd`, `shunt` and
    `vg`; a bus number or `(bus, unit)` for `pg` and `qg`; and "6-9" or a row of the branch table
    for `tap` and `status`. Units and rows count from 1.
    """
    if column not in COLUMNS:
        raise unknown_name("column", column, COLUMNS)
    table, _, prefix, unit = COLUMNS[column]
    if table == "branches":
        rows = branch_rows(net, at)
        if len(rows) > 1:
            raise InputError(f"{at} has parallel branches: give one row of {[r + 1 for r in rows]}")
        label = branch_label(net, rows[0])
    elif table == "buses":
        rows, label = [int(net.bus_rows([at])[0])], str(at)
    elif column == "vg":
        rows, label = unit_rows(net, at), str(at)
    else:
        rows = [unit_row(net, *(at if isinstance(at, tuple) else (at,)))]
        label = unit_label(net, rows[0])
    control = make_control(name or prefix + label, unit, lower, upper, step, choices)
    return Adjustment(control, column, tuple(rows))


def make_control(
    name: str,
    unit: str,
    lower: float | None,
    upper: float | None,
    step: float | None = None,
    choices: Sequence[float] | None = None,
) -> Control:
    if choices is not None and len(choices):
        values = tuple(sorted(set(map(float, choices))))
        return Control(name, values[0], values[-1], unit, choices=values)
    if lower is None or upper is None:
        raise InputError(f"{name} needs a lower and an upper bound, or a list of choices")
    return Control(name, float(lower), float(upper), unit, step=step)


class Placement:
    """Turns a vector of controls into whole columns, with one gather for each."""

    def __init__(self, net: Network, adjustments: Sequence[Adjustment]) -> None:
        self._net, self._adjustments = net, adjustments
        self._tables: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        for position, adjustment in enumerate(adjustments):
            if adjustment.column not in self._tables:
                base = stored_column(net, adjustment.column)
                self._tables[adjustment.column] = (
                    base,
                    np.zeros(len(base)),
                    np.zeros(len(base), int),
                )
            base, sign, source = self._tables[adjustment.column]
            rows = list(adjustment.rows)
            if sign[rows].any():
                first = adjustments[source[rows[0]]].control.name
                raise InputError(f"{first} and {adjustment.control.name} set the same quantity")
            sign[rows], source[rows] = -1 if adjustment.subtracted else 1, position
            base[rows] *= adjustment.subtracted

    def columns(self, values: Any) -> dict[str, Any]:
        """Keyword arguments for `power_flow`."""
        tables = self._tables.items()
        return {name: base + sign * values[..., source] for name, (base, sign, source) in tables}

    def stored_values(self) -> np.ndarray:
        """The controls as the case has them."""
        stored = {name: stored_column(self._net, name) for name in self._tables}
        return np.array(
            [0.0 if a.subtracted else stored[a.column][a.rows[0]] for a in self._adjustments]
        )

    def network(self, values: np.ndarray) -> Network:
        """The case with the controls written into its tables."""
        net = self._net
        for name, column in self.columns(values).items():
            table, field, *_ = COLUMNS[name]
            if name == "tap":  # a line keeps its mark, the zero
                column = np.where(self._tables[name][1] != 0, column, net.branches.tap)
            net = replace(net, **{table: replace(getattr(net, table), **{field: column})})
        return net


def stored_column(net: Network, name: str) -> np.ndarray:
    table, field, *_ = COLUMNS[name]
    column = np.array(getattr(getattr(net, table), field), float)
    return np.where(column == 0, 1.0, column) if name == "tap" else column


def unit_rows(net: Network, bus: int) -> list[int]:
    rows = np.flatnonzero(net.generators.bus == bus).tolist()
    if not rows:
        raise InputError(f"{net.name} has no generator at bus {bus}")
    return rows


def unit_row(net: Network, bus: int, unit: int = 1) -> int:
    rows = unit_rows(net, bus)
    if not 1 <= unit <= len(rows):
        raise InputError(f"{net.name} has no unit {unit} at bus {bus}, which has {len(rows)}")
    return rows[unit - 1]


def branch_rows(net: Network, branch: int | str) -> list[int]:
    """The row with this number, or the rows between the buses of a name like "6-9"."""
    match = re.fullmatch(r"\s*(\d{1,15})\s*(?:[-–]\s*(\d{1,15})\s*)?", str(branch))
    if match is None:
        raise InputError(f'a branch is written "6-9" or as a row number, not {branch!r}')
    if match[2] is None:
        if not 1 <= int(match[1]) <= len(net.branches):
            raise InputError(f"{net.name} has branch rows 1 to {len(net.branches)}, not {branch}")
        return [int(match[1]) - 1]
    ends = [int(match[1]), int(match[2])]
    joined = np.isin(net.branches.from_bus, ends) & np.isin(net.branches.to_bus, ends)
    if not joined.any():
        raise InputError(f"{net.name} has no branch between buses {ends[0]} and {ends[1]}")
    return np.flatnonzero(joined).tolist()


def unit_label(net: Network, row: int) -> str:
    """ "7" for the first unit at bus 7, "7_2" for the second."""
    bus = net.generators.bus
    return _numbered(str(bus[row]), bus[:row] == bus[row])


def branch_label(net: Network, row: int) -> str:
    """ "6-9" for the first branch from bus 6 to bus 9, "6-9_2" for the second."""
    start, end = net.branches.from_bus, net.branches.to_bus
    return _numbered(
        f"{start[row]}-{end[row]}", (start[:row] == start[row]) & (end[:row] == end[row])
    )


def _numbered(label: str, alike_before: np.ndarray) -> str:
    return f"{label}_{alike_before.sum() + 1}" if alike_before.any() else label
