"""Steps towards the solution, all taken with the Jacobian's factors at one earlier point."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.block_lu import substitute
from jaxgrid_kernels.powerflow.fusion import as_one_kernel, materialise
from jaxgrid_kernels.powerflow.lanes import sum_by_lane
from jaxgrid_kernels.powerflow.phasor import divide, squared_magnitude, times, times_j
from jaxgrid_kernels.powerflow.schedule import Schedule
from jaxgrid_kernels.powerflow.steps import read, write

USUAL_GAIN = 30.0
"""By how much one substitution of a `current_step` divides the mismatch on a loaded feeder."""
MOST_SUBSTITUTIONS = 3
"""More would gain digits that float32 does not hold."""
SETTLING, STILL = 0.25, 1e-3
"""If a correction alters the mean change by more than that share and these p.u., the last
substitution goes without. Near collapse, corrections could carry a lane to the low solution."""


class Chord(NamedTuple):
    schedule: Schedule
    factors: Array
    voltage: Array
    power: Array
    """The point of the factors, in their dtype."""

    def solve(self, mismatch: Array) -> Array:
        """The changes in angle and, relatively, in magnitude."""
        return substitute(self.schedule, self.factors, mismatch)

    def move(self, update: Callable[..., Array], voltage: Array, *others: Array) -> Array:
        """`update(voltage, *others)`. A CPU does it bus by bus, which saves copying the result."""
        if self.schedule.by_level:
            return update(voltage, *others)

        def one_bus(bus: Array, voltage: Array) -> Array:
            own, *rest = (read(array, bus[None]) for array in (voltage, *others))
            return write(voltage, bus, update(materialise(own), *rest))

        return as_one_kernel(partial(jax.lax.fori_loop, 0, len(voltage), one_bus), voltage)


def polar_step(chord: Chord, voltage: Array, mismatch: Array, moving: Array) -> Array:
    """The voltage after one substitution. A bus that holds its magnitude keeps it exactly."""
    # A row of the Jacobian grows with |V|² at its bus. Undoing that keeps old factors apt.
    shrinkage = squared_magnitude(chord.voltage) / squared_magnitude(voltage).astype(mismatch.dtype)
    change = chord.solve(mismatch * jnp.where(moving, shrinkage, 0))
    return chord.move(_turn, voltage, change)


def _turn(voltage: Array, change: Array) -> Array:
    """No trigonometry: `(1 + jθ/2) / (1 - jθ/2)` has magnitude 1 exactly."""
    angle, growth = (change[:, part, None].astype(voltage.dtype) for part in (0, 1))
    quarter = angle**2 / 4
    return (voltage * (1 - quarter) + times_j(voltage) * angle) * ((1 + growth) / (1 + quarter))


def current_step(
    chord: Chord, voltage: Array, mismatch: Array, wanted: Array, gain: Array
) -> Array:
    """The voltage after several substitutions, on a network with no PV bus.

    A network is linear in its currents, and the factors hold all of that part. A substitution
    misses only the curve of each bus's own `S / V`, which the next makes up for to second order
    without a product with the admittances. Voltages and currents are relative to the chord's.

    Args:
        wanted: The power of each bus, and zero at the sources.
        gain: By how much each lane should divide its mismatch, or zero to stand still.
    """
    inverse = materialise(divide(chord.voltage, materialise(voltage.astype(mismatch.dtype))))
    current = materialise(times(mismatch, inverse))
    needs = [0.0, *(USUAL_GAIN**n for n in range(1, MOST_SUBSTITUTIONS))]
    # A lane that needs few waits at the start, where standing still costs no extra pass.
    has_begun = materialise(jnp.stack([gain > need for need in needs]).astype(mismatch.dtype))

    def corrected(residual: Array) -> Array:
        slope = materialise(chord.power - times(times(wanted, inverse), inverse))

        def correct(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            change, before = chord.solve(state[0]), state[1]
            mean, rise = sum_by_lane(change) / len(change), change[:, ::-1]
            settles = (before == 0) | (abs(mean - before) < abs(before) * SETTLING + STILL)
            weight = materialise(settles.astype(mean.dtype))
            missed = weight * times(rise, slope + times(rise, wanted))
            return (current + missed) * has_begun[more - done - 1], mean

        return jax.lax.fori_loop(0, more, correct, (residual, jnp.zeros_like(has_begun[0])))[0]

    more = has_begun[1:].any(1).sum()
    residual = jax.lax.cond(more > 0, corrected, lambda same: same, current * has_begun[more])
    return chord.move(_add, voltage, chord.solve(residual), chord.voltage)


def _add(voltage: Array, change: Array, frame: Array) -> Array:
    return voltage + times(frame, change[:, ::-1]).astype(voltage.dtype)
