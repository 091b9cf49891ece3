"""Economic dispatch: sharing a demand among units and a tie line at least cost."""

from jaxgrid.formats.units import Fuel, Unit
from jaxgrid.problems.economic.fleet import read_fleet
from jaxgrid.problems.economic.problem import dispatch
from jaxgrid.problems.economic.settings import DispatchSettings

__all__ = ["DispatchSettings", "Fuel", "Unit", "dispatch", "read_fleet"]
