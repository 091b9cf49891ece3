"""The control block whose controls stand for single entries of the network's tables."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from jax import Array

from jaxgrid.core.arrays import namespace
from jaxgrid.core.errors import InputError, unknown_name
from jaxgrid.core.settings import Changes
from jaxgrid.core.space import Control, Space
from jaxgrid.core.value import Value, static
from jaxgrid.grid import topology_of
from jaxgrid.grid.model import Columns
from jaxgrid.grid.network import Network
from jaxgrid.parts import labels, starts
from jaxgrid.parts.block import Block
from jaxgrid.parts.case import TABLES, Case

NAMING = {
    "pg": ("P", "MW"),
    "qg": ("Q", "MVAr"),
    "vg": ("V", "p.u."),
    "tap": ("T", "p.u."),
    "status": ("Status", ""),
    "shunt": ("Qc", "MVAr"),
    "pd": ("Pd", "MW"),
    "qd": ("Qd", "MVAr"),
}
"""For each argument of `power_flow`, how its controls' names begin, and their unit."""

RANGE_SETTINGS = {
    "set_points": {"lower": "generator_vmin", "upper": "generator_vmax"},
    "taps": {"lower": "taps.min", "upper": "taps.max"},
    "banks": {"lower": "compensators.min", "upper": "compensators.max"},
}

Start = Literal["uniform", "balanced", "case"]


class Entry(NamedTuple):
    """The rows of a column that take a control's value."""

    column: str
    rows: tuple[int, ...]
    subtracted: bool = False
    """The value is taken off the load, or injected beside it, and replaces nothing."""
    mvar_per_mw: float = 0.0
    """If not 0, the unit's `qg` follows its `pg` in this ratio."""
    group: str = ""
    """The key of `RANGE_SETTINGS` that bounds it."""


class Adjustment(NamedTuple):
    control: Control
    entry: Entry

    def but(self, **changes: Any) -> "Adjustment":
        return self._replace(entry=self.entry._replace(**changes))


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

    Args:
        net: What `load_case` returns.
        column: An argument of `power_flow`.
        at: A bus number for `pd`, `qd`, `shunt` and `vg`; a bus number or `(bus, unit)` for `pg`
            and `qg`; and "6-9" or a row of the branch table for `tap` and `status`. Units and rows
            count from 1.
        lower: In the column's own unit. A `status` is 0 or 1, and needs no bounds.
        upper: Likewise.
        step: The control moves in steps of this size from `lower`.
        choices: The only values allowed.
        name: What results call the control.
    """
    if column not in NAMING:
        raise unknown_name("column", column, NAMING)
    rows, label = _locate(net, column, at)
    prefix, unit = NAMING[column]
    name = name or prefix + label
    if column == "status":
        control = Control(name, 0, 1, choices=(0, 1))
    elif choices is not None and len(choices):
        values = tuple(sorted(set(map(float, choices))))
        control = Control(name, values[0], values[-1], unit, choices=values)
    elif lower is None or upper is None:
        raise InputError(f"{name} needs a lower and an upper bound, or a list of choices")
    else:
        control = Control(name, float(lower), float(upper), unit, step=step)
    if column in ("vg", "tap") and control.lower <= 0:
        raise InputError(f"{name} must be positive, but its lower bound is {control.lower:g}")
    return Adjustment(control, Entry(column, tuple(rows)))


def _locate(net: Network, column: str, at: Any) -> tuple[list[int], str]:
    """The rows that `at` means, and their label in a control's name."""
    if TABLES[column] == "branches":
        rows = labels.branch_rows(net, at)
        if len(rows) > 1:
            raise InputError(f"{at} has parallel branches: give one row of {[r + 1 for r in rows]}")
        return rows, labels.branch_label(net, rows[0])
    if column in ("pg", "qg"):
        row = labels.unit_row(net, *(at if isinstance(at, tuple) else (at,)))
        return [row], labels.unit_label(net, row)
    if not isinstance(at, Integral):
        raise InputError(f"{column} is varied at a bus number, not at {at!r}")
    bus = int(at)
    return labels.unit_rows(net, bus) if column == "vg" else net.bus_rows([bus]).tolist(), str(bus)


