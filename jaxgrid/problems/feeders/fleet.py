"""Like units to be sited and sized, at most one to a bus."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order

from jaxgrid.errors import InputError
from jaxgrid.grid import find_roles
from jaxgrid.grid.network import Network
from jaxgrid.lapack import solve_small
from jaxgrid.problems.feeders.feeder import KILO
from jaxgrid.problems.feeders.sensitivity import loss_savings, shared_resistance
from jaxgrid.space import Control, Space

MAX_UNITS = 100
MAX_REFITTED_UNITS = 16
"""Each move refits the sizes by a dense solve. In a larger fleet, a moved unit keeps its size."""
MAX_DESTINATIONS = 200
"""With more candidate buses, a unit tries the nearest ones and an even spread of the rest."""
MAX_MODELLED_BUSES = 2000
"""Priorities and the loss model grow with the square of the candidates: more have neither."""


def candidate_buses(
    net: Network, listed: Sequence[int] | None, units: int, what: str
) -> np.ndarray:
    """The listed buses, or all that a source feeds, ordered so that neighbours stay together."""
    rows, known = _depth_first(net), set(net.buses.number.tolist())
    if listed is not None:
        for number, count in Counter(listed).items():
            if number not in known:
                raise InputError(f"{net.name} has no bus {number}")
            if count > 1:
                raise InputError(f"bus {number} is listed twice as a candidate for {what}")
        wanted = net.bus_rows(np.array(listed, int))
        for number in net.buses.number[np.setdiff1d(wanted, rows)]:
            raise InputError(f"bus {number} cannot take {what}: it is a source, or out of service")
        rows = rows[np.isin(rows, wanted)]
    if units > len(rows):
        raise InputError(
            f"there are more units ({units}) than candidate buses ({len(rows)}) for {what}, "
            "and a bus takes only one"
        )
    return net.buses.number[rows]


@dataclass(frozen=True, eq=False)
class Fleet:
    """Methods take `buses` (their numbers) and `sizes` with one entry per unit."""

    net: Network
    candidates: np.ndarray
    count: int
    size: Control
    """The sizes that a unit can have. Its name is the stem of the controls' names."""
    injection: complex
    """The kW + j kvar that one unit of size typically injects."""

    def controls(self, bus_name: str) -> list[tuple[Control, Control]]:
        """The bus and the size of each unit."""
        buses, priority = tuple(self.candidates.astype(float).tolist()), None
        if len(buses) <= MAX_MODELLED_BUSES:
            rows = self.net.bus_rows(self.candidates)
            priority = tuple(loss_savings(self.net, rows, self.injection).tolist())
        bounds = min(buses), max(buses)
        bus = Control(bus_name, *bounds, choices=buses, kind="bus", priority=priority)
        return [
            (replace(bus, name=f"{bus_name}{n}"), replace(self.size, name=f"{self.size.name}{n}"))
            for n in range(1, self.count + 1)
        ]

    def separate(self, x: Array) -> Array:
        """The bus coordinates of the box, with units that share a bus pushed to the next ones."""
        if self.count == 1:
            return x
        places, index = len(self.candidates), np.arange(self.count)
        cell = jnp.clip(jnp.floor(x * places), 0, places - 1)
        key = cell * self.count + index
        not_after = key <= key[:, None]
        rank = not_after.sum(1) - 1
        # In sorted order, each unit stands at least one place beyond the unit before it.
        pushed = jnp.where(not_after, cell - rank, -np.inf).max(1) + rank
        return (jnp.minimum(pushed, places - self.count + rank) + 0.5) / places

    def spread(self, buses: Array, kilo: Array) -> Array:
        """The units' kW or kvar, `[..., unit]`, as MW or MVAr per bus of the network."""
        numbers, mega = self.net.buses.number.astype(float), kilo / KILO
        parts = [(numbers == buses[unit]) * mega[..., unit, None] for unit in range(self.count)]
        return sum(parts[1:], parts[0])

    def check(self, buses: np.ndarray) -> None:
        """Refuse a user's sites if one does not exist or is used twice."""
        for number, count in Counter(buses.tolist()).items():
            if number not in self.net.buses.number:
                raise InputError(f"{self.net.name} has no bus {number:g}")
            if count > 1:
                raise InputError(f"bus {number:g} is given {count} units, but takes only one")

    def relocations(self, buses: Array, sizes: Array) -> tuple[Array, Array]:
        """The buses and sizes, `[move, unit]`, after one unit has moved.

        A unit may go to any bus, with all sizes refitted, or to a bus nearby, with none changed.
        """
        cells = (buses[:, None] == self.candidates).argmax(1)
        far = self._moved(cells, _offsets(len(self.candidates)))
        near = self._moved(cells, np.array([-2, -1, 1, 2]))
        kept = jnp.broadcast_to(sizes, near.shape)
        moved = jnp.asarray(self.candidates, sizes.dtype)[jnp.concatenate([far, near])]
        return moved, jnp.concatenate([self._refit(cells, sizes, far), kept])

    def resizings(self, sizes: Array) -> Array:
        """The sizes, `[move, unit]`, after a change to one unit or a transfer between two."""
        if not self.size.levels:
            return jnp.empty((0, self.count), sizes.dtype)
        space = Space(tuple(replace(self.size, name=str(unit)) for unit in range(self.count)))
        steps = size_steps(self.count, self.size.levels) / self.size.levels
        return space.decode(jnp.clip(space.encode(sizes) + steps, 0, 1))

    def _moved(self, cells: Array, offsets: np.ndarray) -> Array:
        shifts = np.kron(np.eye(self.count, dtype=int), offsets[:, None])
        return (cells + shifts) % len(self.candidates)

    def _refit(self, cells: Array, sizes: Array, moved: Array) -> Array:
        """The sizes at which each unit's last kW saves as much loss after a move as before it."""
        if len(self.candidates) > MAX_MODELLED_BUSES or self.count > MAX_REFITTED_UNITS:
            return jnp.broadcast_to(sizes, moved.shape)
        resistance, unaided = (jnp.asarray(part, sizes.dtype) for part in self._loss_model)
        marginal = unaided[cells] - resistance[cells[:, None], cells] @ sizes
        coupling = resistance[moved[:, :, None], moved[:, None, :]]
        # Units with no resistance between them can share their output in any way: keep the old.
        ridge = 1e-6 * np.eye(self.count)
        shortfall = unaided[moved] - marginal - coupling @ sizes
        fitted = sizes + jax.vmap(solve_small)(coupling + ridge, shortfall)
        return jnp.clip(jnp.nan_to_num(fitted), self.size.lower, self.size.upper)

    @cached_property
    def _loss_model(self) -> tuple[np.ndarray, np.ndarray]:
        """`R` and `u`, such that the loss falls with the sizes `s` in proportion to `u - R s`."""
        rows, buses = self.net.bus_rows(self.candidates), self.net.buses
        resistance = shared_resistance(self.net, rows)
        resistance /= np.abs(resistance).max() or 1.0
        relieved = KILO * (self.injection.real * buses.pd + self.injection.imag * buses.qd)
        return resistance[rows], relieved @ resistance


