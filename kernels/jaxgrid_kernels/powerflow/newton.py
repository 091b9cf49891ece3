"""Newton's method on a tile of lanes, reusing each factorisation for as long as it pays.

What happens to a lane depends on that lane alone: one that has converged, stalled or been given up
takes steps of zero while the others go on.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.admittance import assemble_admittance, bus_powers, inflows
from jaxgrid_kernels.powerflow.block_lu import factor
from jaxgrid_kernels.powerflow.chord import Chord, current_step, polar_step
from jaxgrid_kernels.powerflow.equations import Case, apply_set_points, assemble_jacobian
from jaxgrid_kernels.powerflow.fusion import materialise
from jaxgrid_kernels.powerflow.lanes import count_lanes, lanewise, sum_by_lane
from jaxgrid_kernels.powerflow.phasor import Phasor, squared_magnitude, unstack
from jaxgrid_kernels.powerflow.segments import take
from jaxgrid_kernels.powerflow.structure import Structure

CONTRACTION = 0.2
"""Factors are kept while each step shrinks the mismatch to this fraction or less."""
MAX_FACTORISATIONS = 20
MAX_SETBACKS = 3
"""A lane is given up once this many fresh Jacobians have failed to lower its mismatch."""
STEPS_BEFORE_LEEWAY = 2
"""They leave an error of the third order in the distance from the start."""


class Tolerance(NamedTuple):
    mismatch: Any
    """The most at any bus."""
    leeway: Any = None
    """What the excesses over that may add up to in a rough solution, if one will do."""


class Solution(NamedTuple):
    voltage: Phasor
    """The start, where the flow did not converge."""
    power: Phasor
    """What each bus injects into its branches and its shunt."""
    held_power: Phasor
    """That of the structure's `holding` buses. Most callers need only this and the next."""
    total_power: Array
    """The active power of all buses."""
    converged: Array
    iterations: Array
    is_rough: Array | None = None
    """Whether it converged only thanks to a leeway."""


class _Iterate(NamedTuple):
    voltage: Array
    inflow: Array
    mismatch: Array
    """Rounded after the subtraction, so a narrow float loses nothing that matters.

    Where an unknown is held, nothing is wanted, and this is minus the power."""
    error: Array
    """The sum of the mismatches' excesses over the tolerance."""
    iterations: Array


class _Search(NamedTuple):
    iterate: _Iterate
    setbacks: Array
    factorisations: Array


