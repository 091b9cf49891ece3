"""A power network as MATPOWER describes one: tables in the user's numbering, order and units."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from jaxgrid.errors import InputError


class BusType(IntEnum):
    PQ = 1
    PV = 2
    SLACK = 3
    ISOLATED = 4


@dataclass(frozen=True, eq=False)
class Buses:
    number: np.ndarray
    type: np.ndarray
    pd: np.ndarray  # MW
    qd: np.ndarray  # MVAr
    gs: np.ndarray  # MW drawn at 1 p.u.
    bs: np.ndarray  # MVAr supplied at 1 p.u.
    area: np.ndarray
    vm: np.ndarray  # p.u.
    va: np.ndarray  # degrees
    base_kv: np.ndarray
    zone: np.ndarray
    vmax: np.ndarray  # p.u.
    vmin: np.ndarray  # p.u.

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Generators:
    bus: np.ndarray  # bus numbers
    pg: np.ndarray  # MW
    qg: np.ndarray  # MVAr
    qmax: np.ndarray  # MVAr
    qmin: np.ndarray  # MVAr
    vg: np.ndarray  # p.u.
    mbase: np.ndarray  # MVA
    status: np.ndarray  # bool
    pmax: np.ndarray  # MW
    pmin: np.ndarray  # MW

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Branches:
    from_bus: np.ndarray  # bus numbers
    to_bus: np.ndarray
    r: np.ndarray  # p.u.
    x: np.ndarray  # p.u.
    b: np.ndarray  # total charging, p.u.
    rate_a: np.ndarray  # MVA; 0 means no limit
    rate_b: np.ndarray
    rate_c: np.ndarray
    tap: np.ndarray  # ratio at the from end; 0 marks a line and acts as 1
    shift: np.ndarray  # degrees
    status: np.ndarray  # bool
    angmin: np.ndarray  # degrees
    angmax: np.ndarray  # degrees
    g: np.ndarray  # total shunt conductance (iron loss), p.u., split like b; 0 in MATPOWER files

    def __len__(self) -> int:
        return len(self.from_bus)


@dataclass(frozen=True, eq=False)
class Network:
    """Immutable. `dataclasses.replace` makes a changed copy."""

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    gencost: np.ndarray | None = None
    """MATPOWER's cost table: a row per generator, then optionally as many again for MVAr."""

    @cached_property
    def _rows_by_number(self) -> np.ndarray:
        return np.argsort(self.buses.number)

    def bus_rows(self, numbers: ArrayLike) -> np.ndarray:
        """The rows of the bus table that hold these bus numbers."""
        numbers, order = np.asarray(numbers), self._rows_by_number
        rows = order[np.searchsorted(self.buses.number, numbers, sorter=order) % len(order)]
        missing = self.buses.number[rows] != numbers
        if missing.any():
            raise InputError(f"{self.name} has no bus {numbers[missing][0]}")
        return rows
