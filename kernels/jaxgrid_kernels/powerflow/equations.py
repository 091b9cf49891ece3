"""The power-flow equations and their Jacobian.

Each bus has two equations (P, Q) and two unknowns (the angle, the relative change in magnitude).
Where an unknown is held its equation becomes "no change", so bus types are data, not structure.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.admittance import Admittance, BranchModel, Patch
from jaxgrid_kernels.powerflow.block_lu import add_entries, assemble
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
from jaxgrid_kernels.powerflow.segments import gather, take
from jaxgrid_kernels.powerflow.steps import read
from jaxgrid_kernels.powerflow.structure import Structure


class LoadModel(NamedTuple):
    """Loads that draw `nominal · (z V² + i V + (1 - z - i) Vⁿ)`. Each field is for P and for Q."""

    nominal: Phasor
    impedance: Phasor
    current: Phasor
    exponent: Phasor

    def excess(self, square: Any) -> Phasor:
        """What they draw beyond `nominal`, at a voltage magnitude with this square."""
        return Phasor(
            *(
                nominal * (z * square + i * square**0.5 + (1 - z - i) * square ** (n / 2) - 1)
                for nominal, z, i, n in zip(*self, strict=True)
            )
        )

    def slope(self, square: Any) -> Phasor:
        """The change in that, per relative change of the magnitude."""
        return Phasor(
            *(
                nominal * (2 * z * square + i * square**0.5 + n * (1 - z - i) * square ** (n / 2))
                for nominal, z, i, n in zip(*self, strict=True)
            )
        )


class Case(NamedTuple):
    """The values of one power flow, in p.u. unless stated. Outside `branches`, per bus."""

    branches: BranchModel
    shunt: Phasor
    generation: Phasor
    load: Phasor
    """At 1 p.u."""
    base: Any
    """How many of the unit of `generation` and `load` make 1 p.u."""
    magnitude: Array
    """The set-point, where the magnitude is held."""
    direction: Phasor
    """The angle as a phasor of magnitude 1, where it is held. It has no derivative."""
    holds_angle: Any
    holds_magnitude: Any
    load_model: LoadModel | None = None
    patch: Patch | None = None
    """The same as `branches`, in a form that is quicker to solve."""

    def drawn(self, square: Array) -> Phasor:
        """The load at voltage magnitudes with these squares."""
        return self.load + self.load_model.excess(square) if self.load_model else self.load

    def injection(self, square: Array) -> Phasor:
        return (self.generation - self.drawn(square)).scaled(1 / self.base)

    def load_slope(self, square: Array) -> Array | None:
        return self.load_model and self.load_model.slope(square).scaled(1 / self.base).stacked()

    @property
    def held(self) -> Array:
        return pair(self.holds_angle, self.holds_magnitude)


def apply_set_points(structure: Structure, case: Case, voltage: Array) -> Array:
    held, columns = case.held, (voltage, case.direction.stacked(), case.magnitude[:, None])
    own, direction, magnitude, holds = (take(a, structure.holding) for a in (*columns, held))
    direction = materialise(jnp.where(holds[:, :1], direction, own))
    # Not a division by the root, which XLA would work out one lane at a time.
    moved = materialise(direction * jnp.sqrt(magnitude**2 / squared_magnitude(direction)))
    return jnp.where(held[:, 1:, None], gather(moved, structure.place), voltage[:, None])[:, 0]


def assemble_jacobian(
    structure: Structure,
    admittance: Admittance,
    held: Array,
    voltage: Array,
    power: Array,
    load_slope: Array | None,
) -> Array:
    """Blocks `[count, 2, 2, lanes]` in the schedule's order, and in the dtype of `voltage`."""

    def of_entries(values: Array, rows: Array, columns: Array, entries: Array) -> Array:
        value = materialise(read(values, entries).astype(voltage.dtype))
        inflow = materialise(times(read(voltage, columns), value))
        across = materialise(times_conj(read(voltage, rows), inflow))
        return jnp.where(read(held, rows)[:, :, None], 0, _blocks(across, across))

    within = conj(admittance.own.astype(voltage.dtype)) * squared_magnitude(voltage)
    rising = power if load_slope is None else power + load_slope.astype(voltage.dtype)
    diagonal = _blocks(*jnp.broadcast_arrays(within - power, within + rising))
    identity = jnp.eye(2, dtype=voltage.dtype)[..., None]
    diagonal = materialise(jnp.where(held[:, :, None], identity, diagonal))
    blocks = assemble(structure.schedule, diagonal, partial(of_entries, admittance.mutual))
    if patch := admittance.patch:
        blocks = add_entries(patch.steps, partial(of_entries, patch.changes.stacked()), blocks)
    return blocks


def _blocks(by_angle: Array, by_magnitude: Array) -> Array:
    """`dS = -j·by_angle·dθ + by_magnitude·d|V|/|V|`, with a row for P and a row for Q."""
    return jnp.stack([-times_j(by_angle), by_magnitude], axis=2)
