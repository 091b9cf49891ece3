"""What a plan does to the feeder at each load level, and what that is worth."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.errors import InputError
from jaxgrid.grid import Flow, find_roles, power_flow
from jaxgrid.grid.network import Network
from jaxgrid.problems.feeders.feeder import KILO, FeederLimits, feeder_terms
from jaxgrid.problems.feeders.fleet import Fleet, candidate_buses
from jaxgrid.problems.feeders.planning.settings import DerSettings, Equipment
from jaxgrid.problems.feeders.sensitivity import bare_flows
from jaxgrid.problems.feeders.switches import Switches, has_ties
from jaxgrid.problems.outcome import Limit, Objective, Outcome
from jaxgrid.space import Control


class Plan(NamedTuple):
    """Units are numbered through all resources, capacitors first."""

    buses: Any
    sizes: Any
    outputs: Any
    """`[level, unit]`"""
    opened: Any
    """`[level, loop]`. With no loops, the feeder keeps the case's topology."""

    def at_level(self, level: Array | int, outputs: Array, opened: Array) -> "Plan":
        """The plan with one level operated differently."""
        here = (np.arange(len(self.outputs)) == level)[:, None]
        outputs = jnp.where(here, outputs, self.outputs)
        return self._replace(outputs=outputs, opened=jnp.where(here, opened, self.opened))


class Resource(NamedTuple):
    """The capacitors, or the generators."""

    title: str
    fleet: Fleet
    units: slice
    price: float
    max_total: float
    output_step: float


class Planner:
    """The part of a `der` study that is the same in every mode."""

    def __init__(self, net: Network, settings: DerSettings) -> None:
        self.net, self.settings, self.levels = net, settings, np.array(settings.levels)
        self.resources = _resources(net, settings)
        self.units = self.resources[-1].units.stop
        switching = settings.mode != "allocation" and has_ties(net, settings)
        self.switches = Switches(net, settings) if switching else None
        self.strict_limits = FeederLimits(net, settings)
        # A finished plan must meet vmin, so its allocation may sag only if switching follows.
        self.tolerates_sag = switching or settings.mode == "allocation"
        lowest = min(settings.vmin, settings.vmin_soft) if self.tolerates_sag else settings.vmin
        self.soft_limits = FeederLimits(net, settings.model_copy(update={"vmin": lowest}))
        bare, count = bare_flows(net, self.levels), len(self.levels)
        for failed in self.levels[~bare.converged[:count]]:
            raise InputError(
                f"the power flow of {net.name} does not converge at load level {failed:g}, "
                "so there is no base case to measure savings from"
            )
        self.bare = {name: figure[:count] for name, figure in feeder_terms(bare).items()}

    def loads(self, level: Any, buses: Any, outputs: Any) -> dict[str, Any]:
        """`pd` and `qd` at one load level, or at several along the first axis."""
        pd, qd = (level[..., None] * load for load in (self.net.buses.pd, self.net.buses.qd))
        for resource in self.resources:
            supplied = resource.fleet.spread(buses[resource.units], outputs[..., resource.units])
            pd, qd = (pd - supplied, qd) if resource.fleet.injection.real else (pd, qd - supplied)
        return {"pd": pd, "qd": qd}

    def status(self, opened: Any) -> Any:
        """Which branches are closed, or None for the case's own topology."""
        return self.switches.status(opened) if self.switches and opened.size else None

    def flow(self, level: Any, buses: Array, outputs: Array, opened: Array) -> Flow:
        loads = self.loads(level, buses, outputs)
        return power_flow(self.net, **loads, status=self.status(opened))

    def outcome(self, plan: Plan, soft: bool) -> Outcome:
        """With `soft`, a voltage below `vmin` lowers the savings instead of breaking a limit."""
        flow = self.flow(self.levels, plan.buses, plan.outputs, plan.opened)
        figures, penalty, margin = feeder_terms(flow), jnp.ones(()), None
        if soft:
            lowest = flow.vm[:, np.flatnonzero(find_roles(self.net).pq)].min(initial=np.inf)
            margin = lowest[None] - self.settings.vmin
            penalty = jnp.where(margin[0] < 0, 1 / jnp.sqrt(2 - jnp.minimum(lowest, 1)), 1)
        money = self._money(plan, figures)
        benefit = penalty * (money["energy_saving"] + money["peak_loss_saving"])
        savings = benefit + money["substation_saving"] - money["investment"]
        # With nothing installed the ratio has no meaning, and is given as 0.
        ratio = savings / jnp.where(money["investment"] > 0, money["investment"], np.inf)
        terms = money | {"penalty_factor": penalty, "benefit_cost_ratio": ratio} | figures
        network = (self.soft_limits if soft else self.strict_limits)(flow)
        limits = (*map(self.at_each_level, network), self._totals(plan.sizes))
        return Outcome(Objective(savings), terms, limits, flow.converged.all(), jumps=margin)

    def at_each_level(self, limit: Limit) -> Limit:
        """A limit on `[level, place]`, with the level in the name of each place."""
        places = [f"{place} at load level {at:g}" for at in self.levels for place in limit.places]
        return replace(limit, places=places)

    def _money(self, plan: Plan, figures: dict[str, Array]) -> dict[str, Any]:
        """The rows of the cost-benefit table, in $/year."""
        prices, peak = self.settings.prices, self.levels.argmax()
        avoided = self.bare["loss_kw"] - figures["loss_kw"]
        released = self.bare["grid_kva"][peak] - figures["grid_kva"][peak]
        capital = sum(part.price * plan.sizes[part.units].sum() for part in self.resources)
        return {
            "energy_saving": prices.energy * (avoided * np.array(self.settings.hours)).sum(),
            "peak_loss_saving": prices.recovery_factor * prices.peak_loss * avoided[peak],
            "substation_saving": prices.recovery_factor * prices.substation * released,
            "investment": prices.recovery_factor * capital,
        }

    def _totals(self, sizes: Array) -> Limit:
        places = [f"all {resource.title}" for resource in self.resources]
        totals = jnp.stack([sizes[resource.units].sum() for resource in self.resources])
        most = np.array([resource.max_total for resource in self.resources])
        base = KILO * self.net.base_mva
        return Limit("total size", places, totals, upper=most, unit="kVA", base=base)


def _resources(net: Network, settings: DerSettings) -> list[Resource]:
    resources: list[Resource] = []

    def add(title: str, name: str, injection: complex, chosen: Equipment, price: float) -> None:
        unit, load = ("kW", net.buses.pd) if injection.real else ("kvar", net.buses.qd)
        candidates = candidate_buses(net, chosen.buses, chosen.units, title)
        size = Control(name, 0.0, chosen.max_size, unit, step=chosen.size_step)
        fleet = Fleet(net, candidates, chosen.units, size, injection)
        first = resources[-1].units.stop if resources else 0
        total = max(KILO * load.sum(), 0.0) if chosen.max_total is None else chosen.max_total
        units = slice(first, first + chosen.units)
        resources.append(Resource(title, fleet, units, price, total, chosen.output_step))

    if settings.capacitors.units:
        add("capacitors", "Cap", 1j, settings.capacitors, settings.prices.capacitor)
    if settings.dg.units:
        add("generators", "DG", 1, settings.dg, settings.prices.dg)
    return resources
