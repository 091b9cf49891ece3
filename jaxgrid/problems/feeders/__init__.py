"""Studies of distribution feeders: generators, switches, and plans that combine them."""

from jaxgrid.problems.feeders.planning import DerSettings, der
from jaxgrid.problems.feeders.reconfiguration import ReconfigSettings, reconfig
from jaxgrid.problems.feeders.siting import DgSettings, dg

__all__ = ["DerSettings", "DgSettings", "ReconfigSettings", "der", "dg", "reconfig"]
