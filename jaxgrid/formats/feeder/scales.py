"""A feeder table's figures as per-unit impedances, megawatts and MVA."""

import re
from dataclasses import dataclass

import numpy as np

from jaxgrid.errors import InputError, unknown_name, warn
from jaxgrid.formats.feeder import columns
from jaxgrid.formats.feeder.columns import APPARENT, CURRENTS, IMPEDANCES, PER_LENGTH, PER_UNIT
from jaxgrid.formats.options import TableOptions
from jaxgrid.formats.tables import InputTable
from jaxgrid.formats.tables.headings import squash

_DEFAULT_BASE_MVA = 10.0
_POWERS = {**columns.ACTIVE, **columns.REACTIVE, **APPARENT}
_UNITS = {column.name: column.units for column in columns.COLUMNS}
_EXAMPLES = {"r": "ohm,kW or pu,MW", "p": "ohm,kW or ohm,MW", "length": "km", "rating": "A or MVA"}


@dataclass(frozen=True)
class Scales:
    """The bases, and the units that the user has stated."""

    base_kv: float | None
    stated_mva: float | None
    stated_units: list[str]

    @classmethod
    def of(cls, options: TableOptions, tables: list[InputTable]) -> "Scales":
        units = [squash(unit) for unit in (options.table_units or "").split(",") if unit.strip()]
        known = {unit for choices in _UNITS.values() for unit in choices}
        for unit in set(units) - known:
            raise unknown_name("unit", unit, ["ohm", "ohm/km", "pu", "kW", "MW", "km", "A", "MVA"])
        base_mva = options.base_mva
        if PER_UNIT in units or any(PER_UNIT in table.units.values() for table in tables):
            base_mva = base_mva or _base_in_title("MVA", tables)
        return cls(options.base_kv or _base_in_title("kV", tables), base_mva, units)

    @property
    def base_mva(self) -> float:
        return self.stated_mva or _DEFAULT_BASE_MVA

    def impedance(self, table: InputTable, name: str) -> np.ndarray:
        unit = table.unit(name) or self._unit(table, "r")
        values = table.numbers(name)
        if unit == PER_UNIT:
            self._need_mva(table, name)
            return values
        if unit in PER_LENGTH:
            if "length" not in table:
                raise InputError(f"{table.sheet}: {name} is per length, but no column gives length")
            length = table.numbers("length") * columns.LENGTHS[self._unit(table, "length")]
            table.refuse(length <= 0, "the length must be positive")
            values = values * length
        return values * (IMPEDANCES | PER_LENGTH)[unit] * self.base_mva / self._kv(table) ** 2

    def loads(self, table: InputTable) -> np.ndarray:
        """MW and MVAr, as a complex number per row."""
        if "p" in table and "q" in table:
            return self._power(table, "p") + 1j * self._power(table, "q")
        if "pf" not in table or not ("p" in table or "s" in table):
            raise InputError(
                f"{table.sheet}: the loads need columns for P and Q, or a power factor; "
                "change the header, or name the columns with --columns or --load-columns"
            )
        factor = table.numbers("pf")
        table.refuse((factor <= 0) | (factor > 1), "the power factor must be in (0, 1]")
        active = self._power(table, "p") if "p" in table else self._power(table, "s") * factor
        return active * (1 + 1j * np.tan(np.arccos(factor)))

    def ratings(self, table: InputTable) -> np.ndarray:
        """MVA, with 0 for no limit. A current counts at the base voltage."""
        name = next((name for name in ("rating", "ampacity") if name in table), None)
        if name is None:
            return np.zeros(len(table))
        values = table.numbers(name, default=0.0)
        table.refuse(values < 0, "the rating is negative")
        is_matpowers = re.search(r"rate_?a\b", table.caption, re.IGNORECASE)
        usual = "a" if name == "ampacity" else "mva" if is_matpowers else None
        unit = self._unit(table, name, usual)
        if unit in CURRENTS:
            return values * CURRENTS[unit] * np.sqrt(3) * self._kv(table)
        return values * APPARENT[unit]

    def _power(self, table: InputTable, name: str) -> np.ndarray:
        unit = table.unit(name) or self._unit(table, "s" if name == "s" else "p")
        size = self._need_mva(table, name) if unit == PER_UNIT else _POWERS[unit]
        return table.numbers(name) * size

    def _unit(self, table: InputTable, name: str, usual: str | None = None) -> str:
        stated = [unit for unit in self.stated_units if unit in _UNITS[name]]
        if name == "p" and stated and stated[0] == self.stated_units[0] == PER_UNIT:
            del stated[0]  # in "pu,kW" that one is the impedance's
        unit = table.unit(name) or next(iter(stated), usual)
        if unit is None:
            raise InputError(
                f"{table.sheet}: the header gives no unit for {name.capitalize()}; "
                f"add it there, or state it as in --table-units {_EXAMPLES.get(name, 'kVA')}"
            )
        return unit

    def _kv(self, table: InputTable) -> float:
        if self.base_kv is None:
            raise InputError(
                f"{table.sheet}: give the feeder's line-to-line voltage with --base-kv"
            )
        return self.base_kv

    def _need_mva(self, table: InputTable, name: str) -> float:
        if self.stated_mva is None:
            raise InputError(f"{table.sheet}: {name} is per unit; give its base with --base-mva")
        return self.stated_mva


def _base_in_title(unit: str, tables: list[InputTable]) -> float | None:
    """The one value, like 12.66 kV, that the titles give in this unit."""
    titles = " ".join(table.caption for table in tables)
    number_first = rf"(?<![\w.,])(\d{{1,4}}(?:\.\d+|,\d{{1,2}})?) ?{unit}\b"
    unit_first = rf"base[ _]?{unit}\W{{1,3}}(\d{{1,4}}(?:\.\d+)?)(?![\d,])"
    found = re.findall(f"{number_first}|{unit_first}", titles, re.IGNORECASE)
    values = {float("".join(groups).replace(",", ".")) for groups in found} - {0}
    if len(values) != 1:
        return None
    base, option = values.pop(), f"--base-{unit.lower()}"
    warn(f"{tables[0].sheet}: took the base {base:g} {unit} from the title; see {option}")
    return base
