"""Numbers as they are typed, with a decimal point or comma and perhaps grouped thousands."""

import re
from collections.abc import Iterable

Cell = str | float  # a workbook stores numbers as such


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(cell: Cell) -> dict[str, float]:
    """A cell's value under each decimal mark with which it is a number."""
    if isinstance(cell, float):
        return dict.fromkeys(_PATTERNS, cell)
    if cell.isdecimal():
        return dict.fromkeys(_PATTERNS, float(cell))
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(cell)
    }


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or any(p.fullmatch(cell) for p in _PATTERNS.values())


def decimal_marks(cells: Iterable[dict[str, float]]) -> set[str]:
    """The marks that are proved by cells with only one reading, such as 0,5 but not 1,200."""
    return {mark for cell in cells if len(cell) == 1 for mark in cell}


def as_text(cell: Cell) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else cell
