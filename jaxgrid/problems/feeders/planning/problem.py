"""What every mode of a `der` study has: sites and sizes, and the tables that present a plan."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.errors import InputError
from jaxgrid.grid.network import Network
from jaxgrid.problems.base import Problem
from jaxgrid.problems.feeders.feeder import with_loads
from jaxgrid.problems.feeders.planning.planner import Plan, Planner
from jaxgrid.space import Control


class DerProblem(Problem):
    """The controls begin with a bus and a size for each unit: `CapBus1`, `Cap1`, ... `DG3`."""

    unit = "$/year"
    maximize = True
    network: Network

    def __init__(self, planner: Planner) -> None:
        self.planner, self.network, self.settings = planner, planner.net, planner.settings
        self.name = f"der-{planner.net.name}"

    @abstractmethod
    def plan(self, values: Any) -> Plan:
        """The controls by their meaning."""

    def values_of(self, controls: Mapping[str, float]) -> np.ndarray:
        values = super().values_of(controls)
        for resource in self.planner.resources:
            resource.fleet.check(self.plan(values).buses[resource.units])
        return values

    def apply(self, controls: Mapping[str, float], level: float | None = None) -> Network:
        """The feeder as the plan runs it at one of the load levels, by default that nearest 1."""
        planner, plan = self.planner, self.plan(self.values_of(controls))
        if level is not None and level not in self.settings.levels:
            raise InputError(f"{level} is not one of the load levels {self.settings.levels}")
        at = np.abs(planner.levels - (level or 1)).argmin()
        net = with_loads(
            planner.net, **planner.loads(planner.levels[at], plan.buses, plan.outputs[at])
        )
        if (status := planner.status(plan.opened[at])) is None:
            return net
        return replace(net, branches=replace(net.branches, status=np.asarray(status)))

    def tables(self, ranked: np.ndarray) -> dict[str, list[dict[str, Any]]]:
        """The best plan's costs and operation, and the best alternatives to it."""
        from jaxgrid.problems.feeders.planning.tables import plan_tables

        return plan_tables(self, ranked) if len(ranked) else {}

    def _site_controls(self) -> Iterator[Control]:
        for fleet in (resource.fleet for resource in self.planner.resources):
            for bus_and_size in fleet.controls(f"{fleet.size.name}Bus"):
                yield from bus_and_size

    def _separated(self, x: Array) -> Array:
        """`x` with no two units of one resource at the same bus."""
        count = 2 * self.planner.units
        buses, sizes = x[0:count:2], x[1:count:2]
        apart = [part.fleet.separate(buses[part.units]) for part in self.planner.resources]
        return jnp.concatenate([interleave(jnp.concatenate(apart), sizes), x[count:]])


def interleave(buses: Array, sizes: Array) -> Array:
    return jnp.stack([buses, sizes], axis=-1).reshape(*buses.shape[:-1], -1)
