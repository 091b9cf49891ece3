"""The buses that can take a unit, and how the network's loss answers to power injected there."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import depth_first_order

from jaxgrid.compilation import Use
from jaxgrid.core.compiled import compiled_for
from jaxgrid.core.errors import InputError
from jaxgrid.grid import power_flow, topology_of
from jaxgrid.grid.network import Network

BATCH = 64
"""Flows on the host are padded to a multiple of this, so that they share one compiled program."""
FEW_BUSES = 500
"""Up to here, a flow for each bus takes less time than optimising the program would."""
TEST_INJECTION = 1e-3
"""In MVA: 1 kW or 1 kvar."""
TIGHT_TOLERANCE = 1e-11
"""Neighbouring buses can differ by a millionth of the test injection."""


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


def loss_savings(net: Network, rows: np.ndarray, injection: complex) -> np.ndarray:
    """Kanwar's node sensitivities: the loss that a test injection at each bus saves, per kVA.

    Its active part counts the kW saved, and its reactive part the kvar. Where a flow does not
    converge, the saving is 0.
    """
    generated = []
    tested = np.append(rows, -1)  # the last flow has no injection
    for batch in np.resize(tested, (-(-len(tested) // BATCH), BATCH)):
        test = TEST_INJECTION * injection * (batch[:, None] == np.arange(len(net.buses)))
        pd, qd = net.buses.pd - test.real, net.buses.qd - test.imag
        with compiled_for(Use.SELDOM if len(net.buses) <= FEW_BUSES else Use.HEAVY):
            flow = power_flow(net, pd=pd, qd=qd, tol=TIGHT_TOLERANCE)
        generated += [*(injection.real * flow.p.sum(1) + injection.imag * flow.q.sum(1))]
    drop = generated[len(rows)] - np.array(generated[: len(rows)])
    return np.nan_to_num(drop / TEST_INJECTION - 1)


def incidence(net: Network) -> tuple[np.ndarray, csr_array]:
    """The rows of the buses that the sources feed, and for those `[bus, branch]`.

    An entry is 1 where the branch ends at the bus, and -1 where it starts there.
    """
    topology = topology_of(net)
    usable, fed = (
        np.flatnonzero(topology.usable_branches),
        np.flatnonzero(topology.live & ~topology.slack),
    )
    ends = np.concatenate([topology.to_rows[usable], topology.from_rows[usable]])
    entries = np.repeat([1.0, -1.0], len(usable)), (ends, np.tile(usable, 2))
    return fed, csr_array(entries, (len(net.buses), len(net.branches)))[fed]


def shared_resistance(net: Network, rows: np.ndarray) -> np.ndarray:
    """`R[bus, row]`, such that net loads `s` at 1 p.u. lose about `sᴴ R s`.

    On a radial feeder it is the resistance that two buses' paths to the source have in common.
    """
    from scipy.sparse.linalg import splu

    (fed, links), closed = incidence(net), np.flatnonzero(net.branches.status)
    admittance = diags_array(1 / (net.branches.r[closed] + 1j * net.branches.x[closed]))
    factors = splu((links[:, closed] @ admittance @ links[:, closed].T).tocsc())
    resistance = np.zeros((len(net.buses), len(rows)))
    resistance[fed] = factors.solve((fed[:, None] == rows).astype(complex)).real
    return resistance


def _depth_first(net: Network) -> np.ndarray:
    """The rows of the buses that the sources feed, lateral by lateral."""
    topology, grid = topology_of(net), len(net.buses)
    closed, sources = topology.usable_branches & net.branches.status, np.flatnonzero(topology.slack)
    starts = np.concatenate([topology.from_rows[closed], np.full(len(sources), grid)])
    ends = np.concatenate([topology.to_rows[closed], sources])
    links = coo_array((np.ones(len(ends)), (starts, ends)), (grid + 1, grid + 1))
    order = depth_first_order((links + links.T).tocsr(), grid, return_predecessors=False)[1:]
    return order[~topology.slack[order]]
