"""How near a solved flow is to voltage collapse."""

from typing import Any

import jax
import numpy as np

from jaxgrid.core.arrays import namespace
from jaxgrid.grid.batching import over_batch
from jaxgrid.grid.flow import Flow, Voltage, closed_branches
from jaxgrid_kernels.powerflow import stability
from jaxgrid_kernels.powerflow.segments import member_table


def l_index(flow: Flow, susceptance_only: bool = False) -> Any:
    """Kessel and Glavitsch's index per bus: 0 with no load, 1 at collapse, 0 off the PQ buses.

    Args:
        flow: Solved, with any batch axes. The index follows its taps, shunts and switches.
        susceptance_only: Drop the real part of the admittance matrix, as some papers do.

    Returns:
        `[..., buses]`
    """
    model = flow._model
    case = model.case(flow.network, flow._given)
    inputs = case, flow.voltage, ~model.topology.pq, 0.0 if susceptance_only else 1.0
    batch = np.shape(flow.converged)
    return flow._solved(over_batch(stability.l_index, model.structure, inputs, batch))


def radial_stability(flow: Flow) -> Any:
    """Chakravorty and Das's index for each branch that can be closed: 1 unloaded, 0 at collapse.

    It is `Vs⁴ - 4 (P X - Q R)² - 4 (P R + Q X) Vs²`, for the power that arrives over the series
    impedance. The sending end is the one nearer to a source, whichever way the power flows. An open
    branch has an infinite index.
    """
    topology, lines, columns = flow._model.topology, flow._model.lines, flow._columns
    ends, closed = (
        (topology.from_rows[lines], topology.to_rows[lines]),
        closed_branches(flow)[..., lines],
    )
    depth = _depths(topology.slack, *ends, closed)
    branches = flow._model.branch_model(flow.network, columns, lines)
    near, far = (Voltage(*(part[..., end] for part in flow.voltage)) for end in ends)
    near, xp = (near * branches.shift.conj()).scaled(1 / branches.tap), namespace(flow)
    forward = depth[..., ends[0]] <= depth[..., ends[1]]
    sending = xp.where(forward, near.squared_magnitude(), far.squared_magnitude())
    # The same polynomial in the two voltages alone.
    index = (2 * (near * far.conj()).real - sending) ** 2
    return flow._solved(xp.where(closed & topology.live[ends[0]], index, np.inf))


def _depths(sources: np.ndarray, first: np.ndarray, second: np.ndarray, closed: Any) -> Any:
    """How many closed branches lie between each bus and a source."""
    xp, count = namespace(closed), len(sources)
    ends = member_table(np.append(first, second), count)
    across = np.concatenate([second, first, [0]])[ends]
    passable = closed[..., ends % len(first)] & (ends < 2 * len(first))

    def spread(state: tuple[Any, Any]) -> tuple[Any, Any]:
        reached = xp.where(passable, state[0][..., across] + 1, count).min(-2)
        return xp.minimum(state[0], reached), (reached < state[0]).any()

    start = np.where(sources, 0, count).astype(np.int32)
    state = xp.broadcast_to(start, (*closed.shape[:-1], count)), True
    if xp is not np:
        return jax.lax.while_loop(lambda state: state[1], spread, state)[0]
    while state[1]:
        state = spread(state)
    return state[0]
