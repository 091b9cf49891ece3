"""A table's header: which row it is, and which cells stand under it."""

from itertools import pairwise, zip_longest

from jaxgrid.errors import InputError, unknown_name, warn
from jaxgrid.formats.tables.headings import IGNORED, Vocabulary, squash
from jaxgrid.formats.tables.numerals import as_text, is_number
from jaxgrid.formats.tables.sheets import SPACES, Row, Sheet


def find_header(above: list[Row], sheet: Sheet, vocabulary: Vocabulary) -> list[str] | None:
    """The row that names the most columns, or two such rows: names above units, for one."""
    rows = [_headings(row, sheet, vocabulary) for row in above[-20:]]
    stacked = [_stacked(*pair, sheet, vocabulary) for pair in pairwise(rows)]

    def merit(headings: list[str]) -> tuple[int, int]:
        known = [heading for text in headings if (heading := vocabulary.recognise(text))]
        return _known(headings, vocabulary), sum(bool(h.unit and h.column.units) for h in known)

    best = max(rows[::-1] + stacked, key=merit, default=[])
    return best if _known(best, vocabulary) >= max(2, sum(map(bool, best)) / 4) else None


def _headings(row: Row, sheet: Sheet, vocabulary: Vocabulary) -> list[str]:
    texts = [as_text(cell) for cell in row.cells]
    return vocabulary.regroup(texts) if sheet.delimiter == SPACES else texts


def _stacked(top: list[str], bottom: list[str], sheet: Sheet, vocabulary: Vocabulary) -> list[str]:
    if sheet.delimiter == SPACES:
        bottom = [""] * (len(top) - len(bottom)) + bottom  # bus numbers, on the left, have no unit
    if any(map(is_number, top + bottom)):
        return []
    headings = []
    for upper, lower in zip_longest(top, bottom, fillvalue=""):
        choices = [f"{upper} {lower}".strip(), lower, f"{upper} ({lower})"]
        headings.append(next(filter(vocabulary.recognise, choices), choices[0]))
    return headings


def _known(headings: list[str], vocabulary: Vocabulary) -> int:
    return len({found.column.name for text in headings if (found := vocabulary.recognise(text))})


def given_header(names: str, vocabulary: Vocabulary) -> list[str]:
    header = [name.strip() for name in names.split(",")]
    for name in header:
        if squash(name) and not vocabulary.recognise(name):
            raise unknown_name("column", name, [column.name for column in vocabulary.columns])
    return [name or IGNORED for name in header]


def aligned(
    header: list[str], rows: list[Row], sheet: Sheet, exact: bool
) -> tuple[list[str], list[Row]]:
    """Check that the cells stand under their headings."""
    if sheet.delimiter == "\t":  # runs of tabs may only line the columns up
        packed = [Row(row.line, [cell for cell in row.cells if cell != ""]) for row in rows]
        if {len(row.cells) for row in packed} == {sum(map(bool, header))}:
            return list(filter(None, header)), packed
    if sheet.delimiter == SPACES and header[0] == "#" and len(rows[0].cells) < len(header):
        header = header[1:]  # a comment mark, not the heading of a running number
    if exact:  # the given names start at the first column in use
        margin = min(next(i for i, cell in enumerate(row.cells) if cell != "") for row in rows)
        header = [""] * margin + header
    named = max(position for position, text in enumerate(header, 1) if text)
    # Spaces cannot show an empty cell, and given names were not written with the data in view.
    widest = max(len(row.cells) for row in rows) if exact or sheet.delimiter == SPACES else named
    for row in rows:
        if any(map(is_number, row.cells[len(header) :])) or widest < named:
            raise InputError(
                f"{sheet.where(row)} has {len(row.cells)} cells for {named} column names; "
                "check its separators, or name every column with --columns (_ skips one)"
            )
    return header, rows


def locate(
    header: list[str], rows: list[Row], sheet: Sheet, vocabulary: Vocabulary, report: bool
) -> tuple[dict[str, int], dict[str, str | None]]:
    positions: dict[str, int] = {}
    units, ignored = {}, []
    for position, text in enumerate(header):
        heading = vocabulary.recognise(text) if squash(text) else None
        if heading is None:
            used = any(row.cells[position : position + 1] not in ([], [""]) for row in rows)
            if used and text != IGNORED and (squash(text) or position):
                ignored.append(repr(text) if text else f"number {position + 1}")
            continue
        column, unit = heading
        if column.name == IGNORED:
            continue
        if column.name in positions:
            first = header[positions[column.name]]
            raise InputError(
                f"{sheet}: the columns {first!r} and {text!r} both give {column.name}; "
                "remove one, or name the columns with --columns (_ skips one)"
            )
        if unit and column.units and unit not in column.units:
            known = ", ".join(name.replace("per", "/") for name in column.units)
            raise InputError(
                f"{sheet}: unknown unit in the heading {text!r}; {column.name} can be in {known}. "
                "Change the heading, or name the columns with --columns"
            )
        positions[column.name], units[column.name] = position, unit
    if ignored and report:
        warn(f"{sheet}: ignored the unknown column {', '.join(ignored)}")
    return positions, units
