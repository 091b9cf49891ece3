"""MATPOWER's branch model, and the bus admittance matrix that it adds up to. All in p.u."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid_kernels.powerflow.fusion import materialise
from jaxgrid_kernels.powerflow.lanes import count_lanes
from jaxgrid_kernels.powerflow.phasor import Phasor, conj, squared_magnitude, times, times_conj
from jaxgrid_kernels.powerflow.segments import gather, pad, sum_rows, total
from jaxgrid_kernels.powerflow.steps import Steps, read, walk
from jaxgrid_kernels.powerflow.structure import Structure


class BranchModel(NamedTuple):
    """A pi section behind an ideal transformer at the from end."""

    series: Phasor
    charging: Phasor
    """The shunt admittance at each end."""
    tap: Array
    shift: Phasor
    """Of magnitude 1."""
    closed: Array
    """1 or 0. An open branch keeps its place in the matrix."""

    def two_port(self) -> tuple[Phasor, Phasor, Phasor, Phasor]:
        """The admittances from-from, from-to, to-from and to-to."""
        inverse_tap = 1 / self.tap
        own = (self.series + self.charging).scaled(self.closed)
        mutual = self.series.scaled(-self.closed * inverse_tap)
        return own.scaled(inverse_tap**2), mutual * self.shift, mutual * self.shift.conj(), own

    def section(self, at_from: Phasor, at_to: Phasor) -> list[tuple[Phasor, Phasor]]:
        """The voltage at each end of the pi section, and the current into it.

        The transformer passes power unchanged, so these give the powers at the branch's own ends.
        """
        behind = (at_from * self.shift.conj()).scaled(1 / self.tap)
        series, charging = self.series.scaled(self.closed), self.charging.scaled(self.closed)
        through = series * (behind - at_to)
        return [(behind, charging * behind + through), (at_to, charging * at_to - through)]

    def per_end(self) -> tuple[Array, Array]:
        """Each end's admittance to its own bus and to the far one, `[ends, 2, ...]`."""
        from_from, from_to, to_from, to_to = (y.stacked() for y in self.two_port())
        own = jnp.concatenate(jnp.broadcast_arrays(from_from, to_to))
        return own, jnp.concatenate([from_to, to_from])


class Patch(NamedTuple):
    """The branches as a base that lanes share, and a few changes to its admittance matrix."""

    base: BranchModel
    changes: Phasor
    blocks: Any
    rows: Any
    columns: Any
    """Where each change lies: in the Jacobian's blocks, and in the matrix."""

    @staticmethod
    def of(structure: Structure, base: BranchModel, new: BranchModel, lines: np.ndarray) -> "Patch":
        """For a CPU's structure. Only these `lines` of `base` differ, and they are `new`."""
        old = jax.tree.map(lambda column: column[..., lines], base)
        changes = (a - b for a, b in zip(new.two_port(), old.two_port(), strict=True))
        first, second = structure.near[lines], structure.far[lines]
        rows, columns = np.r_[first, first, second, second], np.r_[first, second, first, second]
        block = {(row, column): at for at, row, column, _ in structure.schedule.entries.tolist()}
        blocks = [block.get(place, place[0]) for place in zip(rows, columns, strict=True)]
        joined = jax.tree.map(lambda *a: jnp.concatenate(jnp.broadcast_arrays(*a), -1), *changes)
        return Patch(base, joined, np.array(blocks, np.int32), rows, columns)

    @property
    def steps(self) -> Array:
        """On lanes: `(block, row, column, change)`."""
        places = (a[:, 0] for a in (self.blocks, self.rows, self.columns))
        return jnp.stack([*places, np.arange(len(self.rows), dtype=np.int32)], axis=1)


class Admittance(NamedTuple):
    own: Array
    """The diagonal, `[buses, 2, lanes]`."""
    mutual: Array
    """The entries as the structure stores them, and then a zero."""
    patch: Patch | None = None
    """What is still to be added to both."""


def assemble_admittance(structure: Structure, branches: BranchModel, shunt: Phasor) -> Admittance:
    """Lanes mostly differ in taps and switches, which are only real weights on what they share."""
    series, charging, tap, shift, closed = branches
    through = pad(closed[:, None] / tap[:, None])
    at_end, (from_ends, to_ends) = -(series + charging).stacked(), structure.branch_ends
    own = jnp.zeros((len(shunt.real), 2, 1), tap.dtype)
    own = _add_ends(to_ends, at_end, closed[:, None], 1, own)
    own = _add_ends(from_ends, at_end, through, 2, own)
    across = pad(jnp.concatenate([-(series * turn).stacked() for turn in (shift, shift.conj())]))
    (first, *others), count = structure.ends_by_entry, len(tap)
    mutual = total(
        gather(across, ends) * gather(through, jnp.where(ends < count, ends, ends - count))
        for ends in first
    )
    return Admittance(own + shunt.stacked(), sum_rows(tuple(others), materialise(mutual)[:, 0]))


def _add_ends(steps: Steps, admittance: Array, weight: Array, power: int, own: Array) -> Array:
    def owed(_: Array, steps: Array) -> Array:
        return read(admittance, steps[:, 1]) * read(weight, steps[:, 1]) ** power

    own = jnp.broadcast_to(own, (len(own), 2, count_lanes((admittance, weight, own))))
    return walk(steps, owed, own)


def inflows(structure: Structure, admittance: Admittance, voltage: Array) -> Array:
    """`Y · V` without the diagonal `own`, on lanes."""

    def owed(entries: Array, _: Array, steps: Array) -> Array:
        return -times(read(voltage, steps[:, 1]), read(entries, steps[:, 2]))

    width, buses = structure.columns.shape
    table = admittance.mutual[: width * buses].reshape(width, buses, 1, 2, 1, -1)
    straight, crossed = (
        total(gather(v, at) * y[:, :, part] for at, y in zip(structure.columns, table, strict=True))
        for part, v in enumerate([voltage, voltage[:, ::-1]])
    )
    inflow = materialise(straight - conj(crossed))[:, 0]
    inflow = walk(structure.overflow, partial(owed, admittance.mutual), inflow)
    if patch := admittance.patch:
        inflow = jnp.broadcast_to(inflow, (buses, 2, count_lanes((inflow, patch.changes))))
        inflow = walk(patch.steps[:, 1:], partial(owed, patch.changes.stacked()), inflow)
    return inflow


def bus_powers(own: Array, voltage: Array, inflow: Array) -> Array:
    """`V · conj(Y · V)`"""
    return conj(own) * squared_magnitude(voltage) + times_conj(voltage, inflow)


def bus_currents(
    structure: Structure,
    branches: BranchModel,
    shunt: Phasor,
    voltage: Phasor,
    conductance_weight: float = 1.0,
) -> Phasor:
    """`Y · V` for one case, in the few operations that keep its derivatives quick to compile."""

    def at(rows: Array) -> Phasor:
        return Phasor(*voltage.stacked().at[rows].get(mode="promise_in_bounds").T)

    own, mutual, shunt = (
        Phasor(y[:, 0] * conductance_weight, y[:, 1])
        for y in (*branches.per_end(), shunt.stacked())
    )
    at_ends = (own * at(structure.near) + mutual * at(structure.far)).stacked()
    at_buses = jax.ops.segment_sum(at_ends, structure.near, len(voltage.real))
    return Phasor(*at_buses.T) + shunt * voltage
