"""Kanwar's three stages: a search allocates; then each load level is dispatched and switched."""

from collections.abc import Callable
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.compilation import jit
from jaxgrid.evaluation import Evaluation
from jaxgrid.problems.feeders.descent import Descent, best_of, descend
from jaxgrid.problems.feeders.feeder import KILO, FeederLimits
from jaxgrid.problems.feeders.planning.allocation import AllocationProblem
from jaxgrid.problems.feeders.planning.joint import JointProblem
from jaxgrid.problems.feeders.planning.moves import output_changes
from jaxgrid.problems.feeders.planning.planner import Plan
from jaxgrid.problems.feeders.switches import Switches
from jaxgrid.problems.outcome import Objective, Outcome

SWITCHING_STARTS = 8
"""Branch exchange can end in a local minimum, so it starts from this many topologies."""


class SequenceProblem(JointProblem):
    """A plan has the same controls and is judged as in a joint study, but is found in stages."""

    @cached_property
    def first_stage(self) -> AllocationProblem:
        return AllocationProblem(self.planner)

    def complete(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Stages 2 and 3 for each allocation. An evaluation is one flow at every level."""
        distinct, rows = np.unique(values, axis=0, return_inverse=True)
        with jax.enable_x64(True):
            plans, evaluations = zip(*map(self._compiled_stages, distinct), strict=True)
            return np.array(plans)[rows.ravel()], np.array(evaluations)[rows.ravel()]

    @cached_property
    def _compiled_stages(self) -> Callable[[np.ndarray], tuple[Array, Array]]:
        @jit
        def stages(values: Array) -> tuple[Array, Array]:
            plan, levels = self.first_stage.plan(values), jnp.asarray(self.planner.levels)
            dispatch = jax.vmap(partial(self._dispatch, plan))(levels)
            plan, flows = plan._replace(outputs=dispatch.point), dispatch.evaluations.sum()
            if self._switches:
                reconfigure = partial(self._reconfigure, self._switches, plan)
                switching = jax.vmap(reconfigure)(levels, plan.outputs)
                plan = plan._replace(opened=switching.point)
                flows += switching.evaluations.sum()
            return self.vector(plan), -(-flows // len(levels))

        return stages

    def _dispatch(self, plan: Plan, level: Array) -> Descent:
        """Stage 2: the outputs with the least loss, on the case's own topology."""
        limits, unchanged = self.planner.soft_limits, jnp.empty(0)
        return descend(
            lambda outputs: self._loss(limits, level, plan.buses, outputs, unchanged),
            lambda outputs: jnp.clip(outputs + output_changes(self.planner), 0, plan.sizes),
            plan.sizes,
        )

    def _reconfigure(self, switches: Switches, plan: Plan, level: Array, outputs: Array) -> Descent:
        """Stage 3: the topology with the least loss at those outputs, within the strict limits."""
        loss = partial(self._loss, self.planner.strict_limits, level, plan.buses, outputs)
        others = jax.vmap(switches.decode)(switches.sample(jax.random.key(0), SWITCHING_STARTS - 1))
        starts = jnp.concatenate([switches.ties[None], others])
        ends = jax.vmap(partial(descend, loss, switches.exchanges))(starts)
        best = jax.tree.map(lambda column: column[best_of(ends.evaluation)], ends)
        return best._replace(evaluations=ends.evaluations.sum())

    def _loss(
        self, limits: FeederLimits, level: Array, buses: Array, outputs: Array, opened: Array
    ) -> Evaluation:
        flow = self.planner.flow(level, buses, outputs, opened)
        saved = Objective(-KILO * flow.loss)  # `judge` maximises, as the study does
        return self.judge(Outcome(saved, limits=limits(flow), converged=flow.converged))
