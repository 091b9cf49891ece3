"""Distribution feeders kept as tables of lines and loads."""

from jaxgrid.formats.feeder.assembly import read_feeder

__all__ = ["read_feeder"]
