"""The whole plan at once: sites and sizes, and each load level's outputs and open switches."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.problems.feeders.feeder import KILO, moved_to
from jaxgrid.problems.feeders.planning.moves import GuidedMoves, plain_moves
from jaxgrid.problems.feeders.planning.planner import Plan, Planner
from jaxgrid.problems.feeders.planning.problem import DerProblem, interleave
from jaxgrid.problems.outcome import Limit, Outcome
from jaxgrid.space import Control, Space

MAX_GUIDED_BUSES = 500
"""The linear model behind the guided moves is dense."""


class JointProblem(DerProblem):
    """After the sites come each level's controls, such as `Cap1@0.5`, `DG1@0.5` and `Open1@0.5`.

    An output above its unit's size decodes to that size. `encode` puts a full output at the top
    of its range, so that it stays full when the size changes.
    """

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        self._switches = planner.switches
        operation = [control for at in planner.levels for control in self._level_controls(at)]
        self.space = Space((*self._site_controls(), *operation))

    def plan(self, values: Any) -> Plan:
        units = self.planner.units
        sites, levels = (
            values[: 2 * units],
            values[2 * units :].reshape(len(self.planner.levels), -1),
        )
        return Plan(sites[0::2], sites[1::2], levels[:, :units], levels[:, units:])

    def vector(self, plan: Plan) -> Array:
        """The inverse of `plan`."""
        levels = jnp.concatenate([plan.outputs, plan.opened], axis=1)
        return jnp.concatenate([interleave(plan.buses, plan.sizes), levels.ravel()])

    def outcome(self, values: Array, warm: Any = None) -> Outcome:
        plan, base = self.plan(values), KILO * self.network.base_mva
        outcome = self.planner.outcome(plan, soft=False)
        units = self.plan(np.array(self.space.names)).sizes.tolist()
        beyond = plan.outputs - plan.sizes
        limit = Limit("output above size", units, beyond, upper=0.0, unit="kVA", base=base)
        return replace(outcome, limits=(*outcome.limits, self.planner.at_each_level(limit)))

    def decode(self, x: Array) -> Array:
        plan = self.plan(self.space.decode(self._separated(x)))
        if self._switches:
            plan = plan._replace(opened=jax.vmap(self._switches.decode)(self.plan(x).opened))
        return self.vector(plan._replace(outputs=jnp.minimum(plan.outputs, plan.sizes)))

    def encode(self, values: Array) -> Array:
        return self.space.encode(self._choices(self.plan(jnp.asarray(values, float))))

    def sample(self, key: Array, count: int) -> Array:
        keys = jax.random.split(key)
        x = super().sample(keys[0], count)
        if not self._switches:
            return x
        opened = self._switches.sample(keys[1], count)[:, None, :]
        return x.at[:, self.plan(np.arange(self.space.dimension)).opened].set(opened)

    def neighbours(self, x: Array) -> Array:
        """Other sites or sizes, another output at one level, or a branch exchange."""
        plan = self.plan(self.decode(x))
        if self._switches and len(self.network.buses) <= MAX_GUIDED_BUSES:
            moves = GuidedMoves(self.planner, self._switches)(plan)
        else:
            moves = plain_moves(self.planner, plan)
        return moved_to(self.space, x, jax.vmap(self._choices)(moves))

    def values_of(self, controls: Mapping[str, float]) -> np.ndarray:
        values = super().values_of(controls)
        if self._switches:
            for places in self.plan(np.arange(len(values))).opened:
                values[places] = self._switches.read(values[places])
        return values

    def _choices(self, plan: Plan) -> Array:
        """The plan as the controls would choose it: full outputs on top, branches in order."""
        top = self.plan(self.space.upper).outputs
        plan = plan._replace(outputs=jnp.where(plan.outputs < plan.sizes, plan.outputs, top))
        if self._switches:
            plan = plan._replace(opened=jax.vmap(self._switches.arrange)(plan.opened))
        return self.vector(plan)

    def _level_controls(self, level: float) -> Iterator[Control]:
        for resource in self.planner.resources:
            size = resource.fleet.size
            for unit in range(1, resource.fleet.count + 1):
                yield replace(size, name=f"{size.name}{unit}@{level:g}", step=resource.output_step)
        if self._switches:
            yield from self._switches.controls(f"@{level:g}")
