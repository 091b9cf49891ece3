"""What a solved flow is judged by: a weighted sum of terms, and limits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real

import numpy as np
from jax import Array

from jaxgrid.errors import InputError
from jaxgrid.grid import Flow
from jaxgrid.grid.network import Network
from jaxgrid.problems import limits, terms
from jaxgrid.problems.outcome import Limit, Objective
from jaxgrid.problems.transmission.fuel import FuelCost
from jaxgrid.problems.transmission.roles import check_unit_ranges
from jaxgrid.problems.transmission.settings import TERM_UNITS, FlowSettings
from jaxgrid.problems.transmission.user_functions import FlowFunction, as_limits, as_term, name_of


class Goals:
    def __init__(
        self,
        net: Network,
        settings: FlowSettings,
        own_terms: Mapping[FlowFunction, float],
        own_limits: FlowFunction | Sequence[FlowFunction],
    ) -> None:
        check_unit_ranges(net)
        self._weights = {name: weight for name, weight in settings.objective.items() if weight}
        self._fuel = FuelCost.of(net, settings.costs, required="cost" in self._weights)
        self._terms = _standard_terms(self._fuel, settings)
        self._limits = _standard_limits(net, settings)
        for function, weight in own_terms.items():
            if not isinstance(weight, Real) or not np.isfinite(float(weight)):
                raise InputError(f"a term's weight must be a finite number, not {weight!r}")
            name = name_of(function, "term")
            name += f"_{len(self._weights) + 1}" if name in self._terms else ""
            self._terms[name], self._weights[name] = partial(as_term, function), weight
        if not self._weights:
            raise InputError("the objective needs a term with a weight other than zero")
        own_limits = own_limits if isinstance(own_limits, Sequence) else [own_limits]
        if not all(map(callable, own_limits)):
            raise InputError("limits is a function of the solved flow, or a list of them")
        self._own_limits = own_limits
        self.has_own_functions = bool(own_terms or own_limits)

    @property
    def unit(self) -> str:
        """That of the first term with a weight of 1: the weights convert the others into it."""
        plain = [name for name, weight in self._weights.items() if weight == 1]
        return TERM_UNITS.get(plain[0], "") if plain else ""

    def objective(self, flow: Flow) -> Objective:
        parts = (self._terms[name](flow).scaled(weight) for name, weight in self._weights.items())
        return sum(parts, Objective())

    def terms(self, flow: Flow) -> Mapping[str, Array]:
        return _TermValues(self._terms, flow)

    def case_limits(self, flow: Flow) -> tuple[Limit, ...]:
        return limits.applicable(limit for limits_of in self._limits for limit in limits_of(flow))

    def own_limits(self, flow: Flow) -> tuple[Limit, ...]:
        return limits.applicable(
            limit for own in self._own_limits for limit in as_limits(own, flow)
        )

    def jumps(self, flow: Flow) -> Array | None:
        return self._fuel.jumps(flow) if self._fuel and "cost" in self._weights else None


def _standard_terms(
    fuel: FuelCost | None, settings: FlowSettings
) -> dict[str, Callable[[Flow], Objective]]:
    susceptance_only = settings.l_index == "susceptance_only"
    return {
        **({"cost": fuel.objective} if fuel else {}),
        "loss_mw": lambda flow: Objective(flow.loss),
        "vd": terms.voltage_deviation,
        "lmax": lambda flow: terms.largest_l_index(flow, susceptance_only),
        "slack_p_mw": lambda flow: Objective(flow.slack_p),
    }


def _standard_limits(
    net: Network, settings: FlowSettings
) -> list[Callable[[Flow], Sequence[Limit]]]:
    by_name: dict[str, Callable[[Flow], Sequence[Limit]]] = {
        "voltage": lambda flow: [limits.bus_voltage(flow, settings.vmin, settings.vmax)],
        "slack_p": lambda flow: [limits.slack_power(flow)],
        "generator_q": lambda flow: [limits.generator_reactive_power(flow)],
        "branch_mva": limits.branch_end_ratings,
        "angle": lambda flow: [limits.angle_difference(flow)],
    }
    if "voltage" not in settings.ignore:
        limits.voltage_bounds(net, settings.vmin, settings.vmax)  # refuses crossed ones now
    return [limits_of for name, limits_of in by_name.items() if name not in settings.ignore]


class _TermValues(Mapping[str, Array]):
    """Computes a term when it is read, so that a search does not even trace those it ignores."""

    def __init__(self, terms: Mapping[str, Callable[[Flow], Objective]], flow: Flow) -> None:
        self._terms, self._flow = terms, flow

    def __getitem__(self, name: str) -> Array:
        return self._terms[name](self._flow).value

    def __iter__(self) -> Iterator[str]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)
