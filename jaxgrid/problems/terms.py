"""Figures of a solved flow that can be minimised, with their kinks kept apart."""

import numpy as np

from jaxgrid.grid import Flow, find_roles, l_index
from jaxgrid.problems.outcome import Objective


def voltage_deviation(flow: Flow) -> Objective:
    """The sum of |V - 1| over the load buses, in p.u."""
    return Objective(absolute=(flow.vm[..., _load_rows(flow)] - 1,))


def largest_l_index(flow: Flow, susceptance_only: bool = False) -> Objective:
    """The L-index of the load bus nearest to voltage collapse: 0 unloaded, 1 at collapse."""
    rows = _load_rows(flow)
    if not rows.size:
        return Objective()
    return Objective(maximum=(l_index(flow, susceptance_only=susceptance_only)[..., rows],))


def _load_rows(flow: Flow) -> np.ndarray:
    return np.flatnonzero(find_roles(flow.network).pq)
