"""A file as rows of cells, before anything is known of their meaning."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from jaxgrid.errors import InputError, unknown_name
from jaxgrid.formats.limits import (
    MAX_FILE_BYTES,
    MAX_TABLE_CELLS,
    MAX_TABLE_COLUMNS,
    MAX_TABLE_ROWS,
)
from jaxgrid.formats.tables.numerals import Cell, is_number
from jaxgrid.formats.text import decode, read_bytes

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # a tie goes to the earlier one
_WORKBOOK_ROWS, _WORKBOOK_COLUMNS = 2**20, 2**14  # an export may hold this many empty ones
_WORD = re.compile(r"\w")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u200b": None, "\u200e": None, "\u200f": None})


class Row(NamedTuple):
    line: int
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str
    """Empty for a text file."""
    rows: list[Row]
    """Without the empty ones."""
    delimiter: str = ""
    code_page_is_guess: bool = False

    def __str__(self) -> str:
        return f"{self.path}, sheet {self.name!r}" if self.name else str(self.path)

    def where(self, row: Row) -> str:
        return f"{self}, {'row' if self.name else 'line'} {row.line}"


def has_figures(row: Row) -> bool:
    return sum(map(is_number, row.cells)) >= 2


def read_sheets(path: Path, names: str | None = None) -> list[Sheet]:
    """The sheets of a workbook (those in `names`, if given), or a text file as one sheet."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{path} is not a plain .xlsx workbook: save it as .xlsx or .csv")
    if not data.startswith(b"PK\x03\x04"):
        return [_text_sheet(path, data)]
    sheets = {sheet.name.lower(): sheet for sheet in _workbook_sheets(path, data)}
    if names is None:
        return list(sheets.values())
    wanted = [names] if names.lower() in sheets else [name.strip() for name in names.split(",")]
    for name in wanted:
        if name.lower() not in sheets:
            raise unknown_name("sheet", name, [sheet.name for sheet in sheets.values()])
    return [sheets[name.lower()] for name in wanted]


def _text_sheet(path: Path, data: bytes) -> Sheet:
    text, is_guess = decode(data, path)
    lines = text.split("\n", _WORKBOOK_ROWS)
    if len(lines) > _WORKBOOK_ROWS or sum(map(bool, map(_WORD.search, lines))) > MAX_TABLE_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_TABLE_ROWS:,} rows")
    if max(map(len, lines)) > 100 * _WORKBOOK_COLUMNS:
        raise InputError(f"{path} has more than the limit of {MAX_TABLE_COLUMNS} columns")
    sample = list(islice((line[:2000] for line in lines if re.search(r"\d", line)), 200))
    delimiter = max(_DELIMITERS, key=lambda mark: _rows_of_numbers(sample, mark))
    try:
        return Sheet(path, "", _tidy(_split(lines, delimiter), path), delimiter, is_guess)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table: {error}") from None


def _rows_of_numbers(lines: list[str], delimiter: str) -> int:
    def fits(line: str) -> bool:
        cells = [_clean(cell) for _, row in _split([line], delimiter) for cell in row]
        others = [str(cell).split() for cell in cells if not is_number(cell)]
        also_spaces = any(len(words) > 1 and all(map(is_number, words)) for words in others)
        return len(cells) - len(others) >= 2 and not (delimiter == "\t" and also_spaces)

    return sum(map(fits, lines))


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            if line.lstrip()[:1].isdigit():  # as pasted from a script, with ; and a comment
                line = re.split(r"[%#]", line, maxsplit=1)[0].rstrip().removesuffix(";")
            words = islice(re.finditer(r'"([^"]*)"|(\S+)', line), MAX_TABLE_COLUMNS + 1)
            yield number, [word[1] or word[2] or "" for word in words]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    for cells in reader:
        if reader.line_num - start > 3:
            raise csv.Error(f"the quotation mark on line {start} is not closed")
        yield start, cells
        start = reader.line_num + 1


def _workbook_sheets(path: Path, data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_FILE_BYTES / 1e6:g} MB"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            return [
                Sheet(path, sheet.title, _tidy(_workbook_rows(sheet, formulas[sheet.title]), path))
                for sheet in results.worksheets
            ]
    except InputError:
        raise
    except Exception as error:  # from the zip, XML or openpyxl layer
        raise InputError(f"{path} is not a readable .xlsx workbook ({error})") from None


def _workbook_rows(results: Any, formulas: Any) -> Iterator[tuple[int, list[Any]]]:
    """A formula that was never computed stays as its text, lest it pass for an empty cell."""
    results.reset_dimensions()  # the stored extent is often wrong
    formulas.reset_dimensions()
    pairs = zip(results.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (cells, typed) in enumerate(islice(pairs, _WORKBOOK_ROWS), 1):
        yield (
            number,
            [
                text if cell.value is None and cell.data_type != "str" else cell.value
                for cell, text in zip(cells, typed, strict=True)
            ],
        )


def _tidy(rows: Iterable[tuple[int, Sequence[Any]]], path: Path) -> list[Row]:
    tidy, count = [], 0
    for line, raw in rows:
        if any(raw[MAX_TABLE_COLUMNS:]):
            raise InputError(f"{path} has more than the limit of {MAX_TABLE_COLUMNS} columns")
        if all(cell in (None, "") for cell in raw):
            continue
        cells = [_clean(cell) for cell in raw[:MAX_TABLE_COLUMNS]]
        if (count := count + len(cells)) > MAX_TABLE_CELLS:
            raise InputError(f"{path} has more than the limit of {MAX_TABLE_CELLS:,} cells")
        if any(cell != "" for cell in cells):
            tidy.append(Row(line, cells))
        if len(tidy) > MAX_TABLE_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_TABLE_ROWS:,} rows")
    return tidy


def _clean(cell: Any) -> Cell:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    return text.strip()
