"""How a network answers to injected power: exactly at one point, and roughly everywhere."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from jaxgrid.grid import Flow, find_roles, power_flow
from jaxgrid.grid.network import Network

BATCH = 64
"""Flows on the host are padded to a multiple of this, so that they share one compiled program."""
TEST_INJECTION = 1e-3
"""In MVA: 1 kW or 1 kvar."""
FINE_TOLERANCE = 1e-11
"""Neighbouring buses can differ by a millionth of the test injection."""


def bare_flows(net: Network, levels: np.ndarray) -> Flow:
    """The flows with nothing added, at these load levels, repeated to fill a batch."""
    level = np.resize(levels, (BATCH, 1))
    return power_flow(net, pd=level * net.buses.pd, qd=level * net.buses.qd)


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
        flow = power_flow(net, pd=pd, qd=qd, tol=FINE_TOLERANCE)
        generated += [*(injection.real * flow.p.sum(1) + injection.imag * flow.q.sum(1))]
    drop = generated[len(rows)] - np.array(generated[: len(rows)])
    return np.nan_to_num(drop / TEST_INJECTION - 1)


def incidence(net: Network) -> tuple[np.ndarray, csr_array]:
    """The rows of the buses that the sources feed, and for those `[bus, branch]`.

    An entry is 1 where the branch ends at the bus, and -1 where it starts there.
    """
    roles = find_roles(net)
    usable, fed = np.flatnonzero(roles.usable_branches), np.flatnonzero(roles.live & ~roles.slack)
    ends = np.concatenate([roles.to_rows[usable], roles.from_rows[usable]])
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
