"""Files and other tools' objects to and from a `Network`."""

from jaxgrid.formats.cases import bundled_cases, load_case
from jaxgrid.formats.matpower import save_case
from jaxgrid.formats.options import TableOptions
from jaxgrid.formats.pandapower import apply_to_pandapower
from jaxgrid.formats.pypower import to_pypower

__all__ = [
    "TableOptions",
    "apply_to_pandapower",
    "bundled_cases",
    "load_case",
    "save_case",
    "to_pypower",
]
