"""One way in for every kind of case."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jaxgrid_cases
from jaxgrid.errors import unknown_name
from jaxgrid.formats.matpower import read_m
from jaxgrid.formats.pypower import from_pypower
from jaxgrid.grid.network import Network

_BUNDLED = Path(jaxgrid_cases.__file__).parent / "networks"


def bundled_cases() -> list[str]:
    """The names that `load_case` knows without a file."""
    return sorted(path.stem for path in _BUNDLED.glob("*.m"))


def load_case(source: Any, **options: Any) -> Network:
    if isinstance(source, Network):
        return source
    if isinstance(source, Mapping):
        return from_pypower(source, "case")
    if source in bundled_cases():
        return read_m(_BUNDLED / f"{source}.m")
    if not Path(source).exists():
        raise unknown_name("case", str(source), bundled_cases())
    return read_m(Path(source))
