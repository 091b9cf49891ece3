"""What a feeder draws from its sources, by the implicit Z-bus method, which needs no compilation.

Building a siting study takes a flow for each candidate bus. On a small feeder those are over in a
hundredth of the time that `power_flow` needs to compile.
"""

import numpy as np
from scipy.sparse.linalg import splu

from jaxgrid.grid.model import Columns, load_model
from jaxgrid.grid.network import Network
from jaxgrid.grid.start import Estimator
from jaxgrid.grid.topology import topology_of

MOST_ITERATIONS = 60
TOLERANCE = 1e-13
"""Of the last change in any voltage, in p.u."""


def feeder_supply(net: Network, fed_in: np.ndarray) -> np.ndarray | None:
    """The complex MVA that the sources add to their set outputs, for each `fed_in[flow, bus]`.

    None if the method does not suit: it takes sources and loads of constant power alone, and
    converges only well short of voltage collapse.
    """
    topology = topology_of(net)
    if topology.pv.any() or load_model(net, Columns.of(net)):
        return None
    feeder, fed = Estimator(net, topology, net.branches.status), topology.pq
    admittance, power = feeder.admittance(), (feeder.injection + fed_in / net.base_mva).T
    try:
        impedance = splu(admittance[fed][:, fed].tocsc())
    except RuntimeError:  # singular, as where a line resonates with a bank
        return None
    sources = feeder.magnitude * feeder.direction * topology.slack
    unloaded = impedance.solve(-(admittance @ sources)[fed])[:, None]
    voltage = np.tile(sources[:, None], len(fed_in))
    voltage[fed] = unloaded
    for _ in range(MOST_ITERATIONS):
        before = voltage[fed]
        with np.errstate(all="ignore"):
            voltage[fed] = unloaded + impedance.solve(np.conj(power[fed] / before))
        if (np.abs(voltage[fed] - before) < TOLERANCE).all():
            supplied = voltage * np.conj(admittance @ voltage) - power
            return supplied[topology.slack].sum(0) * net.base_mva
    return None
