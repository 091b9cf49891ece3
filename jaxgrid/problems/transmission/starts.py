"""Where a search begins. On a large grid, few points of the whole box have a power flow."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.grid import find_roles
from jaxgrid.grid.network import Network
from jaxgrid.problems.transmission.adjustments import Adjustment
from jaxgrid.problems.transmission.equipment import output_bounds
from jaxgrid.problems.transmission.roles import islands
from jaxgrid.space import Space
from jaxgrid_kernels.population.random import uniform

ASSUMED_LOSS = 0.02  # of the load

# How far a start may stray, as a share of the control's range. Neighbouring set-points or taps
# that differ drive large reactive flows, so voltages mostly move together, by LEVEL_REACH.
REACH = {"vg": 0.1, "tap": 0.2}
USUAL_REACH = 0.5
LEVEL_REACH = 0.05  # p.u.


def balanced(net: Network, adjustments: Sequence[Adjustment], stored: np.ndarray) -> np.ndarray:
    """The stored controls with a level voltage, and with outputs that meet each island's load."""
    values, output = stored.copy(), _shared_load(net, adjustments)
    set_points = [a.control for a in adjustments if a.column == "vg"]
    level = np.median([0.3 * c.lower + 0.7 * c.upper for c in set_points] or 1.0)
    for position, adjustment in enumerate(adjustments):
        if adjustment.column == "pg":
            values[position] = output[adjustment.rows[0]]
        elif adjustment.column == "vg":
            values[position] = level
    return values


def _shared_load(net: Network, adjustments: Sequence[Adjustment]) -> np.ndarray:
    """Outputs at which the units that can move are equally far up their ranges."""
    roles, island = find_roles(net), islands(net)
    movable = roles.balancing_generators.copy()
    movable[[a.rows[0] for a in adjustments if a.column == "pg"]] = True
    lower, upper = (
        np.where(movable, bound, net.generators.pg) * roles.live_generators
        for bound in output_bounds(net)
    )
    home, count = island[roles.generator_rows], len(net.buses)
    demand = np.bincount(island, (net.buses.pd + net.buses.gs) * (1 + ASSUMED_LOSS), count)
    floor, room = np.bincount(home, lower, count), np.bincount(home, upper - lower, count)
    share = np.clip((demand - floor) / np.where(room > 0, room, 1), 0, 1)
    return lower + share[home] * (upper - lower)


def scatter(key: Array, count: int, space: Space, centre: np.ndarray, columns: np.ndarray) -> Array:
    """`centre`, then points from very near it to far off, each with the same total output."""
    draws = uniform(key, (count, space.dimension + 2))
    width = space.upper - space.lower
    # The more controls move at once, the less each can before some limit breaks.
    spread = (0.1 / space.dimension) ** draws[:, :1]
    level = LEVEL_REACH * jnp.cbrt(spread) * (2 * draws[:, 1:2] - 1)
    reach = np.array([REACH.get(column, USUAL_REACH) for column in columns])
    move = spread * reach * (2 * draws[:, 2:] - 1)
    move += level * (columns == "vg") / np.where(width > 0, width, 1)
    first = space.encode(centre)
    x = jnp.clip(first + move, 0, 1)
    if (columns == "pg").any():
        x = _with_same_total(x, first, width * (columns == "pg"))
    return x.at[0].set(first)


def _with_same_total(x: Array, reference: Array, megawatts: np.ndarray) -> Array:
    """Each unit gives up, or takes on, the same share of the room it has left."""
    surplus = ((x - reference) @ megawatts)[:, None]
    room = jnp.where(surplus > 0, x, 1 - x) * (megawatts > 0)
    return jnp.clip(x - room * surplus / jnp.maximum(room @ megawatts, 1e-12)[:, None], 0, 1)