class Entries(Block, Value):
    """All of a problem's adjustments, as one block: one gather then writes each column."""

    is_gradual: ClassVar[bool] = True
    entries: tuple[Entry, ...] = static()
    start: Start = static()
    space: Space
    centre: Any = None
    """The controls around which a search begins."""

    @staticmethod
    def of(net: Network, adjustments: Sequence[Adjustment], start: Start) -> "Entries":
        _check_controllable(net, adjustments)
        controls, entries = zip(*adjustments, strict=True)
        return Entries(entries=entries, start=start, space=Space(controls))

    def write(self, values: Array, columns: Columns) -> dict[str, Any]:
        written = {}
        for name, (rows, source, factor, kept) in self._targets.items():
            column = getattr(columns, name)
            own, new = np.ones(column.shape[-1]), np.zeros(column.shape[-1])
            sources = new.astype(int)
            own[rows], new[rows], sources[rows] = kept, factor, source
            written[name] = own * column + new * values[sources]
        return written

    def rows_of(self, column: str) -> list[int]:
        return [row for entry in self.entries if entry.column == column for row in entry.rows]

    def sample(self, key: Array, count: int) -> Array:
        if self.start == "uniform":
            return super().sample(key, count)
        return starts.scatter(key, count, self.space, self.centre, self._all("column"))

    def changed(self, changes: Changes) -> Self:
        space = self.space
        for group, names in RANGE_SETTINGS.items():
            if (members := self._all("group") == group).any():
                ends = {end: changes.take(name, None, ()) for end, name in names.items()}
                space = space.with_ranges(members, **ends)
        return self.replace(space=space)

    def prepared(self, case: Case) -> Self:
        xp, columns, stored = namespace(case, self.space), self._all("column"), case.columns
        rows, centre = np.array([entry.rows[0] for entry in self.entries]), np.zeros(len(columns))
        for name in np.unique(columns):
            replaced = (columns == name) & ~self._all("subtracted")
            centre = xp.where(replaced, getattr(stored, name)[rows * (columns == name)], centre)
        centre = xp.where((columns == "tap") & (centre == 0), 1, centre)
        if self.start == "balanced":
            centre = starts.balanced(case, self.space, centre, columns, rows)
        return self.replace(centre=centre)

    @cached_property
    def _targets(self) -> dict[str, list[np.ndarray]]:
        """By column: each row, its control, the factor on that, and whether the entry stays."""
        targets: dict[str, list[tuple[int, int, float, bool]]] = {}
        for source, entry in enumerate(self.entries):
            for column, factor in _factors(entry).items():
                new = [(row, source, factor, entry.subtracted) for row in entry.rows]
                targets.setdefault(column, []).extend(new)
        return {name: list(map(np.array, zip(*t, strict=True))) for name, t in targets.items()}

    def _all(self, name: str) -> np.ndarray:
        return np.array([getattr(entry, name) for entry in self.entries])


def _factors(entry: Entry) -> dict[str, float]:
    following = {"qg": entry.mvar_per_mw} if entry.mvar_per_mw else {}
    is_off_the_load = entry.subtracted and entry.column != "q_injected"
    return {entry.column: -1.0 if is_off_the_load else 1.0, **following}


def _check_controllable(net: Network, adjustments: Sequence[Adjustment]) -> None:
    """Refuse a control that another one, or the power flow, would overrule."""
    topology = topology_of(net)
    obeyed = {
        "pg": (~topology.balancing_generators, "that unit takes the balance"),
        "qg": (~topology.regulating_generators, "that bus holds its voltage, so vary vg"),
        "vg": (topology.regulating_generators, "that is a load bus, so vary qg"),
    }
    owners: dict[tuple[str, int], Control] = {}
    for control, entry in adjustments:
        for place in product(_factors(entry), entry.rows):
            if place in owners and owners[place].name != control.name:
                raise InputError(f"{owners[place].name} and {control.name} set the same quantity")
            owners[place] = control
        if entry.column in obeyed:
            free, reason = obeyed[entry.column]
            if not topology.live_generators[list(entry.rows)].any():
                raise InputError(f"{control.name} cannot be a control: that unit is out of service")
            if not free[list(entry.rows)].any():
                raise InputError(f"{control.name} cannot be a control: {reason}")