def size_steps(units: int, levels: float) -> np.ndarray:
    """`[move, unit]`: 1, 3, 9... steps added to one unit, taken from it, or passed to another."""
    single = np.eye(units)
    transfers = (single[:, None] - single)[single == 0]
    scales = 3 ** np.arange(int(np.log(max(levels / 3, 1)) / np.log(3)) + 1)
    return np.kron(scales[:, None], np.concatenate([single, -single, transfers]))


def _offsets(places: int) -> np.ndarray:
    if places <= MAX_DESTINATIONS:
        return np.arange(1, places)
    near = np.arange(1, MAX_DESTINATIONS // 4)
    spread = np.linspace(near[-1] + 1, places - near[-1] - 1, MAX_DESTINATIONS // 2).astype(int)
    return np.concatenate([near, spread, -near])


def _depth_first(net: Network) -> np.ndarray:
    """The rows of the buses that the sources feed, lateral by lateral."""
    roles, grid = find_roles(net), len(net.buses)
    closed, sources = roles.usable_branches & net.branches.status, np.flatnonzero(roles.slack)
    starts = np.concatenate([roles.from_rows[closed], np.full(len(sources), grid)])
    ends = np.concatenate([roles.to_rows[closed], sources])
    links = coo_array((np.ones(len(ends)), (starts, ends)), (grid + 1, grid + 1))
    order = depth_first_order((links + links.T).tocsr(), grid, return_predecessors=False)[1:]
    return order[~roles.slack[order]]
