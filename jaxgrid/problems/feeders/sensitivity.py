"""How a network answers to injected power: exactly at one point, and roughly everywhere."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import coo_array, diags_array

from jaxgrid.compilation import jit
from jaxgrid.grid import Voltage, find_roles, power_flow
from jaxgrid.grid.network import Network


class BaseCase(NamedTuple):
    """The network before anything is added to it."""

    voltage: Voltage
    active: np.ndarray
    """Per bus, the kW of loss saved by each kW injected there."""
    reactive: np.ndarray
    """Per bus, the kvar of loss saved by each kvar injected there."""


def base_case(net: Network) -> BaseCase:
    """Kanwar's node sensitivities, as derivatives. They are zero if the flow does not converge."""

    def generation(pd: Array, qd: Array) -> tuple[Array, tuple[Voltage, Array]]:
        flow = power_flow(net, pd=pd, qd=qd)
        return jnp.stack([flow.p.sum(), flow.q.sum()]), (flow.voltage, flow.converged)

    with jax.enable_x64(True):
        differentiate = jit(jax.jacrev(generation, argnums=(0, 1), has_aux=True))
        slopes, (voltage, converged) = jax.device_get(differentiate(net.buses.pd, net.buses.qd))
    by_pd, by_qd = slopes
    return BaseCase(voltage, *np.where(converged, [by_pd[0] - 1, by_qd[1] - 1], 0.0))


def shared_resistance(net: Network, rows: np.ndarray) -> np.ndarray:
    """`R[bus, row]`, such that net loads `s` at 1 p.u. lose about `sᴴ R s`.

    On a radial feeder it is the resistance that two buses' paths to the source have in common.
    """
    from scipy.sparse.linalg import splu

    roles, branches = find_roles(net), net.branches
    closed = np.flatnonzero(roles.usable_branches & branches.status)
    ends = np.concatenate([roles.from_rows[closed], roles.to_rows[closed]])
    signs, links = np.repeat([1.0, -1.0], len(closed)), np.tile(np.arange(len(closed)), 2)
    fed = np.flatnonzero(roles.live & ~roles.slack)
    incidence = coo_array((signs, (ends, links)), (len(net.buses), len(closed))).tocsr()[fed]
    admittance = diags_array(1 / (branches.r[closed] + 1j * branches.x[closed]))
    factors = splu((incidence @ admittance @ incidence.T).tocsc())
    resistance = np.zeros((len(net.buses), len(rows)))
    resistance[fed] = factors.solve((fed[:, None] == rows).astype(complex)).real
    return resistance
