"""The kinds of study that a study file or the command can name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxgrid.formats import load_case
from jaxgrid.problems.base import Problem
from jaxgrid.problems.economic import DispatchSettings, dispatch, read_fleet
from jaxgrid.problems.feeders import DerSettings, DgSettings, ReconfigSettings, der, dg, reconfig
from jaxgrid.problems.functions import FunctionSettings, benchmark
from jaxgrid.problems.settings import Settings
from jaxgrid.problems.transmission import OpfSettings, OrpdSettings, opf, orpd


class Kind(NamedTuple):
    summary: str
    settings: type[Settings]
    build: Callable[..., Problem]
    """`build(case, **settings)`, or `build(**settings)` if there is no `read_case`."""
    read_case: Callable[..., Any] | None = load_case
    """`read_case(source, **table_options)`"""


KINDS: dict[str, Kind] = {
    "opf": Kind("Optimal power flow: generator outputs and voltages", OpfSettings, opf),
    "orpd": Kind("Reactive power dispatch: voltages, taps and compensators", OrpdSettings, orpd),
    "dispatch": Kind("Economic dispatch of a unit table", DispatchSettings, dispatch, read_fleet),
    "dg": Kind("Distributed generators: buses and sizes for the least loss", DgSettings, dg),
    "reconfig": Kind("Reconfiguration: the switches to open", ReconfigSettings, reconfig),
    "der": Kind("Capacitors, generators and switches for annual savings", DerSettings, der),
    "function": Kind("A test function for comparing algorithms", FunctionSettings, benchmark, None),
}
