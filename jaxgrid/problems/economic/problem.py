"""The dispatch problem: an output per unit, the sum of their costs, and the power balance."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.errors import InputError
from jaxgrid.formats.units import Unit
from jaxgrid.grid.network import Network
from jaxgrid.problems.base import JUMP_CLEARANCE, Problem
from jaxgrid.problems.costs import CostCurves
from jaxgrid.problems.economic import exact, fleet
from jaxgrid.problems.economic.balance import Balance
from jaxgrid.problems.economic.moves import Moves
from jaxgrid.problems.economic.settings import DispatchSettings
from jaxgrid.problems.outcome import Limit, Outcome
from jaxgrid.space import Control, Space
from jaxgrid_kernels.population.repairs import Losses, delivered


def dispatch(units: Any, **settings: Any) -> "Dispatch":
    """Economic dispatch of a unit table, a list of `Unit`s, or a network's generators.

    The settings are `demand` in MW, and optionally `tie` and `losses`.
    """
    chosen = DispatchSettings.parse(settings)
    units, demand = fleet.read_fleet(units), chosen.demand
    if isinstance(units, Network):
        demand = fleet.network_load(units) if demand is None else demand
        units = fleet.network_units(units)
    if not units:
        raise InputError("there are no units to dispatch")
    if demand is None:
        raise InputError("a dispatch needs a demand in MW, as in --set demand=850")
    sources = [*units, fleet.tie_line(chosen.tie)] if chosen.tie else list(units)
    losses = chosen.losses.coefficients(len(units), len(sources)) if chosen.losses else None
    return Dispatch(sources, demand, losses)


class ExactDispatch(NamedTuple):
    controls: dict[str, float]
    objective: float
    marginal_cost: float
    """Lambda: the price of the last MW of demand, in $/MWh."""


class Dispatch(Problem):
    """Every point of the box decodes to an allowed dispatch that meets the demand."""

    name = "dispatch"
    unit = "$/h"

    def __init__(self, units: Sequence[Unit], demand: float, losses: Losses | None) -> None:
        self.units = tuple(units)
        self.balance = Balance(units, demand, losses)
        self.costs = CostCurves([fleet.cost_curve(unit) for unit in units])
        self._moves = Moves(units, self.costs, self.balance)
        self.space = Space(tuple(map(_output, units)))

    def outcome(self, values: Array, warm: Any = None) -> Outcome:
        balance, cost = self.balance, self.costs.objective(values)
        surplus = delivered(values, balance.losses) - balance.demand
        # Both limits count 1 MW as 1 p.u., so a feasible dispatch balances to 1e-6 MW.
        limits = [Limit("power balance", ["the load"], surplus[None], 0.0, 0.0, "MW")]
        if balance.zoned.size:
            places = [self.space.names[unit] for unit in balance.zoned]
            depth = balance.trespass(jnp.clip(values, balance.lower, balance.upper))[balance.zoned]
            limits.append(Limit("depth in prohibited zone", places, depth, upper=0.0, unit="MW"))
        terms = {"cost": cost.value, "generation_mw": values.sum(), "imbalance_mw": surplus}
        if balance.losses is not None:
            terms["loss_mw"] = balance.losses.total(values)
        return Outcome(cost, terms, tuple(limits), jumps=self._jumps(values))

    def decode(self, x: Array) -> Array:
        return self.balance.repair(self.space.decode(x))

    def neighbours(self, x: Array) -> Array:
        """A convex study has one move worth making: to equal incremental costs."""
        if self._optimum is not None:
            return self.encode(jnp.array([list(self._optimum.controls.values())]))
        return self.encode(self._moves(self.decode(x)))

    def lambda_iteration(self) -> ExactDispatch:
        """The exact optimum where costs and losses are convex. Any other study is refused."""
        outputs, price = exact.lambda_iteration(self.units, self.balance)
        controls = dict(zip(self.space.names, outputs.tolist(), strict=True))
        return ExactDispatch(controls, exact.total_cost(self.units, outputs), price)

    def tables(self, ranked: np.ndarray) -> dict[str, list[dict[str, Any]]]:
        """The exact answer, where there is one, to judge the search by."""
        if (optimum := self._optimum) is None:
            return {}
        rows = [("cost", optimum.objective, self.unit), ("lambda", optimum.marginal_cost, "$/MWh")]
        rows += [(name, output, "MW") for name, output in optimum.controls.items()]
        columns = ("quantity", "value", "unit")
        return {"Exact, by lambda iteration": [dict(zip(columns, r, strict=True)) for r in rows]}

    def _jumps(self, values: Array) -> Array | None:
        """No solver's tolerance blurs an output, so one beside a jump counts as exactly on it."""
        if (distance := self.costs.jumps(values)) is None:
            return None
        beside = jnp.abs(distance) < JUMP_CLEARANCE
        return distance - jax.lax.stop_gradient(jnp.where(beside, distance, 0))

    @cached_property
    def _optimum(self) -> ExactDispatch | None:
        try:
            return self.lambda_iteration()
        except InputError:
            return None


def _output(unit: Unit) -> Control:
    name = str(unit.name)
    joint = "" if name.isdigit() or name == "tie" else "_"
    return Control(f"P{joint}{name}", unit.bands[0][0], unit.bands[-1][1], "MW")
