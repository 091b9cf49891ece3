"""pandapower nets, through pandapower's own converter. pandapower is imported only when used."""

from jaxgrid.formats.pandapower.applying import apply_to_pandapower
from jaxgrid.formats.pandapower.conversion import from_pandapower, read_json

__all__ = ["apply_to_pandapower", "from_pandapower", "read_json"]
