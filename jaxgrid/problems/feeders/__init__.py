"""Studies of distribution feeders: generators, switches, and plans that combine them."""

from jaxgrid.problems.feeders.planning import DerSettings, der
from jaxgrid.problems.feeders.siting import DgSettings, dg
from jaxgrid.problems.feeders.switching import ReconfigSettings, reconfig

__all__ = ["DerSettings", "DgSettings", "ReconfigSettings", "der", "dg", "reconfig"]
