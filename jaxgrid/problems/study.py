"""Studies: a kind, a case and settings, from a TOML file, a bundled name or a dictionary."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import PositiveFloat, field_validator

import jaxgrid_cases
from jaxgrid.errors import InputError, unknown_name
from jaxgrid.formats import TableOptions, read_text
from jaxgrid.problems.base import Problem
from jaxgrid.problems.kinds import KINDS
from jaxgrid.problems.settings import Place, SettingError, Settings, refuse_unknown_keys

FORMAT = 1
"""The newest study format. A file that names none is of format 1."""

BUNDLED = Path(jaxgrid_cases.__file__).parent / "studies"


class Header(Settings):
    """The keys that every kind of study has."""

    kind: str
    case: str | None = None
    name: str | None = None
    description: str = ""
    table: TableOptions = TableOptions()
    base_kv: PositiveFloat | None = None
    """Short for `table.base_kv`."""
    format: int = 1

    @field_validator("table", mode="before")
    @classmethod
    def _known_options(cls, table: Any) -> Any:
        return refuse_unknown_keys(table, TableOptions.model_fields)


class _Source(NamedTuple):
    table: Mapping[str, Any]
    path: Path | None = None
    text: str = ""


def bundled_studies() -> dict[str, str]:
    """The name and description of each study that comes with jaxgrid."""
    files = sorted(BUNDLED.glob("*.toml"))
    return {path.stem: _read(path).table.get("description", "") for path in files}


def load_study(
    study: str | PathLike[str] | Mapping[str, Any],
    *,
    case: Any = None,
    settings: Mapping[str, Any] | None = None,
    table: Mapping[str, Any] | None = None,
) -> Problem:
    """The problem that a bundled name, a TOML file, a bare kind or a dictionary describes.

    `case` replaces the study's case, and `table` holds options of `load_case` for reading it.
    Each of `settings` replaces the study's setting of that name; a dotted name such as
    `objective.vd` reaches into a table. The result's `study` holds every setting, defaults
    included, so `load_study(problem.study)` builds the problem again.
    """
    source, overrides = _find(study), dict(settings or {})
    header, chosen = _settings_of(source, overrides)
    options = header.table.model_dump(exclude_none=True)
    if case is None:
        case = header.case if "case" in overrides else _beside(source.path, header.case)
        if "loads" in options and "table.loads" not in overrides:
            options["loads"] = str(_beside(source.path, options["loads"]))
    else:
        options.pop("loads", None)  # that file belongs to the study's own case
    if header.base_kv is not None:
        options["base_kv"] = header.base_kv
    options |= table or {}

    problem = _build(header.kind, case, options, chosen)
    if header.name or source.path:
        problem.name = header.name or Path(source.path or "").stem
    if options.get("loads"):
        options["loads"] = _reference_to(options["loads"])
    found = {"name": problem.name, "case": _reference_to(case), "table": options}
    problem.study = header.model_dump(exclude={"base_kv"}) | found | chosen.model_dump(mode="json")
    return problem


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` strings as settings. A value is read as TOML, or else taken as text."""
    settings = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"a setting is written KEY=VALUE, not {assignment!r}")
        try:
            settings[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            settings[key] = text
    return settings


def _find(study: str | PathLike[str] | Mapping[str, Any]) -> _Source:
    if isinstance(study, Mapping):
        return _Source(study)
    if not isinstance(study, str | PathLike):
        raise InputError(f"a study is a name, a path or a dictionary, not {type(study).__name__}")
    if study in KINDS:
        return _Source({"kind": study})
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    if isinstance(study, str) and study in bundled:
        return _read(bundled[study])
    path = Path(study)
    if path.suffix.lower() in (".m", ".mat", ".csv", ".xlsx"):
        raise InputError(f"{path} is a case, not a study: name a kind, as in `opf --case {path}`")
    if path.suffix or len(path.parts) > 1 or os.path.isfile(path):  # noqa: PTH113 (never raises)
        return _read(path)
    raise unknown_name("study", str(study), [*KINDS, *bundled])


def _read(path: Path) -> _Source:
    text = read_text(path)
    try:
        return _Source(tomllib.loads(text), path, text)
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply") from None


def _settings_of(source: _Source, overrides: Mapping[str, Any]) -> tuple[Header, Settings]:
    table = source.table
    for key, value in overrides.items():
        table = _with_value(table, key.split("."), value)
    try:
        return _validate(table)
    except SettingError as error:
        overridden = {(key.split(".")[0],) for key in overrides}
        if source.path is None or error.place[:1] in overridden:
            raise
        line = _line_of(error.place, source.text)
        raise InputError(f"{source.path}{f', line {line}' if line else ''}: {error}") from None


def _with_value(table: Any, keys: list[str], value: Any) -> Any:
    """A copy with the value at the dotted key. In a list of tables, each table gets it."""
    if not keys:
        return value
    if isinstance(table, list | tuple):
        return [_with_value(entry, keys, value) for entry in table or [{}]]
    if not isinstance(table, Mapping):
        raise InputError(f"{keys[0]} cannot be set inside {table!r}: give that setting as a whole")
    return {**table, keys[0]: _with_value(table.get(keys[0]) or {}, keys[1:], value)}


def _validate(table: Mapping[str, Any]) -> tuple[Header, Settings]:
    version = table.get("format")
    if isinstance(version, int) and not 1 <= version <= FORMAT:
        message = f"this jaxgrid reads studies up to format {FORMAT}, not format {version}"
        raise SettingError(message, ("format",))
    if "kind" not in table:
        raise SettingError(f"a study needs a `kind` (in lower case), one of {', '.join(KINDS)}")
    header = Header.parse({key: table[key] for key in table if key in Header.model_fields})
    if header.kind not in KINDS:
        raise SettingError(str(unknown_name("kind", header.kind, KINDS)), ("kind",))
    model = KINDS[header.kind].settings
    refuse_unknown_keys(table, [*model.model_fields, *Header.model_fields])
    return header, model.parse({key: table[key] for key in table if key in model.model_fields})


def _build(name: str, case: Any, options: Mapping[str, Any], settings: Settings) -> Problem:
    kind = KINDS[name]
    if kind.read_case is None:
        if case is not None:
            raise InputError(f"a {name} study takes no case")
        return kind.build(**dict(settings))
    if case is None:
        raise InputError(f"the {name} study needs a case: give one with --case")
    return kind.build(kind.read_case(case, **options), **dict(settings))


def _beside(study: Path | None, case: str | None) -> str | Path | None:
    """A case that a study file names is a path from that file's folder, or a bundled name."""
    if study is None or case is None:
        return case
    path = study.parent / os.path.expanduser(case.replace("\\", "/"))  # noqa: PTH111
    return path if path.suffix or os.path.isfile(path) or path.name != case else case  # noqa: PTH113


def _reference_to(case: Any) -> str | None:
    """How to find the case again from any folder; None for one that exists only in memory."""
    if not isinstance(case, str | PathLike):
        return None
    return str(Path(case).resolve() if Path(case).is_file() else case)


def _line_of(place: Place, text: str) -> int | None:
    """The line on which a setting stands, found by following its keys down the file."""
    lines = [line.partition("#")[0] for line in text.splitlines()]
    found: list[int] = []
    for part in place:
        if isinstance(part, str):
            key = re.compile(rf"""(^|[\s\[{{,.])["']?{re.escape(part)}["']?\s*[=\].]""")
            start = found[0] if found else 0
            found = [n for n in range(start, len(lines)) if key.search(lines[n])] or found
        elif found and lines[found[0]].lstrip().startswith("[["):
            found = found[part:] or found
    return found[0] + 1 if found else None
