"""A solved power flow and the figures that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxgrid.core.arrays import namespace, norm_from_squares
from jaxgrid.grid.model import Columns, Model, load_model
from jaxgrid.grid.network import Network
from jaxgrid.grid.sharing import share_reactive_power
from jaxgrid_kernels.powerflow.admittance import BranchModel
from jaxgrid_kernels.powerflow.phasor import Phasor

Voltage = Phasor
"""Bus voltages in p.u., as `Voltage(real, imag)`."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Flow:
    """Every figure has the batch axes first, then the rows of the network's table.

    Figures are computed when asked for, and are NaN where the flow did not converge.
    """

    converged: Any
    iterations: Any
    voltage: Voltage
    """Where the flow did not converge this is its start, so it is always safe to start from."""
    _held_power: Phasor
    """The p.u. that the buses which may hold their voltage inject. The others' are as given."""
    _total_power: Any
    _is_rough: Any
    _pinned: Any
    _given: Columns
    """None for each column that is the network's own."""
    network: Network = field(metadata={"static": True})
    _model: Model = field(metadata={"static": True})
    _tolerance: float = field(metadata={"static": True})
    _solve: Callable[..., "Flow"] = field(metadata={"static": True})

    def with_changes(self, **arguments: Any) -> "Flow":
        """Solve again from this flow, with some of `power_flow`'s arguments replaced."""
        own: dict[str, Any] = self._given._asdict()
        own.update(start=self, tol=self._tolerance, q_limits=self._pinned is not None)
        return self._solve(self.network, **own | arguments)

    def __repr__(self) -> str:
        if self._xp is not np:
            return f"Flow({self.network.name}, traced)"
        if np.ndim(self.converged):
            count = f"{np.sum(self.converged)} of {np.size(self.converged)}"
            return f"Flow({self.network.name}, {count} converged)"
        state = f"loss {self.loss:.6g} MW" if self.converged else "not converged"
        return f"Flow({self.network.name}, {state})"

    @property
    def loss(self) -> Any:
        """MW lost in the branches."""
        net = self.network
        loss, rows = self._total_power * net.base_mva, np.flatnonzero(net.buses.gs)
        if rows.size:
            at_shunts = Phasor(*(part[..., rows] for part in self.voltage)).squared_magnitude()
            loss = loss - (net.buses.gs[rows] * at_shunts).sum(axis=-1)
        return self._xp.where(self.converged, loss, np.nan)[()]

    @property
    def slack_p(self) -> Any:
        """MW generated at the slack buses."""
        return regulated_power(self)[0][..., np.flatnonzero(self._model.topology.slack)].sum(
            axis=-1
        )

    # Per bus

    @property
    def vm(self) -> Any:
        if self._xp is not np:
            return self._solved(self._xp.sqrt(self.voltage.squared_magnitude()))
        # In place: on a small network, each fresh array costs a tenth of the flows themselves.
        square = np.square(self.voltage.real)
        square += np.square(self.voltage.imag)
        return self._solved(np.sqrt(square, out=square))

    @property
    def va(self) -> Any:
        """Degrees."""
        return self._degrees(self.voltage)

    @property
    def pd(self) -> Any:
        return self._xp.broadcast_to(self._columns.pd, self.voltage.real.shape)

    @property
    def qd(self) -> Any:
        return self._xp.broadcast_to(self._columns.qd, self.voltage.real.shape)

    @property
    def load(self) -> Phasor:
        """The MW and the MVAr that the loads draw at these voltages."""
        nominal, model = Phasor(self.pd, self.qd), load_model(self.network, self._columns)
        drawn = nominal + model.excess(self.voltage.squared_magnitude()) if model else nominal
        return Phasor(*map(self._solved, drawn))

    @property
    def p(self) -> Any:
        """MW generated."""
        balance = self._injected(self._held_power.real) + self._net_load.real
        given = self._model.per_bus(self._columns.pg)
        return self._solved(self._xp.where(self._model.topology.slack, balance, given))

    @property
    def q(self) -> Any:
        """MVAr generated."""
        topology = self._model.topology
        balance = self._injected(self._held_power.imag) + self._net_load.imag
        given = self._model.per_bus(self._columns.qg)
        return self._solved(self._xp.where(topology.slack | topology.pv, balance, given))

    # Per generator

    @property
    def pg(self) -> Any:
        """MW. The first unit at a slack bus takes the whole balance."""
        xp, topology, pg = self._xp, self._model.topology, self._columns.pg
        others = self._model.per_bus(xp.where(topology.balancing_generators, 0, pg))
        balance = self._injected(self._held_power.real) + self._net_load.real - others
        pg = xp.where(topology.balancing_generators, balance[..., topology.generator_rows], pg)
        return self._solved(xp.where(topology.live_generators, pg, 0))

    @property
    def qg(self) -> Any:
        """MVAr. Units that share a bus stand at the same fraction of their ranges."""
        xp, topology = self._xp, self._model.topology
        shares = share_reactive_power(self.network, self._model, regulated_power(self)[1])
        qg = xp.where(topology.regulating_generators, shares, self._columns.qg)
        return self._solved(xp.where(topology.live_generators, qg, 0))

    @property
    def q_limited(self) -> Any:
        """1 or -1 where `q_limits` holds the unit at its upper or lower limit, else 0."""
        shape = (*np.shape(self.converged), len(self.network.generators))
        return self._xp.zeros(shape, int) if self._pinned is None else self._pinned

    # Per branch

    @property
    def pf(self) -> Any:
        """MW into the branch at its from end; `qf`, `pt` and `qt` likewise."""
        return self._solved(self._end_powers()[0].real)

    @property
    def qf(self) -> Any:
        return self._solved(self._end_powers()[0].imag)

    @property
    def pt(self) -> Any:
        return self._solved(self._end_powers()[1].real)

    @property
    def qt(self) -> Any:
        return self._solved(self._end_powers()[1].imag)

    @property
    def mva(self) -> Any:
        """The apparent power at the end where it is larger."""
        return self.network.base_mva * self._larger(*squared_powers(self))

    @property
    def current(self) -> Any:
        """In p.u., at the end where it is larger."""
        at_from, at_to = (current.squared_magnitude() for _, current in self._section())
        return self._larger(at_from / self._branches.tap**2, at_to)

    @property
    def angle_difference(self) -> Any:
        """Degrees, from end minus to end."""
        at_from, at_to = self._end_voltages()
        return self._degrees(at_from * at_to.conj())

    @property
    def _xp(self) -> Any:
        return namespace(self)

    @property
    def _columns(self) -> Columns:
        return self._given.or_own(self.network)

    @property
    def _net_load(self) -> Phasor:
        load, model = self._columns.net_load, load_model(self.network, self._columns)
        return load + model.excess(self.voltage.squared_magnitude()) if model else load

    def _injected(self, held: Any) -> Any:
        """MW or MVAr per bus, which mean nothing at a PQ bus."""
        return held[..., self._model.structure.place] * self.network.base_mva

    def _solved(self, figure: Any) -> Any:
        xp, rows = self._xp, np.shape(figure)[:-1]
        if xp is np and rows == np.shape(self.converged) and np.all(self.converged):
            return figure if figure.flags.owndata else figure.copy()
        return xp.where(self.converged[..., None], figure, np.nan)

    def _degrees(self, phasor: Phasor) -> Any:
        return self._solved(self._xp.degrees(self._xp.arctan2(phasor.imag, phasor.real)))

    def _larger(self, first_square: Any, second_square: Any) -> Any:
        return self._solved(norm_from_squares(self._xp.maximum(first_square, second_square)))

    def _end_voltages(self) -> list[Phasor]:
        topology, (real, imag) = self._model.topology, self.voltage
        return [
            Phasor(real[..., end], imag[..., end]) for end in (topology.from_rows, topology.to_rows)
        ]

    @property
    def _branches(self) -> BranchModel:
        return self._model.branch_model(self.network, self._columns, slice(None))

    def _section(self) -> list[tuple[Phasor, Phasor]]:
        return self._branches.section(*self._end_voltages())

    def _end_powers(self) -> list[Phasor]:
        return [(v * i.conj()).scaled(self.network.base_mva) for v, i in self._section()]


def squared_powers(flow: Flow) -> list[Any]:
    """The square of the apparent power at each branch's from end and to end, in p.u."""
    return [flow._solved(v.squared_magnitude() * i.squared_magnitude()) for v, i in flow._section()]


def regulated_power(flow: Flow) -> tuple[Any, Any]:
    """MW and MVAr generated at each bus, without the units that never hold a voltage."""
    injecting, per_bus = ~flow.network.generators.holds_voltage, flow._model.per_bus
    if not injecting.any():
        return flow.p, flow.q
    columns = flow._columns
    return flow.p - per_bus(injecting * columns.pg), flow.q - per_bus(injecting * columns.qg)


def closed_branches(flow: Flow) -> Any:
    return flow._columns.status != 0


def rough_flows(flow: Flow) -> Any:
    """Those that converged only thanks to a leeway."""
    return flow._is_rough
