"""Newton's method on a tile of lanes, reusing each factorisation for as long as it pays.

What happens to a lane depends on that lane alone: one that has converged, stalled or been given up
takes steps of zero while the others go on.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.admittance import assemble_admittance
from jaxgrid_kernels.powerflow.block_lu import factor, substitute
from jaxgrid_kernels.powerflow.equations import (
    Case,
    apply_set_points,
    assemble_jacobian,
    bus_powers,
    pair,
    turn,
)
from jaxgrid_kernels.powerflow.lanes import lanewise
from jaxgrid_kernels.powerflow.phasor import Phasor
from jaxgrid_kernels.powerflow.structure import Structure

CONTRACTION = 0.1
"""Factors are kept while each step shrinks the mismatch to this fraction or less."""
MAX_FACTORISATIONS = 20
MAX_SETBACKS = 3
"""A lane is given up once this many fresh Jacobians have failed to lower its mismatch."""


class Solution(NamedTuple):
    voltage: Phasor
    """The start, where the flow did not converge."""
    power: Phasor
    """What each bus injects into its branches and its shunt."""
    converged: Array
    iterations: Array


class _Iterate(NamedTuple):
    voltage: Phasor
    power: Phasor
    mismatch: Array
    error: Array
    """The largest mismatch as a multiple of the tolerance."""
    iterations: Array


@lanewise
def newton(structure: Structure, case: Case, start: Phasor, tolerance: Array) -> Solution:
    lanes = max(a.shape[-1] for a in jax.tree.leaves((case, start, tolerance)))
    exact = start.real.dtype
    rough = jnp.float32 if structure.single_precision and lanes > 1 else exact
    admittance = assemble_admittance(structure, case.branches, case.shunt)
    # Beside a near-zero impedance, the last bit of a voltage is worth more than the tolerance.
    noise = 4 * jnp.finfo(exact).eps * (jnp.abs(admittance.own.real) + jnp.abs(admittance.own.imag))
    weight = (1 / jnp.maximum(tolerance, noise)).astype(rough)[:, None]

    def measure(voltage: Phasor, iterations: Array) -> _Iterate:
        power = bus_powers(structure, admittance, voltage)
        mismatch = jnp.where(case.held, 0, pair(*(case.injection - power)).astype(rough))
        error = jnp.abs(mismatch * weight).max(axis=(0, 1))
        return _Iterate(voltage, power, mismatch, error, iterations)

    def refactor(state: tuple) -> tuple:
        iterate, active, setbacks, rounds = state
        point = jax.tree.map(
            lambda a: a.astype(rough), (admittance, iterate.voltage, iterate.power)
        )
        factors = factor(
            structure.schedule, *assemble_jacobian(structure, point[0], case.held, *point[1:])
        )

        def step(state: tuple) -> tuple:
            before, moving = state
            change = substitute(structure.schedule, factors, before.mismatch)
            change = jnp.where(moving & ~case.held, change, 0).astype(exact)
            voltage = turn(before.voltage, change[:, 0], change[:, 1])
            after = measure(voltage, before.iterations + moving)
            return after, moving & (after.error > 1) & (after.error < CONTRACTION * before.error)

        after, _ = jax.lax.while_loop(lambda state: state[1].any(), step, (iterate, active))
        setbacks += ~(after.error < iterate.error)
        hopeful = jnp.isfinite(after.error) & (setbacks < MAX_SETBACKS)
        return after, active & hopeful & (after.error > 1), setbacks, rounds + 1

    def unfinished(state: tuple) -> Array:
        return state[1].any() & (state[3] < MAX_FACTORISATIONS)

    zeros = jnp.zeros(lanes, jnp.int32)
    voltage = jax.tree.map(
        lambda a: jnp.broadcast_to(a, (len(a), lanes)), apply_set_points(case, start)
    )
    first = measure(voltage, zeros)
    last, *_ = jax.lax.while_loop(unfinished, refactor, (first, first.error > 1, zeros, 0))
    converged = last.error <= 1
    voltage = jax.tree.map(lambda a, b: jnp.where(converged, a, b), last.voltage, start)
    power = jax.tree.map(lambda a: jnp.where(converged, a, 0), last.power)
    return Solution(voltage, power, converged, last.iterations)
