"""Where Newton's method starts: at the case's stored voltages, unless they would mislead it."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from jaxgrid.grid.model import stiff_ties, stored_magnitudes
from jaxgrid.grid.network import Network
from jaxgrid.grid.topology import Topology, topology_of
from jaxgrid_kernels.powerflow.phasor import Phasor

PLAUSIBLE_MAGNITUDES = 0.75, 1.25
PLAUSIBLE_DROP = 0.2
"""The p.u. voltage across a branch's impedance past which the voltages at its ends are doubted."""
SLIGHT_DROP = 0.05
"""The same, for a branch on which that would drive more than all the network's power."""
WIDEST_GAP = 0.35
"""Ends of a tie that are further apart, in radians, lie behind different phase shifts."""

_STARTS: WeakKeyDictionary[Network, dict[tuple, np.ndarray]] = WeakKeyDictionary()


def starting_voltage(net: Network, switching: bool = False, redispatched: bool = False) -> Phasor:
    """The default start of every flow of a network, chosen once.

    From a mistyped voltage, or from flat angles behind a phase shift, Newton's method diverges or
    finds a low-voltage solution. If any stored voltage is in doubt, estimates compete with it, and
    the smallest power mismatch wins. With `switching`, the start also suits closing any tie.
    If the flows will be `redispatched`, the estimates ignore the case's own flow of power.
    """
    starts, key = _STARTS.setdefault(net, {}), (switching, redispatched)
    if key not in starts:
        topology = topology_of(net)
        estimator = _Estimator(net, topology, net.branches.status)
        voltage = estimator.best_start(loaded=not redispatched)
        if switching and (ties := stiff_ties(net, topology)).any():
            voltage = _level_across(net, topology, ties, estimator.at_set_points(voltage))
        starts[key] = voltage
    return Phasor(starts[key].real.copy(), starts[key].imag.copy())


def estimated_angles(net: Network) -> np.ndarray:
    """Degrees, from a DC power flow that allows for phase shifts of any size."""
    estimator = _Estimator(net, topology_of(net), net.branches.status)
    return np.degrees(np.angle(estimator.estimate(estimator.free)))


def _level_across(
    net: Network, topology: Topology, ties: np.ndarray, voltage: np.ndarray
) -> np.ndarray:
    """Newton's method does not recover from even a small voltage across a closed stiff tie."""
    gap = np.log(voltage[topology.from_rows] / voltage[topology.to_rows])
    ties = ties & (np.abs(gap) < WIDEST_GAP)
    joined, pull = _Estimator(net, topology, net.branches.status | ties), np.zeros_like(voltage)
    current = gap[ties] / np.hypot(net.branches.r, net.branches.x)[ties]
    np.add.at(pull, topology.from_rows[ties], -current)
    np.add.at(pull, topology.to_rows[ties], current)
    rise, turn = joined.response(joined.pq, pull.real), joined.response(joined.free, pull.imag)
    return voltage * np.exp(rise + 1j * turn)


class _Estimator:
    """Voltages for some buses that suit those of the rest. All is complex, and in p.u."""

    def __init__(self, net: Network, topology: Topology, status: np.ndarray) -> None:
        buses, units, branches = net.buses, net.generators, net.branches
        self.pq, self.free = topology.pq, topology.pq | topology.pv
        closed = topology.usable_branches & status
        self.start, self.end = topology.from_rows[closed], topology.to_rows[closed]
        self.series = 1 / (branches.r + 1j * branches.x)[closed]
        self.charging = (branches.g + 1j * branches.b)[closed] / 2
        self.tap = np.where(branches.tap == 0, 1, branches.tap)[closed]
        self.shift = np.exp(1j * np.radians(branches.shift[closed]))

        self.shunt = (buses.gs - 1j * buses.bs) / net.base_mva
        injected = buses.p_injected + 1j * buses.q_injected
        self.injection = (injected - (buses.pd + 1j * buses.qd)) / net.base_mva
        output = (units.pg + 1j * units.qg) * topology.live_generators / net.base_mva
        np.add.at(self.injection, topology.generator_rows, output)

        angle = np.radians(buses.va)
        self.direction = np.cos(angle) + 1j * np.sin(angle)
        self.stored = stored_magnitudes(net) * self.direction
        self.magnitude = stored_magnitudes(net)
        holding = topology.regulating_generators
        self.magnitude[topology.generator_rows[holding]] = units.vg[holding]

    def best_start(self, loaded: bool) -> np.ndarray:
        lowest, highest = PLAUSIBLE_MAGNITUDES
        absurd = self.pq & ((self.magnitude < lowest) | (self.magnitude > highest))
        as_stored, doubted = self.magnitude * self.direction, absurd.copy()
        drop = np.abs(self._drops(as_stored))
        strained = drop > PLAUSIBLE_DROP
        strained |= (drop > SLIGHT_DROP) & (
            drop * np.abs(self.series) > np.abs(self.injection).sum()
        )
        doubted[self.start[strained]] = doubted[self.end[strained]] = True
        if not doubted.any():
            return self.stored
        # A stored low-voltage solution has no mismatch, so it must not compete.
        candidates = [] if absurd.any() else [as_stored]
        candidates += [self.estimate(buses, loaded) for buses in (doubted & self.free, self.free)]
        best = min(candidates, key=self._mismatch)
        return self.stored if best is as_stored else best

    def estimate(self, unknown: np.ndarray, loaded: bool = True) -> np.ndarray:
        """The voltages that spread from the known buses, turned by the flow of active power."""
        magnitude = self._spread(unknown & self.pq, self.magnitude, self.tap)
        unloaded = self._spread(unknown, self.direction, self.shift)
        turn = self.response(unknown, (self.injection - self.shunt).real) if loaded else 0
        return magnitude * np.exp(1j * (np.angle(unloaded) + turn))

    def at_set_points(self, voltage: np.ndarray) -> np.ndarray:
        return np.where(self.pq, voltage, self.magnitude * voltage / np.abs(voltage))

    def response(self, unknown: np.ndarray, inflow: np.ndarray) -> np.ndarray:
        return self._spread(unknown, np.zeros(len(unknown)), np.ones(len(self.tap)), inflow)

    def _spread(
        self, unknown: np.ndarray, values: np.ndarray, ratio: np.ndarray, inflow: ArrayLike = 0
    ) -> np.ndarray:
        """Potentials in a network of conductances |y| behind ideal transformers of `ratio`."""
        rows, values, count = np.flatnonzero(unknown), np.where(unknown, 0, values), len(ratio)
        if rows.size:
            places = np.tile(np.arange(count), 2), np.append(self.start, self.end)
            entries = np.append(1 / ratio, -np.ones(count))
            across = coo_array((entries, places), (count, len(values)))
            laplacian = (across.conj().T @ diags_array(np.abs(self.series)) @ across).tocsr()
            values[rows] = spsolve(laplacian[rows][:, rows], (inflow - laplacian @ values)[rows])
        return values

    def _drops(self, voltage: np.ndarray) -> np.ndarray:
        return voltage[self.start] / (self.tap * self.shift) - voltage[self.end]

    def _mismatch(self, voltage: np.ndarray) -> float:
        drop, far = self._drops(voltage), voltage[self.end]
        excess = self.shunt * np.abs(voltage) ** 2 - self.injection
        for bus, v, through in (self.start, far + drop, drop), (self.end, far, -drop):
            np.add.at(excess, bus, v * np.conj(self.series * through + self.charging * v))
        return np.abs(excess.real[self.free]).sum() + np.abs(excess.imag[self.pq]).sum()
