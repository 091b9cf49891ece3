"""Reconfiguration: the radial network with the least loss."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.formats import load_case
from jaxgrid.grid import power_flow
from jaxgrid.grid.network import Network
from jaxgrid.problems.base import Problem
from jaxgrid.problems.feeders.feeder import FeederLimits, feeder_terms, moved_to
from jaxgrid.problems.feeders.switches import Switches, SwitchSettings
from jaxgrid.problems.outcome import Objective, Outcome
from jaxgrid.space import Space


class ReconfigSettings(SwitchSettings):
    """A `reconfig` study's settings."""


def reconfig(net: Any, **settings: Any) -> "ReconfigProblem":
    """The branches to open for the least loss in kW.

    `net` is whatever `load_case` accepts. `settings` are those of a study file.
    """
    return ReconfigProblem(load_case(net), ReconfigSettings.parse(settings))


class ReconfigProblem(Problem):
    """The controls `Open1`, `Open2`... are branch numbers: rows of the case, counted from 1."""

    unit = "kW"
    network: Network

    def __init__(self, net: Network, settings: ReconfigSettings) -> None:
        self.name, self.network, self.settings = f"reconfig-{net.name}", net, settings
        self._limits = FeederLimits(net, settings)
        self._switches = Switches(net, settings)
        self.space = Space(tuple(self._switches.controls()))

    def outcome(self, values: Array, warm: Any = None) -> Outcome:
        flow = power_flow(self.network, status=self._switches.status(values))
        terms = feeder_terms(flow)
        return Outcome(Objective(terms["loss_kw"]), terms, self._limits(flow), flow.converged)

    def decode(self, x: Array) -> Array:
        return self._switches.decode(x)

    def encode(self, values: Array) -> Array:
        return self.space.encode(self._switches.arrange(jnp.asarray(values, float)))

    def sample(self, key: Array, count: int) -> Array:
        return self._switches.sample(key, count)

    def neighbours(self, x: Array) -> Array:
        """The branch exchanges."""
        return moved_to(self.space, x, self._switches.exchanges(self.decode(x)))

    def values_of(self, controls: Mapping[str, float]) -> np.ndarray:
        return self._switches.read(super().values_of(controls))

    def apply(self, controls: Mapping[str, float]) -> Network:
        """The network with these branches open, and the other switches closed."""
        status = np.asarray(self._switches.status(self.values_of(controls)))
        return replace(self.network, branches=replace(self.network.branches, status=status))
