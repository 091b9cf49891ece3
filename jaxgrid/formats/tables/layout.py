"""Finding the tables on a sheet: titles, headers, data, notes and totals."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from jaxgrid.errors import InputError, warn
from jaxgrid.formats.options import TableOptions
from jaxgrid.formats.tables.header import aligned, find_header, given_header, locate
from jaxgrid.formats.tables.headings import Column, Vocabulary
from jaxgrid.formats.tables.numerals import as_text, is_number
from jaxgrid.formats.tables.sheets import SPACES, Row, Sheet, has_figures, read_sheets
from jaxgrid.formats.tables.table import InputTable

_COMMENT = re.compile(r"%|//|#(?!N/A|[A-Z/0]+[!?]|##)")
_TOTAL = re.compile(r"(grand )?(totals?|sum)\b[^\d]*", re.IGNORECASE)
_RULE = re.compile(r"[-=_:+*]*")


@dataclass
class _Section:
    """A run of data rows, and the rows of text above it."""

    above: list[Row] = field(default_factory=list)
    data: list[Row] = field(default_factory=list)


def read_table(
    path: str | os.PathLike[str], columns: Sequence[Column], options: TableOptions | None = None
) -> InputTable:
    """The one table in a file that has the required `columns`."""
    options = options or TableOptions()
    sheets = read_sheets(Path(path), options.sheet)
    vocabulary = Vocabulary(columns)
    found = [
        t for s in sheets for t in find_tables(s, vocabulary, options.columns, options.decimal)
    ]
    required = [column.name for column in columns if column.required]
    tables = [table for table in found if all(name in table for name in required)]
    if not tables:
        missing = [name for name in required if not found or name not in found[0]]
        raise InputError(
            f"{path} has no header with {' and '.join(missing)} above rows of numbers; "
            "add one, or name the columns with --columns"
        )
    if any((t.sheet, t.positions) != (tables[0].sheet, tables[0].positions) for t in tables):
        raise InputError(f"{path} holds several tables; choose one with --sheet, or keep only one")
    rows = [row for table in tables for row in table.rows]
    return replace(tables[0], rows=rows)


def find_tables(
    sheet: Sheet, vocabulary: Vocabulary, names: str | None, decimal: str | None
) -> list[InputTable]:
    """A table for each run of data rows under a header. `names` stands in for the header."""
    given = given_header(names, vocabulary) if names else None
    tables: list[InputTable] = []
    header, stray = given, None
    for section in _sections(sheet, vocabulary):
        own = find_header(section.above, sheet, vocabulary)
        is_new = not tables or bool(own and not given)
        header = given or own or header
        if header is None:
            stray = stray or next(filter(has_figures, section.data), None)
            continue
        header, rows = aligned(header, section.data, sheet, exact=bool(given))
        positions, units = locate(header, rows, sheet, vocabulary, report=is_new)
        caption = " ".join(as_text(cell) for row in section.above for cell in row.cells)
        tables.append(InputTable(sheet, caption, positions, units, rows, decimal))
    if stray and tables:
        warn(f"{sheet.where(stray)}: ignored the numbers above the header")
    return tables


def _sections(sheet: Sheet, vocabulary: Vocabulary) -> Iterator[_Section]:
    has_comments = not all(map(_is_comment, filter(has_figures, sheet.rows)))  # else rows #1, #2...
    section = _Section()
    for row in sheet.rows:
        filled = [as_text(cell) for cell in row.cells if cell != ""]
        if _TOTAL.fullmatch(filled[0]) or all(map(_RULE.fullmatch, filled)):
            continue
        is_text = (has_comments and _is_comment(row)) or _is_text(row, section, sheet, vocabulary)
        if is_text and section.data:
            yield section
            section = _Section()
        (section.above if is_text else section.data).append(row)
    if section.data:
        yield section


def _is_text(row: Row, section: _Section, sheet: Sheet, vocabulary: Vocabulary) -> bool:
    """Under a header, a doubtful row counts as data: better refused than silently dropped."""
    filled = [cell for cell in row.cells if cell != ""]
    numbers = sum(map(is_number, filled))
    words = len(filled) - numbers
    if numbers >= 3 or (numbers == 2 and words <= 1):
        return False
    if not section.data and not find_header(section.above[-3:], sheet, vocabulary):
        return True
    if as_text(filled[0])[0].isdigit():
        return False
    if len(filled) == 1 or sheet.delimiter == SPACES or (numbers == 0 and not section.data):
        return True
    return bool(find_header([row], sheet, vocabulary))


def _is_comment(row: Row) -> bool:
    return bool(_COMMENT.match(as_text(row.cells[0])))
