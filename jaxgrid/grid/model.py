"""A network as the kernels see it: analysed once, then kept for as long as the network lives."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from jaxgrid.compilation import Use
from jaxgrid.core.arrays import is_traced, namespace
from jaxgrid.grid.network import Network
from jaxgrid.grid.taps import admittance_scale
from jaxgrid.grid.topology import Topology, topology_of
from jaxgrid_kernels.powerflow.admittance import BranchModel, Patch
from jaxgrid_kernels.powerflow.equations import Case, LoadModel
from jaxgrid_kernels.powerflow.phasor import Phasor
from jaxgrid_kernels.powerflow.segments import member_table
from jaxgrid_kernels.powerflow.structure import Structure, analyse, choose_layout

SINGLE_PRECISION_CONDITION = 1e6
"""Past this condition number, a step from float32 factors has hardly a correct digit."""
STIFF_SHARE = 0.05
"""Below this share of the median impedance, a branch is in effect a switch."""
FEW = 0.15
"""Up to this share of the branches, patching a shared admittance matrix beats assembling each."""


class Columns(NamedTuple):
    """The values that a caller can replace, in the user's units and row order."""

    pd: Any
    qd: Any
    pg: Any
    qg: Any
    vg: Any
    tap: Any
    shunt: Any
    status: Any
    p_injected: Any
    q_injected: Any
    reactance: Any
    phase_shift: Any

    @property
    def net_load(self) -> Phasor:
        """At 1 p.u. A batch of loads is not copied where nothing is injected."""
        pairs = (self.pd, self.p_injected), (self.qd, self.q_injected)
        return Phasor(
            *(a - b if is_traced(b) or np.ndim(b) > 1 or b.any() else a for a, b in pairs)
        )

    def or_own(self, net: Network) -> "Columns":
        """With the network's own column for each that is None."""
        pairs = zip(Columns.of(net), self, strict=True)
        return Columns(*(own if given is None else given for own, given in pairs))

    @staticmethod
    def of(net: Network) -> "Columns":
        buses, units, branches = net.buses, net.generators, net.branches
        return Columns(
            buses.pd,
            buses.qd,
            units.pg,
            units.qg,
            units.vg,
            branches.tap,
            buses.bs,
            branches.status,
            buses.p_injected,
            buses.q_injected,
            branches.x,
            branches.shift,
        )


@dataclass(frozen=True, eq=False)
class Model:
    """Holds no reference to its network, so that both can be freed."""

    topology: Topology
    lines: np.ndarray
    """The rows of the branches that have a place in the matrix."""
    structure: Structure
    _own_case: list[Case] = field(default_factory=list)
    """Kept from its first use, as making it would take a fifth of each small call."""

    @cached_property
    def structures(self) -> dict[Use, Structure]:
        """A program that runs little is better off with less to compile."""
        brief = replace(self.structure, shares_factors=False)
        seldom = replace(brief, by_currents=False)
        return {Use.HEAVY: self.structure, Use.BRIEF: brief, Use.SELDOM: seldom}

    @cached_property
    def _units_by_bus(self) -> np.ndarray:
        """`[most units at one bus, buses]`, padded with -1."""
        live = np.flatnonzero(self.topology.live_generators)
        at, buses = self.topology.generator_rows[live], len(self.topology.slack)
        return np.append(live, -1)[member_table(at, buses)]

    def per_bus(self, per_unit: Any) -> Any:
        """Add up the values of the live generators at each bus."""
        xp = namespace(per_unit)
        return sum(xp.where(units < 0, 0, per_unit[..., units]) for units in self._units_by_bus)

    def branch_model(self, net: Network, columns: Columns, rows: Any) -> BranchModel:
        xp, branches = namespace(columns.tap, columns.status), net.branches
        usable = (self.topology.usable_branches & ((branches.r != 0) | (branches.x != 0)))[rows]
        xs, angles = namespace(columns.reactance), namespace(columns.phase_shift)
        impedance = branches.r[rows] + 1j * columns.reactance[..., rows]
        series = xs.where(usable, 1 / xs.where(usable, impedance, 1), 0)
        shift, tap = angles.radians(columns.phase_shift[..., rows]), columns.tap[..., rows]
        scale = 1.0
        if branches.tap_at_to_end.any():
            scale = admittance_scale(branches, columns.tap)[..., rows]
        return BranchModel(
            series=Phasor(series.real, series.imag).scaled(scale),
            charging=Phasor(branches.g[rows] / 2, branches.b[rows] / 2).scaled(scale),
            tap=xp.where(tap == 0, 1.0, tap),
            shift=Phasor(angles.cos(shift), angles.sin(shift)),
            closed=xp.where(usable & (columns.status[..., rows] != 0), 1.0, 0.0),
        )

    def patch(self, net: Network, columns: Columns, tap: Any, rows: np.ndarray) -> Patch | None:
        """Where `columns` differ from a shared `tap` in these rows alone, and they are few."""
        lines = np.flatnonzero(np.isin(self.lines, rows))
        if self.structure.schedule.by_level or not 0 < len(lines) <= FEW * len(self.lines):
            return None
        base = self.branch_model(net, columns._replace(tap=tap), self.lines)
        new = self.branch_model(net, columns, self.lines[lines])
        return Patch.of(self.structure, base, new, lines)

    def case(self, net: Network, given: Columns) -> Case:
        if not self._own_case:
            self._own_case.append(self._unchanged_case(net))
        # New views, for the same reason as the network's tables give them.
        case, columns = jax.tree.map(lambda a: a[()], self._own_case[0]), given.or_own(net)
        if _any_of(given.tap, given.status, given.reactance, given.phase_shift):
            case = case._replace(branches=self.branch_model(net, columns, self.lines))
        if _any_of(given.pg, given.qg, given.vg, given.shunt):
            case = case._replace(**self._supply(net, columns))
        return case._replace(load=columns.net_load, load_model=load_model(net, columns))

    def _unchanged_case(self, net: Network) -> Case:
        topology, columns, angle = self.topology, Columns.of(net), np.radians(net.buses.va)
        return Case(
            branches=self.branch_model(net, columns, self.lines),
            load=columns.net_load,
            base=np.float64(net.base_mva),
            direction=Phasor(np.cos(angle), np.sin(angle)),
            holds_angle=~(topology.pv | topology.pq),
            holds_magnitude=~topology.pq,
            **self._supply(net, columns),
        )

    def _supply(self, net: Network, columns: Columns) -> dict[str, Any]:
        """The fields of a `Case` that units and shunts decide."""
        topology, per_unit, units = self.topology, 1 / net.base_mva, self._units_by_bus
        last_unit = np.where(topology.regulating_generators[units], units, -1).max(axis=0)
        return {
            "shunt": Phasor(net.buses.gs * per_unit, columns.shunt * per_unit),
            "generation": Phasor(self.per_bus(columns.pg), self.per_bus(columns.qg)),
            "magnitude": namespace(columns.vg).where(
                topology.slack | topology.pv, columns.vg[..., last_unit], stored_magnitudes(net)
            ),
        }


