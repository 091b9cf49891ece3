"""A feeder table's bus numbers and switch states."""

import re

import numpy as np

from jaxgrid.errors import InputError
from jaxgrid.formats.tables import InputTable
from jaxgrid.formats.tables.headings import squash
from jaxgrid.formats.tables.numerals import is_number

_BUS = re.compile(r"(?:(?:bus|node|b|n)[-_ #]*)?(\d{1,15})(?:[.,]0+)?", re.I)
_YES, _NO = {"1", "true", "yes", "y", "x"}, {"0", "false", "no", "n"}
_OPEN = {"open", "opened", "off", "out", "tie", "tieline", "tieswitch", "normallyopen"}
_CLOSED = {"closed", "close", "on", "in", "nc", "normallyclosed", "line", "sectionalizing"}


def bus_numbers(table: InputTable, name: str) -> np.ndarray:
    if all(map(is_number, table.texts(name))):
        values = table.numbers(name)
        whole = (values == values.round()) & (values >= 0) & (values < 1e15)
        table.refuse(~whole, f"{name} is not a bus number: a whole number from 0 up")
        return values.astype(np.int64)
    numbers = []
    for row, text in enumerate(table.texts(name)):
        if not (match := _BUS.fullmatch(text)):
            found = f"{text!r:.40}" if text else "empty"
            raise InputError(f"{table.where(row)}: {name} is {found}, not a bus number")
        numbers.append(int(match[1]))
    return np.array(numbers, dtype=np.int64)


def closed_lines(table: InputTable) -> np.ndarray | None:
    """None if the table does not say."""
    if "status" in table:
        return _states(table, "status", closed=_YES, opened=_NO)
    if "tie" in table:
        return _states(table, "tie", closed=_NO, opened=_YES)
    if "type" in table:  # often the kind of cable, so only a word for "open" counts
        is_open = np.isin([squash(text) for text in table.texts("type")], [*_OPEN, "no"])
        return ~is_open if is_open.any() else None
    return None


def _states(table: InputTable, name: str, closed: set[str], opened: set[str]) -> np.ndarray:
    texts = table.texts(name)
    words = [re.sub(r"[.,]0+$|(?<=[a-z])\W", "", text.lower()) for text in texts]
    is_open, is_closed = np.isin(words, [*opened, *_OPEN]), np.isin(words, [*closed, *_CLOSED])
    if name == "tie" or (not is_closed.any() and is_open.any()):  # only the open lines are marked
        is_closed |= ~table.filled(name)
    for row in np.flatnonzero(~is_open & ~is_closed).tolist():
        found = f"{texts[row]!r:.40}" if texts[row] else "empty"
        raise InputError(f"{table.where(row)}: {name} is {found}; write 1 or 0, open or closed")
    return is_closed
