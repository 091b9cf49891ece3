"""The power-flow equations and their Jacobian.

Each bus has two equations (P, Q) and two unknowns (the angle, the relative change in magnitude).
Where an unknown is held its equation becomes "no change", so bus types are data, not structure.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.admittance import Admittance, BranchModel, bus_currents
from jaxgrid_kernels.powerflow.phasor import Phasor
from jaxgrid_kernels.powerflow.segments import take
from jaxgrid_kernels.powerflow.structure import Structure


class Case(NamedTuple):
    """The values of one power flow, in p.u. All but `branches` are per bus."""

    branches: BranchModel
    shunt: Phasor
    injection: Phasor
    magnitude: Array
    """The set-point, where the magnitude is held."""
    direction: Phasor
    """The angle as a phasor of magnitude 1, where it is held."""
    holds_angle: Array
    holds_magnitude: Array

    @property
    def held(self) -> Array:
        return pair(self.holds_angle, self.holds_magnitude)


def bus_powers(structure: Structure, admittance: Admittance, voltage: Phasor) -> Phasor:
    return voltage * bus_currents(structure, admittance, voltage).conj()


def pair(first: Array, second: Array) -> Array:
    """Two arrays `[rows, ...]` as one of `[rows, 2, ...]`."""
    return jnp.stack(jnp.broadcast_arrays(first, second), axis=1)


def apply_set_points(case: Case, voltage: Phasor) -> Phasor:
    direction = Phasor(
        *(jnp.where(case.holds_angle, a, b) for a, b in zip(case.direction, voltage, strict=True))
    )
    scale = case.magnitude / jnp.sqrt(direction.squared_magnitude())
    return direction.scaled(jnp.where(case.holds_magnitude, scale, 1))


def turn(voltage: Phasor, angle: Array, growth: Array) -> Phasor:
    """Take a step without trigonometry: `(1 + jθ/2) / (1 - jθ/2)` has magnitude 1 exactly."""
    quarter = angle**2 / 4
    return voltage * Phasor(1 - quarter, angle).scaled((1 + growth) / (1 + quarter))


def assemble_jacobian(
    structure: Structure, admittance: Admittance, held: Array, voltage: Phasor, power: Phasor
) -> tuple[Array, Array]:
    """The diagonal and the off-diagonal blocks, each `[count, 2, 2, lanes]`."""
    rows, columns = structure.rows[:-1], structure.columns[:-1]
    mutual = Phasor(admittance.mutual.real[:-1], admittance.mutual.imag[:-1])
    across = take(voltage, rows) * (mutual * take(voltage, columns)).conj()
    own = admittance.own.conj().scaled(voltage.squared_magnitude())
    diagonal = _blocks(by_angle=own - power, by_magnitude=own + power)
    identity = jnp.eye(2, dtype=diagonal.dtype)[..., None]
    return (
        jnp.where(held[:, :, None], identity, diagonal),
        jnp.where(take(held, rows)[:, :, None], 0, _blocks(across, across)),
    )


def _blocks(by_angle: Phasor, by_magnitude: Phasor) -> Array:
    """`dS = -j·by_angle·dθ + by_magnitude·d|V|/|V|`, with a row for P and a row for Q."""
    return pair(pair(by_angle.imag, by_magnitude.real), pair(-by_angle.real, by_magnitude.imag))
