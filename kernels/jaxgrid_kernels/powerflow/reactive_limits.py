"""Generators' reactive limits: a PV bus that passes one is pinned there and becomes PQ."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.equations import Case
from jaxgrid_kernels.powerflow.implicit import solve
from jaxgrid_kernels.powerflow.newton import Solution
from jaxgrid_kernels.powerflow.phasor import Phasor
from jaxgrid_kernels.powerflow.structure import Structure


class ReactiveLimits(NamedTuple):
    """Bounds on each bus's reactive generation, in the case's unit; infinite where there is none."""

    lower: Array
    upper: Array
    margin: Array
    """A bus is pinned only once it is this far outside."""


def solve_within_limits(
    structure: Structure, case: Case, start: Phasor, tolerance: Array, limits: ReactiveLimits
) -> tuple[Solution, Array]:
    """Also returns, per bus, -1 or 1 where it is pinned at its lower or upper limit, else 0.

    All violators of a round are pinned at once and none is released, so the rounds must end.
    """
    fixed_case, fixed_limits = jax.lax.stop_gradient((case, limits))

    def pin_violators(state: tuple) -> tuple:
        side, voltage, iterations, _ = state
        solution = solve(structure, _pin(fixed_case, fixed_limits, side), voltage, tolerance)
        lower, upper, margin = fixed_limits
        q = solution.power.imag * fixed_case.base + fixed_case.load.imag
        beyond = (q > upper + margin).astype(side.dtype) - (q < lower - margin)
        beyond = jnp.where((side == 0) & solution.converged, beyond, 0)
        return side + beyond, solution.voltage, iterations + solution.iterations, beyond.any()

    free = jnp.zeros(len(case.magnitude), jnp.int32)
    state = (free, jax.lax.stop_gradient(start), jnp.int32(0), True)
    side, voltage, iterations, _ = jax.lax.while_loop(lambda s: s[3], pin_violators, state)
    # The loop has no reverse derivative. This solve starts at the answer, and has one.
    solution = solve(structure, _pin(case, limits, side), voltage, tolerance)
    return solution._replace(iterations=iterations), side


def _pin(case: Case, limits: ReactiveLimits, side: Array) -> Case:
    limit = jnp.where(side > 0, limits.upper, limits.lower)
    generation = Phasor(case.generation.real, jnp.where(side == 0, case.generation.imag, limit))
    return case._replace(generation=generation, holds_magnitude=case.holds_magnitude & (side == 0))
