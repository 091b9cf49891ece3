"""Siting and sizing distributed generators for the least loss."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from jaxgrid.errors import InputError
from jaxgrid.formats import load_case
from jaxgrid.grid import power_flow
from jaxgrid.grid.network import Network
from jaxgrid.problems.base import Problem
from jaxgrid.problems.feeders.feeder import (
    KILO,
    FeederLimits,
    FeederSettings,
    feeder_terms,
    moved_to,
    with_loads,
)
from jaxgrid.problems.feeders.fleet import MAX_UNITS, Fleet, candidate_buses
from jaxgrid.problems.feeders.scan import Scan, scan
from jaxgrid.problems.outcome import Limit, Objective, Outcome
from jaxgrid.space import Control, Space

PowerFactor = Annotated[float, Field(gt=0, le=1)]

USUAL_POWER_FACTOR = {1: 1.0, 2: 0.0, 3: 0.82, 4: 0.82}
SIZE_UNIT = {1: "kW", 2: "kvar", 3: "kVA", 4: "kVA"}


class DgSettings(FeederSettings):
    type: int = Field(1, ge=1, le=4)
    """1 injects P, 2 injects Q, 3 injects both, 4 injects P and absorbs Q."""
    units: int = Field(1, ge=1, le=MAX_UNITS)
    """How many units to place. A bus takes only one."""
    buses: tuple[int, ...] | None = None
    """The candidate buses. Default: every bus but the sources."""
    power_factor: PowerFactor | tuple[PowerFactor, PowerFactor] | None = None
    """Types 3 and 4: a number, or [lowest, highest] to optimise it for each unit. Default: 0.82."""
    min_size: NonNegativeFloat = 0.0
    """The smallest unit, in kW (Type 1), kvar (Type 2) or kVA (Types 3 and 4)."""
    max_size: PositiveFloat | None = None
    """The largest unit. Default: the total load."""
    size_step: PositiveFloat | None = None
    """Sizes go from min_size in steps of this. Default: any size."""
    sizes: tuple[NonNegativeFloat, ...] | None = Field(None, min_length=1)
    """A catalogue of sizes, in place of min_size, max_size and size_step."""
    max_total: PositiveFloat | None = None
    """A limit on the sum of the sizes."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.power_factor is not None and self.type < 3:
            raise ValueError(f"power_factor is for Types 3 and 4, not for Type {self.type}")
        least = self.units * min(self.sizes or [self.min_size])
        if self.max_total is not None and least > self.max_total:
            raise ValueError(
                f"no plan can meet max_total {self.max_total:g}: "
                f"{self.units} of the smallest unit already make {least:g}"
            )
        return self


def dg(net: Any, **settings: Any) -> "DgProblem":
    """The buses and sizes of generators that minimise the loss in kW.

    `net` is whatever `load_case` accepts. `settings` are those of a study file.
    """
    return DgProblem(load_case(net), DgSettings.parse(settings))


