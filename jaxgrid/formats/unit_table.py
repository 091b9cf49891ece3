"""Unit tables for economic dispatch: a row per unit, or per fuel of a unit."""

import re
from dataclasses import astuple
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import jaxgrid_cases
from jaxgrid.errors import InputError, unknown_name, warn
from jaxgrid.formats.options import table_options
from jaxgrid.formats.tables import Column, InputTable, read_table
from jaxgrid.formats.units import Fuel, Unit

BUNDLED = Path(jaxgrid_cases.__file__).parent / "units"

_NAME = ("name", "no", "id", "gen", "generator", "plant", "unit no", "unit name", "gen no", "i")
_POWER = ("mw", "kw")
_COLUMNS = [
    Column("unit", ("unit", *_NAME), required=False),
    Column("pmin", ("pmin", "min", "min p", "minimum", "pgmin", "pimin", "min output"), _POWER),
    Column("pmax", ("pmax", "max", "max p", "maximum", "pgmax", "pimax", "max output"), _POWER),
    *(Column(letter, (letter, letter + "i"), required=False) for letter in "abcdef"),
    *(Column(greek, (greek,), required=False) for greek in ("alpha", "beta", "gamma")),
    Column("constant", ("constant", "c0", "fixed cost", "no load cost"), required=False),
    Column("linear", ("linear", "c1", "price", "marginal cost"), required=False),
    Column("quadratic", ("quadratic", "c2"), required=False),
    Column("zones", ("zones", "zone", "prohibited zones", "poz"), required=False),
    Column("fuel", ("fuel", "fuel type"), required=False),
]


def read_units(source: str | PathLike[str], **options: Any) -> tuple[Unit, ...]:
    """The units of a table file, or of a bundled table. `options` are those of `load_case`."""
    path = _find(source)
    table = read_table(path, _COLUMNS, table_options(**options))
    if any(table.unit(limit) == "kw" for limit in ("pmin", "pmax")):
        raise InputError(f"{path} gives limits in kW: convert the limits and the costs to MW")
    columns = [table.numbers("pmin"), table.numbers("pmax")]
    columns += [*_polynomial(table, path), *_ripple(table, path)]
    zones = table.texts("zones") if "zones" in table else [""] * len(table)
    units: dict[str, Unit] = {}
    for row, name in enumerate(_names(table)):
        try:
            fuels = [Fuel(*(float(column[row]) for column in columns))]
            prohibited = _zones(zones[row])
            if name in units:
                fuels += units[name].fuels
                prohibited += units[name].zones
            units[name] = Unit(name, tuple(sorted(fuels, key=astuple)), prohibited)
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
    return tuple(units.values())


def _find(source: str | PathLike[str]) -> Path:
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.csv"))}
    if isinstance(source, str) and source in bundled:
        return bundled[source]
    if not Path(source).suffix and not Path(source).exists():
        raise unknown_name("unit table", str(source), bundled)
    return Path(source)


def _names(table: InputTable) -> list[str]:
    """An empty name continues the unit above, as under a merged cell."""
    if "unit" not in table:
        return [str(row + 1) for row in range(len(table))]
    names: list[str] = []
    for row, name in enumerate(table.texts("unit")):
        if not name and not names:
            raise InputError(f"{table.where(row)}: the unit has no name")
        names.append(re.sub(r"^(\d+)[.,]0+$", r"\1", name) or names[-1])
    return names


def _polynomial(table: InputTable, path: Path) -> list[np.ndarray]:
    """The constant, linear and quadratic coefficients, whichever way round the table has them."""
    if "linear" in table:
        optional = [_optional(table, name) for name in ("constant", "quadratic")]
        return [optional[0], table.numbers("linear"), optional[1]]
    names = ("a", "b", "c") if "b" in table else ("alpha", "beta", "gamma")
    if not all(name in table for name in names):
        raise InputError(f"{path} needs cost columns: a, b and c, or constant, linear, quadratic")
    first, linear, last = (table.numbers(name) for name in names)

    def too_steep(quadratic: np.ndarray) -> bool:
        return np.abs(quadratic * table.numbers("pmax")).sum() > 10 * np.abs(linear).sum()

    reverse = f"{names[0]} P² + {names[1]} P + {names[2]}"
    remedy = "name the three columns constant, linear and quadratic"
    if first.any() and not too_steep(first):
        if not too_steep(last) and np.abs(first).max() < 1 and not last.any():
            raise InputError(f"{path} may or may not mean {reverse}: {remedy}")
        if too_steep(last) and np.abs(last).sum() > np.abs(first).sum():
            warn(f"{path}: by their sizes, read the costs as {reverse}; to be sure, {remedy}")
            return [last, linear, first]
    return [first, linear, last]


def _ripple(table: InputTable, path: Path) -> list[np.ndarray]:
    """The valve-point amplitude and frequency, which some authors call d and e."""
    names = "".join(name for name in "def" if name in table)
    if names not in ("", "de", "ef"):
        found = ", ".join(names)
        raise InputError(f"{path}: valve points take two columns, e and f, but it has {found}")
    return [_optional(table, name) for name in names or "ef"]


def _optional(table: InputTable, name: str) -> np.ndarray:
    return table.numbers(name, default=0.0) if name in table else np.zeros(len(table))


def _zones(text: str) -> tuple[tuple[float, float], ...]:
    """Pairs written as `210-240 350-380` or `[210, 240] [350, 380]`."""
    if text.lower() in ("-", "–", "none", "n/a"):
        return ()
    # Where dashes join the pairs, a lone comma between digits is a decimal mark.
    dashed = r"(?<![\d.,])(\d+(?:[.,]\d+)?)\s*(?:[-–]|to)\s*(\d+(?:[.,]\d+)?)(?![.,]?\d)"
    listed = r"(\d+(?:\.\d+)?)(?:\s*(?:[-–,;]|to)\s*|\s+)(\d+(?:\.\d+)?)"
    for pair in (dashed, listed):
        if re.fullmatch(r"([\s\[\]();,/&]|and|MW)*", re.sub(pair, "", text)):
            ends = [[float(end.replace(",", ".")) for end in p] for p in re.findall(pair, text)]
            return tuple((lower, upper) for lower, upper in ends)
    raise InputError(f"cannot read the zones {text!r:.60}: write them as 210-240 350-380")
