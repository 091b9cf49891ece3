"""Gathering a feeder's tables of lines and loads from its files and sheets."""

import re
from pathlib import Path

from jaxgrid.errors import InputError, warn
from jaxgrid.formats.feeder.columns import vocabulary
from jaxgrid.formats.options import TableOptions
from jaxgrid.formats.tables import InputTable, find_tables, read_sheets
from jaxgrid.formats.tables.sheets import has_figures

LOAD_COLUMNS = ("p", "q", "s")
_LINE_COLUMNS = ("from", "to", "r", "x")
_LINE_WORD = re.compile(r"branch(es)?|lines?", re.IGNORECASE)
_TIES = re.compile(r"(?<![a-z])tie(s|lines?)?(?![a-z])", re.IGNORECASE)


def gather(path: Path, options: TableOptions) -> tuple[list[InputTable], list[InputTable]]:
    """The tables of lines, and the tables of loads by bus."""
    tables = _tables(path, options.sheet, [options.columns, options.load_columns], options)
    lines = [table for table in tables if "from" in table or "to" in table or "r" in table]
    lines.sort(key=lambda table: bool(_TIES.search(table.sheet.name)))
    missing = [name for name in _LINE_COLUMNS if not lines or any(name not in t for t in lines)]
    if missing:
        raise InputError(
            f"{path} has no header with {', '.join(missing)} above rows of numbers; add one, or "
            "name the columns as in --columns from,to,r_ohm,x_ohm,p_kw,q_kvar (_ skips one)"
        )
    _refuse_alternatives([table for table in lines if not holds_ties(table, lines)], "lines")

    loads = [table for table in tables if "bus" in table and has_loads(table)]
    in_lines = any(map(has_loads, lines))
    if options.loads or not (loads or in_lines):
        other = Path(options.loads) if options.loads else _loads_beside(path)
        found = _tables(other, None, [options.load_columns], options)
        loads += [table for table in found if "bus" in table and has_loads(table)]
        if not found or not loads:
            raise InputError(
                f"{other} has no header with bus, P and Q above rows of numbers; add one, or name "
                "the columns as in --load-columns bus,p_kw,q_kvar (_ skips one)"
            )
    if loads and in_lines and "bus" not in lines[0]:
        raise InputError(f"there are loads in both {lines[0].sheet} and {loads[0].sheet}; keep one")
    _refuse_alternatives(loads, "loads")
    return [t.only(t.filled(*_LINE_COLUMNS)) if "bus" in t else t for t in lines], loads


def has_loads(table: InputTable) -> bool:
    return any(name in table for name in LOAD_COLUMNS)


def holds_ties(table: InputTable, lines: list[InputTable]) -> bool:
    """Whether this is a further table of lines, under a title or on a sheet that says "tie"."""
    titles = [table.sheet.name] if table.sheet is not lines[0].sheet else []
    if table is not lines[0]:
        titles.append(table.caption)
    return any(_TIES.search(title) for title in titles) and "tie" not in table


def _tables(
    path: Path, sheets: str | None, names: list[str | None], options: TableOptions
) -> list[InputTable]:
    """`names` are the column names given for the first sheets."""
    tables: list[InputTable] = []
    in_use = [sheet for sheet in read_sheets(path, sheets) if any(map(has_figures, sheet.rows))]
    if not in_use:
        raise InputError(f"{path} has no rows of numbers")
    unread = []
    for index, sheet in enumerate(in_use):
        given = names[index] if index < len(names) else None
        found = find_tables(sheet, vocabulary(), given, options.decimal)
        tables += found
        if not found:
            unread.append(sheet.name)
    if unread and tables:
        warn(f"{path}: ignored the sheet {', '.join(unread)}, with no header of lines or loads")
    return tables


def _loads_beside(path: Path) -> Path:
    """loads.csv for lines.csv, ieee33_bus.txt for ieee33_branch.txt, and the like."""
    words = ("loads", "load", "buses", "bus") if _LINE_WORD.search(path.stem) else ()
    names = {(_LINE_WORD.sub(word, path.stem) + path.suffix).lower() for word in words}
    found = [other for other in path.parent.iterdir() if other.name.lower() in names]
    if len(found) != 1:
        raise InputError(
            f"{path} has no loads: add columns for P and Q, or name a file of loads with --loads "
            "(--load-columns names the columns of a sheet of loads that has no header)"
        )
    warn(f"{path} has no loads, so they were read from {found[0]}; --loads names that file")
    return found[0]


def _refuse_alternatives(tables: list[InputTable], what: str) -> None:
    places = list(dict.fromkeys(str(table.sheet) for table in tables))
    if len(places) > 1:
        raise InputError(
            f"there are {what} in both {places[0]} and {places[1]}; "
            "keep one, or choose among a workbook's sheets with --sheet"
        )
