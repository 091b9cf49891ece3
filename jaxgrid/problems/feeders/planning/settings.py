"""The settings of a `der` study. The defaults are Kanwar's."""

import math
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from jaxgrid.problems.feeders.fleet import MAX_UNITS
from jaxgrid.problems.feeders.switches import SwitchSettings
from jaxgrid.problems.settings import Settings
from jaxgrid.space import MAX_STEPS

MAX_LEVELS = 48
HOURS_IN_A_LEAP_YEAR = 8784


class Prices(Settings):
    energy: NonNegativeFloat = 0.1
    """$ per kWh lost."""
    peak_loss: NonNegativeFloat = 42.6
    """$ per kW lost at peak load, paid once."""
    substation: NonNegativeFloat = 19.8
    """$ per kVA drawn from the grid at peak load, paid once."""
    capacitor: NonNegativeFloat = 3.0
    """$ per kvar installed."""
    dg: NonNegativeFloat = 300.0
    """$ per kW installed."""
    discount_rate: float = Field(default=0.08, ge=0, le=1)
    """Per year, as a fraction."""
    years: float = Field(default=20, ge=1)
    """The planning horizon."""

    @property
    def recovery_factor(self) -> float:
        """The annual charge that repays 1 $ over the horizon."""
        if not self.discount_rate:
            return 1 / self.years
        return self.discount_rate / -math.expm1(-self.years * math.log1p(self.discount_rate))


class Equipment(Settings):
    units: int = Field(default=3, ge=0, le=MAX_UNITS)
    """How many sites, each at a bus of its own. A site may end up with size 0."""
    buses: tuple[int, ...] | None = None
    """The candidate buses. Default: every bus but the sources."""
    max_total: NonNegativeFloat | None = None
    """A limit on the sum of the sizes. Default: the case's total load."""
    max_size: PositiveFloat
    size_step: PositiveFloat
    output_step: PositiveFloat

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.size_step > self.max_size:
            raise ValueError(f"size_step {self.size_step:g} is above max_size {self.max_size:g}")
        if self.max_size > MAX_STEPS * self.output_step:
            raise ValueError(f"output_step {self.output_step:g} is too fine for the largest size")
        steps = self.size_step / self.output_step
        if not math.isclose(steps, round(steps)):
            raise ValueError(
                f"size_step {self.size_step:g} is no multiple of output_step {self.output_step:g}"
            )
        return self


class Capacitors(Equipment):
    max_size: PositiveFloat = 1200.0
    """The most kvar at one site."""
    size_step: PositiveFloat = 300.0
    """The kvar of one bank."""
    output_step: PositiveFloat = 100.0
    """The kvar of one switching step."""


class Generators(Equipment):
    max_size: PositiveFloat = 2000.0
    """The most kW at one site."""
    size_step: PositiveFloat = 1.0
    """Sizes are multiples of this many kW."""
    output_step: PositiveFloat = 1.0
    """Outputs are multiples of this many kW."""


class DerSettings(SwitchSettings):
    mode: Literal["sequence", "allocation", "joint"] = "sequence"
    """sequence: allocate, dispatch, then reconfigure. allocation: only that. joint: all at once."""
    levels: tuple[PositiveFloat, ...] = Field((0.5, 1.0, 1.6), min_length=1, max_length=MAX_LEVELS)
    """The load levels, as multiples of the case's loads. The highest is the peak."""
    hours: tuple[NonNegativeFloat, ...] = (2000.0, 5260.0, 1500.0)
    """The hours of a year spent at each level."""
    vmin: NonNegativeFloat = 0.95
    """The lowest voltage allowed in operation, in p.u."""
    vmax: PositiveFloat = 1.05
    """The highest voltage allowed, in p.u."""
    vmin_soft: NonNegativeFloat = 0.9
    """An allocation may sag below vmin as far as this, at a penalty: switching is yet to come."""
    prices: Prices = Prices()
    """What losses and equipment cost."""
    capacitors: Capacitors = Capacitors()
    """Switched banks, modelled as a constant injection of kvar."""
    dg: Generators = Generators()
    """Dispatchable generators at unity power factor."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.hours) != len(self.levels):
            raise ValueError(f"there are {len(self.levels)} levels but {len(self.hours)} hours")
        if len({f"{level:g}" for level in self.levels}) < len(self.levels):
            raise ValueError("a load level is listed twice: list it once, with the hours added")
        if sum(self.hours) > HOURS_IN_A_LEAP_YEAR:
            raise ValueError(f"the hours add up to {sum(self.hours):g}, which is more than a year")
        if not self.capacitors.units + self.dg.units:
            raise ValueError("there is nothing to plan: capacitors.units and dg.units are both 0")
        return self
