"""Generators' reactive limits: a PV bus that passes one is pinned there and becomes PQ."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.equations import Case
from jaxgrid_kernels.powerflow.implicit import check_shapes, with_derivatives
from jaxgrid_kernels.powerflow.newton import Solution, Tolerance, newton
from jaxgrid_kernels.powerflow.phasor import Phasor
from jaxgrid_kernels.powerflow.segments import take
from jaxgrid_kernels.powerflow.structure import Structure


class ReactiveLimits(NamedTuple):
    """Bounds on each bus's reactive generation, in the case's unit; they may be infinite."""

    lower: Any
    upper: Any
    margin: float
    """A bus is pinned only once it is this far outside."""


def solve_within_limits(
    structure: Structure, case: Case, start: Phasor, tolerance: Tolerance, limits: ReactiveLimits
) -> tuple[Solution, Array]:
    """Also returns, per bus, -1 or 1 where it is pinned at its lower or upper limit, else 0.

    All violators of a round are pinned at once and none is released, so the rounds must end.
    """
    check_shapes(structure, case, start)
    fixed_case, fixed_limits, start = jax.lax.stop_gradient((case, limits, start))

    def pin_violators(state: tuple) -> tuple:
        side, last, _ = state
        solution = newton(structure, _pin(fixed_case, fixed_limits, side), last.voltage, tolerance)
        lower, upper, margin = fixed_limits
        load = fixed_case.drawn(solution.voltage.squared_magnitude())
        q = solution.power.imag * fixed_case.base + load.imag
        beyond = (q > upper + margin).astype(side.dtype) - (q < lower - margin)
        beyond = jnp.where((side == 0) & solution.converged, beyond, 0)
        solution = solution._replace(iterations=last.iterations + solution.iterations)
        return side + beyond, solution, beyond.any()

    free = jnp.zeros(len(case.magnitude), jnp.int32)
    held = Phasor(*(take(part, structure.holding) for part in start))
    unsolved = Solution(start, start, held, start.real[0], jnp.array(False), jnp.int32(0))
    side, solution, _ = jax.lax.while_loop(lambda s: s[2], pin_violators, (free, unsolved, True))
    return with_derivatives(structure, _pin(case, limits, side), solution), side


def _pin(case: Case, limits: ReactiveLimits, side: Array) -> Case:
    limit = jnp.where(side > 0, limits.upper, limits.lower)
    generation = Phasor(case.generation.real, jnp.where(side == 0, case.generation.imag, limit))
    return case._replace(generation=generation, holds_magnitude=case.holds_magnitude & (side == 0))
