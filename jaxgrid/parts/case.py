"""A network as a value: its numbers are leaves, and what is left of it is structure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from jaxgrid.core.arrays import is_traced
from jaxgrid.core.settings import Changes
from jaxgrid.core.value import Value, label, static
from jaxgrid.grid import Flow, Voltage, topology_of
from jaxgrid.grid.model import Columns, load_model
from jaxgrid.grid.network import Network
from jaxgrid.grid.solve import Shortcuts, solve_columns
from jaxgrid.grid.start import starting_voltage
from jaxgrid.grid.taps import with_taps
from jaxgrid.parts.scenarios import KILO as KILO
from jaxgrid.parts.scenarios import Scenarios
from jaxgrid.parts.tiles import lanes_for

TABLES = {
    **dict.fromkeys(["pd", "qd", "shunt", "vm", "va", "vmin", "vmax"], "buses"),
    **dict.fromkeys(["p_injected", "q_injected"], "buses"),
    **dict.fromkeys(["pg", "qg", "vg", "pmin", "pmax"], "generators"),
    **dict.fromkeys(["tap", "status", "reactance", "phase_shift", "rate_a"], "branches"),
}
"""The columns that are leaves, by the names that `power_flow` has for them."""

_FIELDS = {"shunt": "bs", "reactance": "x", "phase_shift": "shift"}
_SELDOM_CHANGED = ("status", "reactance", "phase_shift")


def column_of(net: Network, name: str) -> np.ndarray:
    return getattr(getattr(net, TABLES[name]), _FIELDS.get(name, name))


def with_columns(net: Network, **columns: Any) -> Network:
    """The network with whole columns replaced."""
    tables = {table: getattr(net, table) for table in TABLES.values()}
    tap = columns.pop("tap", None)
    for table in tables:
        own = {_FIELDS.get(name, name): c for name, c in columns.items() if TABLES[name] == table}
        tables[table] = replace(tables[table], **own)
    if tap is not None:  # last, as a tap at the to end scales the reactance
        tables["branches"] = with_taps(tables["branches"], np.asarray(tap))
    return replace(net, **tables)


def has_load_model(net: Network) -> bool:
    return load_model(net, Columns.of(net)) is not None


class Case(Value):
    skeleton: Network = static()
    """The network that is solved. Take a column of `TABLES` from `numbers`, never from here."""
    numbers: dict[str, Any]
    """Those that are seldom changed are absent until they are given, as a flow then costs more."""
    gencost: Any
    starts: tuple[Voltage, ...]
    """For the branches as they stand, and for flows that may close ties."""
    scenarios: Scenarios | None
    lanes: int | None = static(default=None)
    """The most scenarios to solve at once. None for a user's code, which is given them all."""
    is_itemised: bool = static(default=False)
    """Whether scenarios that are solved in tiles keep every limited value, or only the worst."""
    given: Network | None = label(default=None)
    """The user's network, whose bus types and costs a study may have replaced."""

    @staticmethod
    def of(
        net: Network, given: Network, scenarios: Scenarios | None, whole: bool, dispatched: bool
    ) -> "Case":
        """A `whole` skeleton keeps its numbers, for a user's function to read from a flow."""
        return Case(
            skeleton=net if whole else _skeleton(net),
            numbers={name: column_of(net, name) for name in TABLES if name not in _SELDOM_CHANGED},
            gencost=net.gencost,
            starts=tuple(starting_voltage(net, ties, dispatched) for ties in (False, True)),
            scenarios=scenarios,
            lanes=None if whole else lanes_for(len(net.buses)),
            given=given,
        )

    @property
    def columns(self) -> Columns:
        own = {name: column_of(self.skeleton, name) for name in _SELDOM_CHANGED} | self.numbers
        return Columns(*(own[name] for name in Columns._fields))

    def network(self, **columns: Any) -> Network:
        return replace(with_columns(self.skeleton, **self.numbers | columns), gencost=self.gencost)

    def in_scenarios(self) -> dict[str, Any]:
        """The columns that the scenarios change, with their axis first."""
        return self.scenarios.write(self.columns) if self.scenarios else {}

    def flow(
        self,
        columns: Mapping[str, Any],
        start: Voltage | None = None,
        shortcuts: Shortcuts | None = None,
    ) -> Flow:
        arguments = Columns(*map({**self.numbers, **columns}.get, Columns._fields))
        start = start or self.start(columns)
        return solve_columns(self.skeleton, arguments, start, shortcuts=shortcuts)

    def start(self, columns: Mapping[str, Any]) -> Voltage:
        return self.starts["status" in columns or "status" in self.numbers]

    def changed(self, changes: Changes) -> Self:
        taken = {name: changes.take(name, own) for name, own in self.columns._asdict().items()}
        new = {name: column for name, column in taken.items() if name in changes.given}
        given = self.given
        if given and new:
            given = None if is_traced(new) else with_columns(given, **new)
        scenarios = self.scenarios and self.scenarios.changed(changes)
        return self.replace(numbers=self.numbers | new, scenarios=scenarios, given=given)


def _skeleton(net: Network) -> Network:
    """Of the numbers it keeps what is structure: which limits there are, and held voltages."""
    topology, buses = topology_of(net), net.buses
    solved = topology.pv | topology.pq
    blank: dict[str, Any] = dict.fromkeys(["pd", "qd", "shunt", "pg", "qg", "vmin"], 0.0)
    blank |= {"p_injected": 0.0, "q_injected": 0.0, "vg": 1.0, "vmax": np.inf}
    blank |= {"vm": np.where(solved, 1, buses.vm), "va": np.where(solved, 0, buses.va)}
    for name in ("pmin", "pmax"):
        blank[name] = np.where(np.isfinite(column_of(net, name)), 0, column_of(net, name))
    rating = net.branches.rate_a
    blank["rate_a"] = (rating > 0) & np.isfinite(rating)
    return replace(with_columns(net, **blank), gencost=None)