@lanewise
def newton(structure: Structure, case: Case, start: Phasor, tolerance: Tolerance) -> Solution:
    lanes, exact = count_lanes((case, start, tolerance)), start.real.dtype
    narrow = jnp.float32 if structure.single_precision and lanes > 1 else exact
    branches = case.patch.base if case.patch else case.branches
    admittance = assemble_admittance(structure, branches, case.shunt)._replace(patch=case.patch)
    held = case.held

    def wanted_at(square: Array) -> Array:
        return jnp.where(held, 0, case.injection(square).stacked())

    scheduled = materialise(wanted_at(jnp.ones((), exact)))
    # Beside a near-zero impedance, the last bit of a voltage is worth more than the tolerance.
    noise = 4 * jnp.finfo(exact).eps * (abs(admittance.own[:, :1]) + abs(admittance.own[:, 1:]))
    allowed = materialise(jnp.maximum(tolerance.mismatch, noise).astype(narrow))
    by_currents = structure.by_currents and not case.load_model
    fixed = materialise(scheduled.astype(narrow))
    # A start that lanes share suits none of their own switchings, so its factors serve one step.
    switched = count_lanes(start) < count_lanes(case.branches.closed) and not by_currents

    def iterate_at(voltage: Array, inflow: Array, iterations: Array) -> _Iterate:
        wanted = wanted_at(squared_magnitude(voltage)[:, 0]) if case.load_model else scheduled
        mismatch = (wanted - bus_powers(admittance.own, voltage, inflow)).astype(narrow)
        mismatch = materialise(on_every_lane(mismatch))
        error = sum_by_lane(jnp.where(held, 0, jnp.maximum(abs(mismatch) - allowed, 0)))
        return _Iterate(on_every_lane(voltage), on_every_lane(inflow), mismatch, error, iterations)

    def is_solved(iterate: _Iterate) -> Array:
        if tolerance.leeway is None:
            return iterate.error == 0
        return iterate.error <= (iterate.iterations >= STEPS_BEFORE_LEEWAY) * tolerance.leeway

    def is_active(search: _Search) -> Array:
        is_hopeful = jnp.isfinite(search.iterate.error) & (search.setbacks < MAX_SETBACKS)
        return is_hopeful & ~is_solved(search.iterate)

    def advance(chord: Chord, iterate: _Iterate, moving: Array) -> Array:
        mismatch = jnp.where(held, 0, iterate.mismatch)
        if not by_currents:
            return polar_step(chord, iterate.voltage, mismatch, moving)
        gain = jnp.where(moving, iterate.error / tolerance.mismatch, 0)
        return current_step(chord, iterate.voltage, mismatch, fixed, gain)

    def descend(search: _Search, voltage: Array, power: Array, slope: Array | None) -> _Search:
        """Factor the Jacobian at this point, then step every lane that it serves."""
        voltage, power = (materialise(array.astype(narrow)) for array in (voltage, power))
        jacobian = assemble_jacobian(structure, admittance, held, voltage, power, slope)
        chord = Chord(structure.schedule, factor(structure.schedule, jacobian), voltage, power)

        def step(state: tuple[_Iterate, Array]) -> tuple[_Iterate, Array]:
            before, moving = state
            voltage = materialise(advance(chord, before, moving))
            inflow = inflows(structure, admittance, voltage)
            after = iterate_at(voltage, inflow, before.iterations + moving)
            moving &= ~is_solved(after) & (after.error < CONTRACTION * before.error)
            return after, moving & (after.iterations > 1) if switched else moving

        first = search.iterate, is_active(search)
        after, _ = jax.lax.while_loop(lambda state: state[1].any(), step, first)
        setbacks = search.setbacks + ~(after.error < search.iterate.error)
        return _Search(after, setbacks, search.factorisations + 1)

    def refactor(search: _Search) -> _Search:
        voltage, _, mismatch, *_ = search.iterate
        square = squared_magnitude(voltage)[:, 0]
        power = wanted_at(square) if case.load_model else scheduled
        power = fixed if by_currents else power.astype(narrow) - mismatch
        return descend(search, voltage, power, case.load_slope(square))

    def on_every_lane(array: Array) -> Array:
        return jnp.broadcast_to(array, (*array.shape[:-1], lanes))

    voltage = materialise(apply_set_points(structure, case, start.stacked()))
    inflow, zeros = inflows(structure, admittance, voltage), jnp.zeros(lanes, jnp.int32)
    search = _Search(iterate_at(voltage, inflow, zeros), zeros, jnp.int32(0))
    only_injections_differ = count_lanes((inflow, admittance, held)) < lanes
    if only_injections_differ and structure.shares_factors:
        power = bus_powers(admittance.own, voltage, inflow)
        search = descend(search, voltage, jnp.where(held[:, :1], 0, power), None)
    last = jax.lax.while_loop(
        lambda s: is_active(s).any() & (s.factorisations < MAX_FACTORISATIONS), refactor, search
    ).iterate
    converged, point = is_solved(last), (admittance.own, last.voltage, last.inflow)
    power = jnp.where(converged, bus_powers(*point), 0)
    held_power = bus_powers(*(take(array, structure.holding) for array in point))
    return Solution(
        voltage=unstack(jnp.where(converged, last.voltage, start.stacked())),
        power=unstack(power),
        held_power=unstack(jnp.where(converged, materialise(held_power), 0)),
        total_power=sum_by_lane(power[:, 0]),
        converged=converged,
        iterations=last.iterations,
        is_rough=None if tolerance.leeway is None else last.error > 0,
    )
