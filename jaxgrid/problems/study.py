"""Studies: a kind, a case and settings, from a TOML file, a bundled name or a dictionary."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import PositiveFloat

import jaxgrid_cases
from jaxgrid.errors import InputError, unknown_name
from jaxgrid.formats import read_text
from jaxgrid.problems.base import Problem
from jaxgrid.problems.kinds import KINDS
from jaxgrid.problems.settings import Place, SettingError, Settings

FORMAT = 1
"""The newest study format. A file that names none is of format 1."""

BUNDLED = Path(jaxgrid_cases.__file__).parent / "studies"


class Header(Settings):
    """The keys that every kind of study has."""

    kind: str
    case: str | None = None
    name: str | None = None
    description: str = ""
    base_kv: PositiveFloat | None = None
    format: int = 1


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
) -> Problem:
    """The problem that a bundled name, a TOML file, a bare kind or a dictionary describes.

    `case` replaces the study's case. Each of `settings` replaces the study's setting of that
    name; a dotted name such as `objective.vd` reaches into a table. The result's `study` holds
    every setting, defaults included, so `load_study(problem.study)` builds the problem again.
    """
    source, overrides = _find(study), settings or {}
    table = dict(source.table)
    for key, value in overrides.items():
        table = _with_value(table, key.split("."), value)
    try:
        header, chosen = _validate(table)
    except SettingError as error:
        overridden = {(key.split(".")[0],) for key in overrides}
        if source.path is None or error.place[:1] in overridden:
            raise
        line = _line_of(error.place, source.text)
        raise InputError(f"{source.path}{f', line {line}' if line else ''}: {error}") from None

    if case is None:
        case = header.case if "case" in overrides else _beside(source.path, header.case)
    problem = _build(header, case, chosen)
    if header.name or source.path:
        problem.name = header.name or Path(source.path or "").stem
    known = {"name": problem.name, "case": _reference_to(case)}
    problem.study = header.model_dump() | known | chosen.model_dump(mode="json")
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


def _with_value(table: Mapping[str, Any], keys: list[str], value: Any) -> dict[str, Any]:
    if len(keys) > 1:
        inner = table.get(keys[0], {})
        if not isinstance(inner, Mapping):
            raise InputError(f"{keys[0]} is not a table in this study: set it as a whole")
        value = _with_value(inner, keys[1:], value)
    return {**table, keys[0]: value}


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
    known = [*model.model_fields, *Header.model_fields]
    for key in table:
        if key not in known:
            raise SettingError(str(unknown_name(f"{header.kind} setting", str(key), known)), (key,))
    return header, model.parse({key: table[key] for key in table if key in model.model_fields})


def _build(header: Header, case: Any, settings: Settings) -> Problem:
    kind = KINDS[header.kind]
    if kind.read_case is None:
        if case is not None:
            raise InputError(f"a {header.kind} study takes no case")
        return kind.build(**dict(settings))
    if case is None:
        raise InputError(f"the {header.kind} study needs a case: give one with --case")
    options = {} if header.base_kv is None else {"base_kv": header.base_kv}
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
