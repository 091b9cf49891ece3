"""A table whose columns are known by name."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxgrid.errors import InputError, warn
from jaxgrid.formats.tables.numerals import Cell, as_text, decimal_marks, readings
from jaxgrid.formats.tables.sheets import Row, Sheet

EMPTY = ("", "-", "--", "–", "—")


@dataclass(frozen=True)
class InputTable:
    sheet: Sheet
    caption: str
    """The title above the table and its header."""
    positions: dict[str, int]
    units: dict[str, str | None]
    rows: list[Row]
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def unit(self, name: str) -> str | None:
        return self.units.get(name)

    def where(self, row: int) -> str:
        return self.sheet.where(self.rows[row])

    def refuse(self, wrong: np.ndarray, why: str) -> None:
        """Raise `InputError` at the first row that is `wrong`, if any is."""
        if wrong.any():
            raise InputError(f"{self.where(int(np.argmax(wrong)))}: {why}")

    def texts(self, name: str) -> list[str]:
        texts = [as_text(cell) for cell in self._cells(name)]
        if self.sheet.code_page_is_guess and not all(map(str.isascii, texts)):
            warn(f"{self.sheet} is not Unicode; if its {name} names look wrong, save it as UTF-8")
        return texts

    def filled(self, *names: str) -> np.ndarray:
        """Whether each row has something in any of these columns."""
        columns = [self._cells(name) for name in names if name in self]
        filled = [[cell not in EMPTY for cell in cells] for cells in columns]
        return np.any([[False] * len(self), *filled], axis=0)

    def only(self, keep: np.ndarray) -> "InputTable":
        return replace(self, rows=[self.rows[row] for row in np.flatnonzero(keep)])

    def numbers(self, name: str, default: float | None = None) -> np.ndarray:
        """A column of finite numbers. An empty cell is an error unless there is a `default`."""
        column = [readings(cell) for cell in self._cells(name)]
        marks = {self.decimal} if self.decimal else decimal_marks(column)
        values, grouped = [], []
        for row, (cell, choices) in enumerate(zip(self._cells(name), column, strict=True)):
            if cell in EMPTY and default is not None:
                values.append(default)
                continue
            if self.decimal:
                choices = {mark: choices[mark] for mark in marks & choices.keys()}
            if not choices or not all(map(math.isfinite, choices.values())):
                found = "empty" if cell == "" else f"{cell!r:.40}, not a finite number"
                raise InputError(f"{self.where(row)}: {name} is {found}")
            if len(set(choices.values())) == 1:
                values.append(next(iter(choices.values())))
                continue
            mark = self._decimal_mark(marks or self._marks, str(cell), row)
            values.append(choices[mark])
            if mark not in str(cell):
                grouped.append(row)
        if grouped:
            row = grouped[0]
            warn(
                f"{self.where(row)}: read {name} {self._cells(name)[row]!r} as {values[row]:g}, "
                "going by the other numbers; --decimal states the decimal mark"
            )
        return np.array(values)

    def _decimal_mark(self, proved: set[str], cell: str, row: int) -> str:
        """The mark under which to read a cell like 1,200."""
        if len(proved) == 1:
            return next(iter(proved))
        if not proved and "." in cell and self.sheet.delimiter != ";":
            return "."
        raise InputError(
            f"{self.where(row)}: {cell!r} is ambiguous, as its mark may be decimal or may group "
            "thousands; state the decimal mark with --decimal . or --decimal ,"
        )

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(
            readings(cell) for name in self.positions for cell in self._cells(name)
        )

    def _cells(self, name: str) -> list[Cell]:
        position = self.positions[name]
        return [row.cells[position] if position < len(row.cells) else "" for row in self.rows]
