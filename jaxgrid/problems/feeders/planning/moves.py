"""The neighbours of a plan. Each function gives its moves along a new first axis."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.problems.feeders.fleet import size_steps
from jaxgrid.problems.feeders.planning.planner import Plan, Planner
from jaxgrid.problems.feeders.planning.sketch import LinearFeeder, Sketch
from jaxgrid.problems.feeders.switches import Switches

DESTINATIONS = 10
"""The most promising buses that each unit tries."""
FOLLOWING_EXCHANGES = 3
EXCHANGES_PER_LOOP = 4
"""How many of the most promising exchanges each load level tries, per loop."""


def site_moves(planner: Planner, plan: Plan) -> Plan:
    """One unit at another bus, or other sizes, with the operation left as it is."""
    buses, sizes = [], []
    for part in planner.resources:
        moved, refitted = part.fleet.relocations(plan.buses[part.units], plan.sizes[part.units])
        buses.append(_varied(plan.buses, part.units, moved))
        sizes.append(_varied(plan.sizes, part.units, refitted))
    resized = _resizings(planner, plan.sizes)
    options = {
        "buses": jnp.concatenate([*buses, jnp.tile(plan.buses, (len(resized), 1))]),
        "sizes": jnp.concatenate([*sizes, resized]),
    }
    return jax.vmap(lambda option: plan._replace(**option))(options)


def output_changes(planner: Planner) -> np.ndarray:
    """`[move, unit]`: steps of every scale in one unit's output, or from one unit to another."""
    changes = []
    for part in planner.resources:
        steps = size_steps(part.fleet.count, part.fleet.size.upper / part.output_step)
        changes.append(np.zeros((len(steps), planner.units)))
        changes[-1][:, part.units] = part.output_step * steps
    return np.concatenate(changes)


def plain_moves(planner: Planner, plan: Plan) -> Plan:
    """A change to the sites, or to one level's outputs or switches, and to nothing else."""
    sited = site_moves(planner, plan)
    # A unit at full output stays so when it grows.
    outputs = jnp.where(plan.outputs < plan.sizes, plan.outputs, sited.sizes[:, None, :])
    moves = [sited._replace(outputs=outputs), _redispatches(plan, output_changes(planner))]
    if planner.switches:
        for level, exchanges in enumerate(jax.vmap(planner.switches.exchanges)(plan.opened)):
            moves.append(jax.vmap(partial(plan.at_level, level, plan.outputs[level]))(exchanges))
    return _joined(*moves)


class GuidedMoves:
    """Moves that come with the outputs and switches that the linear model expects to suit them.

    A unit at another bus seldom pays until the operation of every load level has followed it.
    """

    def __init__(self, planner: Planner, switches: Switches) -> None:
        self._planner, self._model = planner, LinearFeeder(planner, switches)

    def __call__(self, plan: Plan) -> Plan:
        model, planner = self._model, self._planner
        bus_paths = jax.vmap(model.bus_paths)(plan.opened)
        sketches = jax.vmap(model.sketch, (0, 0, None, 0, 0))(
            jnp.asarray(planner.levels), bus_paths, plan.buses, plan.opened, plan.outputs
        )

        def relocated(buses: Array) -> Plan:
            def follow(sketch: Sketch, bus_paths: Array) -> Sketch:
                moved = sketch._replace(paths=model.paths_to(buses, bus_paths))
                switched = model.switched(model.dispatched(moved, plan.sizes), FOLLOWING_EXCHANGES)
                return model.dispatched(switched, plan.sizes)

            after = jax.vmap(follow)(sketches, bus_paths)
            return Plan(buses, plan.sizes, after.outputs, after.opened)

        def resized(sizes: Array) -> Plan:
            outputs = jax.vmap(model.dispatched, (0, None))(sketches, sizes).outputs
            return plan._replace(sizes=sizes, outputs=outputs)

        def switched(level: Array, choice: Array) -> Plan:
            sketch = jax.tree.map(lambda field: field[level], sketches)
            after = model.dispatched(model.exchanged(sketch, choice), plan.sizes)
            return plan.at_level(level, after.outputs, after.opened)

        return _joined(
            jax.vmap(relocated)(self._destinations(plan, sketches, bus_paths)),
            jax.vmap(resized)(_resizings(planner, plan.sizes)),
            jax.vmap(switched)(*self._exchanges(sketches)),
            _redispatches(plan, self._nudges()),
        )

    def _destinations(self, plan: Plan, sketches: Sketch, bus_paths: Array) -> Array:
        """`[move, unit]`: all buses, with one unit where it would lose least energy."""
        model, units = self._model, self._planner.units
        by_level = jax.vmap(model.relocation_costs)(sketches, bus_paths)
        costs = jnp.tensordot(np.array(self._planner.settings.hours), by_level, 1)
        free = []
        for part in self._planner.resources:
            taken = (model.buses == plan.buses[part.units, None]).any(0)
            free += [np.isin(model.buses, part.fleet.candidates) & ~taken] * part.fleet.count
        merits = jnp.where(jnp.stack(free), -costs, -jnp.inf)
        merit, places = jax.lax.top_k(merits, min(DESTINATIONS, len(model.buses)))
        moving = np.eye(units, dtype=bool)[:, None, :] & jnp.isfinite(merit)[..., None]
        buses = jnp.where(moving, jnp.asarray(model.buses)[places, None], plan.buses)
        return buses.reshape(-1, units)

    def _exchanges(self, sketches: Sketch) -> tuple[Array, Array]:
        """The level and the choice of each exchange to try."""
        costs = jax.vmap(self._model.exchange_costs)(sketches)
        levels, loops, branches = costs.shape
        count = min(EXCHANGES_PER_LOOP, branches) * loops
        _, choices = jax.lax.top_k(-costs.reshape(levels, -1), count)
        return jnp.repeat(np.arange(levels), count), choices.ravel()

    def _nudges(self) -> np.ndarray:
        """Small changes of one output, which make up for what the model leaves out."""
        parts = self._planner.resources
        largest = np.concatenate([[part.fleet.size.upper] * part.fleet.count for part in parts])
        steps = self._model.steps
        nudges = np.diag(np.ceil(largest / 200 / steps) * steps)
        return np.concatenate([nudges, -nudges])


def _resizings(planner: Planner, sizes: Array) -> Array:
    parts = [(part.units, part.fleet.resizings(sizes[part.units])) for part in planner.resources]
    return jnp.concatenate([_varied(sizes, units, options) for units, options in parts])


def _redispatches(plan: Plan, changes: np.ndarray) -> Plan:
    """Each of `changes[move, unit]` at each level in turn."""
    levels = len(plan.outputs)
    by_level = np.kron(np.eye(levels), changes).reshape(levels * len(changes), levels, -1)
    outputs = jnp.clip(plan.outputs + by_level, 0, plan.sizes)
    return jax.vmap(lambda option: plan._replace(outputs=option))(outputs)


def _varied(whole: Array, part: slice, options: Array) -> Array:
    """A copy of `whole` for each of the `options` for `whole[part]`."""
    return jnp.tile(whole, (len(options), 1)).at[:, part].set(options)


def _joined(*batches: Plan) -> Plan:
    return Plan(*map(jnp.concatenate, zip(*batches, strict=True)))
