"""The L-index of Kessel and Glavitsch, from one sparse solve."""

import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.admittance import (
    BranchModel,
    assemble_admittance,
    bus_currents,
)
from jaxgrid_kernels.powerflow.block_lu import assemble, factor
from jaxgrid_kernels.powerflow.equations import Case
from jaxgrid_kernels.powerflow.lanes import count_lanes, lanewise
from jaxgrid_kernels.powerflow.linear import solve_linear
from jaxgrid_kernels.powerflow.phasor import Phasor, times_j, unstack
from jaxgrid_kernels.powerflow.steps import read
from jaxgrid_kernels.powerflow.structure import Structure


def l_index(
    structure: Structure, case: Case, voltage: Phasor, sources: Array, conductance_weight: float
) -> Array:
    """`|V - V0| / |V|` per bus, where V0 is what the `sources` alone would give with no load.

    A `conductance_weight` of 0 keeps only the imaginary part of the admittance matrix; 1 keeps all.
    """
    held = sources[:, None]

    def product(unloaded: Array) -> Array:
        currents = bus_currents(
            structure, case.branches, case.shunt, unstack(unloaded), conductance_weight
        )
        return jnp.where(held, unloaded, currents.stacked())

    factors = _factor_loads(structure, case.branches, case.shunt, sources, conductance_weight)
    unloaded = solve_linear(structure, product, factors, jnp.where(held, voltage.stacked(), 0))
    square = (voltage - unstack(unloaded)).squared_magnitude() / voltage.squared_magnitude()
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)


@lanewise
def _factor_loads(
    structure: Structure,
    branches: BranchModel,
    shunt: Phasor,
    sources: Array,
    conductance_weight: Array,
) -> Array:
    def blocks(y: Array) -> Array:
        y *= jnp.stack([conductance_weight, jnp.ones_like(conductance_weight)])
        return jnp.stack([y, times_j(y)], axis=2)

    def off_diagonal(rows: Array, _: Array, entries: Array) -> Array:
        return jnp.where(read(held, rows), 0, blocks(read(mutual, entries)))

    schedule, held = structure.schedule, sources[:, None, None]
    own, mutual, _ = assemble_admittance(structure, branches, shunt)
    diagonal = jnp.where(held, jnp.eye(2, dtype=own.dtype)[..., None], blocks(own))
    diagonal = jnp.broadcast_to(diagonal, (*diagonal.shape[:-1], count_lanes((diagonal, mutual))))
    return factor(schedule, assemble(schedule, diagonal, off_diagonal))
