"""The L-index of Kessel and Glavitsch, from one sparse solve."""

import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.admittance import Admittance, assemble_admittance, bus_currents
from jaxgrid_kernels.powerflow.block_lu import Factors, factor
from jaxgrid_kernels.powerflow.equations import Case, pair
from jaxgrid_kernels.powerflow.lanes import lanewise
from jaxgrid_kernels.powerflow.linear import solve_linear
from jaxgrid_kernels.powerflow.phasor import Phasor
from jaxgrid_kernels.powerflow.segments import take
from jaxgrid_kernels.powerflow.structure import Structure


def l_index(
    structure: Structure, case: Case, voltage: Phasor, sources: Array, conductance_weight: float
) -> Array:
    """`|V - V0| / |V|` per bus, where V0 is what the `sources` alone would give with no load.

    A `conductance_weight` of 0 keeps only the imaginary part of the admittance matrix; 1 keeps all.
    """
    admittance = assemble_admittance(structure, case.branches, case.shunt)
    admittance = Admittance(*(Phasor(y.real * conductance_weight, y.imag) for y in admittance))
    held = sources[:, None]

    def load_currents(drop: Array) -> Array:
        currents = bus_currents(structure, admittance, Phasor(drop[:, 0], drop[:, 1]))
        return jnp.where(held, drop, pair(*currents))

    factors = _factor_loads(structure, admittance, sources)
    currents = jnp.where(held, 0, load_currents(pair(*voltage)))
    drop = solve_linear(structure, load_currents, factors, currents)
    square = (drop[:, 0] ** 2 + drop[:, 1] ** 2) / voltage.squared_magnitude()
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)


@lanewise
def _factor_loads(structure: Structure, admittance: Admittance, sources: Array) -> Factors:
    def blocks(y: Phasor) -> Array:
        return pair(pair(y.real, -y.imag), pair(y.imag, y.real))

    held = sources[:, None, None]
    diagonal = jnp.where(held, jnp.eye(2)[..., None], blocks(admittance.own))
    off_diagonal = jnp.where(take(held, structure.rows), 0, blocks(admittance.mutual))
    return factor(structure.schedule, diagonal, off_diagonal[:-1])
