"""The flows after single outages, and which outages have no flow worth solving."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order

from jaxgrid.grid import Flow, Voltage, topology_of
from jaxgrid.grid.batching import over_batch
from jaxgrid.grid.model import Columns, model_of
from jaxgrid.grid.network import Network
from jaxgrid.grid.ratings import is_rated, loading_percent
from jaxgrid.grid.solve import TOLERANCE, as_flow, solve_case
from jaxgrid_kernels.powerflow.newton import Tolerance

BUS_VALUES_IN_A_SWEEP = 2**21


def islanding_branches(net: Network) -> np.ndarray:
    """Whether each branch is the only way from some buses to a slack."""
    topology, grid = topology_of(net), len(net.buses)
    node = np.where(topology.slack, grid, np.arange(grid))
    rows = np.flatnonzero(topology.usable_branches & net.branches.status)
    ends = np.stack([node[topology.from_rows[rows]], node[topology.to_rows[rows]]])
    links = coo_array((np.ones(len(rows)), tuple(ends)), (grid + 1, grid + 1))
    order, parent = depth_first_order((links + links.T).tocsr(), grid)
    turn = np.zeros(grid + 1, int)
    turn[order] = np.arange(len(order))
    # Depth first, every branch leads from a bus up to one of its ancestors. So a sum over the
    # buses below a bus counts the branches that lead out of them.
    upper, lower = np.take_along_axis(ends, turn[ends].argsort(0), 0)
    ways_out = np.bincount(lower, minlength=grid + 1) - np.bincount(upper, minlength=grid + 1)
    for bus in order[:0:-1].tolist():
        ways_out[parent[bus]] += ways_out[bus]
    islanding = np.zeros(len(net.branches), bool)
    islanding[rows] = (parent[lower] == upper) & (ways_out[lower] == 1)
    return islanding


def released_buses(net: Network, lost: Any) -> Any:
    """`[..., bus]`: those whose voltage no unit holds any more, once `lost[..., unit]` are gone."""
    topology = topology_of(net)
    holding = jnp.where(topology.regulating_generators & ~lost, 1.0, 0.0)
    return topology.pv & (model_of(net, switching=True).per_bus(holding) == 0)


def flow_without_units(net: Network, columns: Columns, lost: Any, start: Voltage) -> Flow:
    """`power_flow` under a transformation, with each lane's own bus types."""
    model, regulating = model_of(net, switching=True), topology_of(net).regulating_generators
    pg, qg = jnp.where(lost, 0, columns.pg), jnp.where(lost | regulating, 0, columns.qg)
    columns = columns._replace(pg=pg, qg=qg)
    case = model.case(net, columns)
    case = case._replace(holds_magnitude=case.holds_magnitude & ~released_buses(net, lost))
    batch = np.broadcast_shapes(*(np.shape(column)[:-1] for column in (*columns, *start)))
    inputs = case, start, Tolerance(TOLERANCE), None
    found, _ = over_batch(solve_case, model.structure, inputs, batch)
    return as_flow(found, None, columns, net, model, TOLERANCE)


def ranked_outages(intact: Flow) -> list[dict[str, Any]]:
    """A record for each closed branch that islands nothing, the most severe outage first.

    The severity is the norm, in p.u., of all overloads and of the load buses' voltage excesses.
    """
    net = intact.network
    closed = topology_of(net).usable_branches & net.branches.status
    rows, records = np.flatnonzero(closed & ~islanding_branches(net)), []
    width = max(1, min(len(rows), BUS_VALUES_IN_A_SWEEP // len(net.buses)))
    for batch in np.resize(rows, (-(-len(rows) // width), width)):
        status = net.branches.status & (batch[:, None] != np.arange(len(net.branches)))
        columns = _figures(intact.with_changes(status=status), batch)
        records += [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
    return sorted(records[: len(rows)], key=_from_the_worst)


def _figures(flow: Flow, rows: np.ndarray) -> dict[str, list[Any]]:
    net, topology, rated = flow.network, topology_of(flow.network), is_rated(flow.network)
    loading, vm = np.where(rated, loading_percent(flow), 0), flow.vm[:, topology.live]
    overload = np.maximum(loading / 100 - 1, 0) * np.where(rated, net.branches.rate_a, 0)
    outside = np.maximum(net.buses.vmin - flow.vm, flow.vm - net.buses.vmax)[:, topology.pq]
    excess = np.hstack([overload / net.base_mva, np.maximum(outside, 0)])
    buses = net.buses.number[topology.live]

    def solved(figure: np.ndarray, known: Any = True) -> list[Any]:
        pairs = zip(figure.tolist(), flow.converged & known, strict=True)
        return [value if is_known else None for value, is_known in pairs]

    return {
        "branch": (rows + 1).tolist(),
        "from_bus": net.branches.from_bus[rows].tolist(),
        "to_bus": net.branches.to_bus[rows].tolist(),
        "converged": flow.converged.tolist(),
        "severity": solved(np.linalg.norm(excess, axis=1)),
        "violations": solved((excess > 1e-6).sum(1)),
        "loading_percent": solved(loading.max(1), rated.any()),
        "loaded_branch": solved(loading.argmax(1) + 1, rated.any()),
        "vm_min": solved(vm.min(1)),
        "vm_min_bus": solved(buses[vm.argmin(1)]),
        "vm_max": solved(vm.max(1)),
        "loss_mw": solved(flow.loss),
    }


def _from_the_worst(record: dict[str, Any]) -> tuple[float, ...]:
    if not record["converged"]:
        return (-np.inf,)
    return -record["severity"], -(record["loading_percent"] or 0), record["vm_min"]
