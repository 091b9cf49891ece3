"""The power-flow equations and their Jacobian.

Each bus has two equations (P, Q) and two unknowns (the angle, the relative change in magnitude).
Where an unknown is held its equation becomes "no change", so bus types are data, not structure.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.admittance import Admittance, BranchModel
from jaxgrid_kernels.powerflow.fusion import materialise
from jaxgrid_kernels.powerflow.phasor import (
    Phasor,
    conj,
    pair,
    squared_magnitude,
    times,
    times_conj,
    times_j,
)
from jaxgrid_kernels.powerflow.segments import take
from jaxgrid_kernels.powerflow.structure import Structure


class Case(NamedTuple):
    """The values of one power flow, in p.u. unless stated. Outside `branches`, per bus."""

    branches: BranchModel
    shunt: Phasor
    generation: Phasor
    load: Phasor
    base: Any
    """How many of the unit of `generation` and `load` make 1 p.u."""
    magnitude: Array
    """The set-point, where the magnitude is held."""
    direction: Phasor
    """The angle as a phasor of magnitude 1, where it is held. It has no derivative."""
    holds_angle: Any
    holds_magnitude: Any

    @property
    def injection(self) -> Phasor:
        return (self.generation - self.load).scaled(1 / self.base)

    @property
    def held(self) -> Array:
        return pair(self.holds_angle, self.holds_magnitude)


def apply_set_points(case: Case, voltage: Array) -> Array:
    direction = jnp.where(case.holds_angle[:, None], case.direction.stacked(), voltage)
    scale = case.magnitude[:, None] / jnp.sqrt(squared_magnitude(direction))
    return direction * jnp.where(case.holds_magnitude[:, None], scale, 1)


def turn(voltage: Array, change: Array) -> Array:
    """Take a step without trigonometry: `(1 + jθ/2) / (1 - jθ/2)` has magnitude 1 exactly."""
    angle, growth = change[:, :1], change[:, 1:]
    quarter = angle**2 / 4
    return (voltage * (1 - quarter) + times_j(voltage) * angle) * ((1 + growth) / (1 + quarter))


def assemble_jacobian(
    structure: Structure, admittance: Admittance, held: Array, voltage: Array, power: Array
) -> Array:
    """Blocks `[count, 2, 2, lanes]` in the schedule's order, and in the dtype of `voltage`."""
    schedule = structure.schedule
    own, mutual = (y.astype(voltage.dtype) for y in admittance)
    inflow = materialise(times(take(voltage, schedule.columns), take(mutual, schedule.entry)))
    across = materialise(times_conj(take(voltage, schedule.rows), inflow))
    within = conj(own) * squared_magnitude(voltage)
    diagonal = _blocks(by_angle=within - power, by_magnitude=within + power)
    return jnp.concatenate(
        [
            materialise(
                jnp.where(held[:, :, None], jnp.eye(2, dtype=voltage.dtype)[..., None], diagonal)
            ),
            jnp.where(take(held, schedule.rows)[:, :, None], 0, _blocks(across, across)),
        ]
    )


def _blocks(by_angle: Array, by_magnitude: Array) -> Array:
    """`dS = -j·by_angle·dθ + by_magnitude·d|V|/|V|`, with a row for P and a row for Q."""
    return jnp.stack([-times_j(by_angle), by_magnitude], axis=2)
