"""MATPOWER's branch model, and the bus admittance matrix that it adds up to. All in p.u."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid_kernels.powerflow.phasor import Phasor
from jaxgrid_kernels.powerflow.segments import pad, sum_rows, sum_terms, take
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


class Admittance(NamedTuple):
    own: Phasor
    """The diagonal."""
    mutual: Phasor
    """Per entry, then a zero for the padding."""


def assemble_admittance(structure: Structure, branches: BranchModel, shunt: Phasor) -> Admittance:
    def both_ends(at_from: Phasor, at_to: Phasor) -> Phasor:
        return jax.tree.map(lambda *a: jnp.concatenate(jnp.broadcast_arrays(*a)), at_from, at_to)

    from_from, from_to, to_from, to_to = branches.two_port()
    own = sum_rows(structure.ends_by_bus, both_ends(from_from, to_to)) + shunt
    return Admittance(own, pad(sum_rows(structure.ends_by_entry, both_ends(from_to, to_from))))


def bus_currents(structure: Structure, admittance: Admittance, voltage: Phasor) -> Phasor:
    def inflow(entries: Array) -> Phasor:
        return take(admittance.mutual, entries) * take(voltage, take(structure.columns, entries))

    return admittance.own * voltage + sum_terms(structure.entries_by_bus, inflow)