def _any_of(*columns: Any) -> bool:
    return any(column is not None for column in columns)


def load_model(net: Network, columns: Columns) -> LoadModel | None:
    """None where every load draws constant power."""
    buses = net.buses
    shape = (
        Phasor(buses.p_impedance, buses.q_impedance),
        Phasor(buses.p_current, buses.q_current),
        Phasor(buses.p_exponent, buses.q_exponent),
    )
    return LoadModel(Phasor(columns.pd, columns.qd), *shape) if np.any(shape) else None


def stored_magnitudes(net: Network) -> np.ndarray:
    return np.where(net.buses.vm > 0, net.buses.vm, 1.0)


def stiff_ties(net: Network, topology: Topology) -> np.ndarray:
    """Open branches of next to no impedance, such as bus couplers."""
    impedance = np.hypot(net.branches.r, net.branches.x)
    ties = topology.usable_branches & ~net.branches.status & (impedance > 0)
    return ties & (impedance < STIFF_SHARE * np.median(impedance)) if ties.any() else ties


_MODELS: WeakKeyDictionary[Network, dict[tuple, Model]] = WeakKeyDictionary()


def model_of(net: Network, switching: bool) -> Model:
    """With `switching`, open branches keep a place in the matrix so that a lane can close them."""
    layout = choose_layout(jax.default_backend(), len(net.buses))
    models = _MODELS.setdefault(net, {})
    if (switching, layout) not in models:
        topology = topology_of(net)
        lines = np.flatnonzero(topology.usable_branches & (switching | net.branches.status))
        single = _condition(net, topology) < SINGLE_PRECISION_CONDITION
        single &= not (switching and stiff_ties(net, topology).any())
        ends = topology.from_rows[lines], topology.to_rows[lines]
        structure = analyse(*ends, topology.pv, topology.pq, layout, single)
        models[switching, layout] = Model(topology, lines, structure)
    return models[switching, layout]


def _condition(net: Network, topology: Topology) -> float:
    """Skeel's condition number of the network's Laplacian, as a stand-in for the Jacobian's."""
    closed, count = topology.usable_branches & net.branches.status, len(net.buses)
    weight = 1 / np.hypot(net.branches.r[closed], net.branches.x[closed])
    links = coo_array(
        (weight, (topology.from_rows[closed], topology.to_rows[closed])), (count, count)
    )
    links = (links + links.T).tocsr()
    degree, free = links.sum(axis=1), np.flatnonzero(topology.pv | topology.pq)
    if not len(free):
        return 1.0
    laplacian = (diags_array(degree) - links).tocsr()[free][:, free]
    return float(np.max(spsolve(laplacian.tocsc(), degree[free])))