class DgProblem(Problem):
    """Each unit has the controls `Bus`, `Size` and, if its power factor is free, `PF`."""

    unit = "kW"
    network: Network

    def __init__(self, net: Network, settings: DgSettings) -> None:
        self.name, self.network, self.settings = f"dg-{net.name}", net, settings
        self._limits = FeederLimits(net, settings)
        self._power_factor = settings.power_factor or USUAL_POWER_FACTOR[settings.type]
        candidates = candidate_buses(net, settings.buses, settings.units, "a generator")
        typical = complex(*self._shares(np.mean(self._power_factor)))
        self.fleet = Fleet(net, candidates, settings.units, _size(net, settings), typical)
        controls: list[Control] = []
        for unit, bus_and_size in enumerate(self.fleet.controls("Bus"), 1):
            controls += bus_and_size
            if isinstance(self._power_factor, tuple):
                controls.append(Control(f"PF{unit}", *self._power_factor))
        self.space = Space(tuple(controls))

    def outcome(self, values: Array, warm: Any = None) -> Outcome:
        flow = power_flow(self.network, **self._loads(values))
        terms, limits = feeder_terms(flow), self._limits(flow)
        if self.settings.max_total is not None:
            total = self._by_field(values)[1].sum(keepdims=True)
            most, unit = self.settings.max_total, self.fleet.size.unit
            base = KILO * self.network.base_mva
            limits += (Limit("total size", ["all units"], total, upper=most, unit=unit, base=base),)
        return Outcome(Objective(terms["loss_kw"]), terms, limits, flow.converged)

    def decode(self, x: Array) -> Array:
        buses, *others = self._by_field(x)
        return self.space.decode(self._by_unit(self.fleet.separate(buses), *others))

    def neighbours(self, x: Array) -> Array:
        """One unit at another bus, or, where sizes are discrete, other sizes."""
        buses, sizes, *power_factors = self._by_field(self.decode(x))
        moved, refitted = self.fleet.relocations(buses, sizes)
        if self.settings.max_total is not None:
            total = refitted.sum(1, keepdims=True)
            refitted *= self.settings.max_total / jnp.maximum(total, self.settings.max_total)
        relocations = self._by_unit(moved, refitted, *power_factors)
        resizings = self._by_unit(buses, self.fleet.resizings(sizes), *power_factors)
        return moved_to(self.space, x, jnp.concatenate([relocations, resizings]))

    def values_of(self, controls: Mapping[str, float]) -> np.ndarray:
        values = super().values_of(controls)
        self.fleet.check(self._by_field(values)[0])
        return values

    def apply(self, controls: Mapping[str, float]) -> Network:
        """The network with each unit's output taken off the load of its bus."""
        with jax.enable_x64(True):
            loads = self._loads(self.values_of(controls))
        buses = self.network.buses
        return with_loads(self.network, loads.get("pd", buses.pd), loads.get("qd", buses.qd))

    def scan(self) -> Scan:
        """The best size and its loss at every bus, for one unit at a fixed power factor."""
        if self.space.dimension != 2:
            raise InputError("a scan needs one unit at a fixed power factor")
        return scan(self)

    def _loads(self, values: Any) -> dict[str, Any]:
        """The load columns that the units change. The others stay shared by all candidates."""
        buses, sizes, *free = self._by_field(values)
        active, reactive = self._shares(free[0] if free else self._power_factor)
        loads = {}
        if self.settings.type != 2:
            loads["pd"] = self.network.buses.pd - self.fleet.spread(buses, sizes * active)
        if self.settings.type != 1:
            loads["qd"] = self.network.buses.qd - self.fleet.spread(buses, sizes * reactive)
        return loads

    def _shares(self, power_factor: Any) -> tuple[Any, Any]:
        """The kW and the kvar injected per unit of size."""
        # The tiny term keeps the derivative finite at a power factor of 1.
        reactive = (abs(1 - power_factor**2) + 1e-24) ** 0.5
        return power_factor, -reactive if self.settings.type == 4 else reactive

    def _by_field(self, vector: Any) -> list[Any]:
        """All buses, all sizes and, if they are controls, all power factors."""
        fields = self.space.dimension // self.settings.units
        return [vector[field::fields] for field in range(fields)]

    def _by_unit(self, *fields: Array) -> Array:
        table = jnp.stack(jnp.broadcast_arrays(*fields), axis=-1)
        return table.reshape(*table.shape[:-2], self.space.dimension)


def _size(net: Network, settings: DgSettings) -> Control:
    unit = SIZE_UNIT[settings.type]
    if settings.sizes is not None:
        sizes = tuple(sorted(set(settings.sizes)))
        return Control("Size", sizes[0], sizes[-1], unit, choices=sizes)
    load = KILO * complex(net.buses.pd.sum(), net.buses.qd.sum())
    total = {"kW": load.real, "kvar": load.imag, "kVA": abs(load)}[unit]
    largest = settings.max_size or round(total, 6)
    if largest <= 0:
        raise InputError(f"{net.name} has no net load in {unit} to bound a unit by: set max_size")
    if settings.min_size > largest:
        raise InputError(f"min_size {settings.min_size:g} is above max_size {largest:g} {unit}")
    return Control("Size", settings.min_size, largest, unit, step=settings.size_step)
