"""Stage 1: sites and sizes, with every unit at full output on the case's own topology."""

from typing import Any

import numpy as np
from jax import Array

from jaxgrid.problems.feeders.feeder import moved_to
from jaxgrid.problems.feeders.planning.moves import site_moves
from jaxgrid.problems.feeders.planning.planner import Plan, Planner
from jaxgrid.problems.feeders.planning.problem import DerProblem, interleave
from jaxgrid.problems.outcome import Outcome
from jaxgrid.space import Space


class AllocationProblem(DerProblem):
    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        self.space = Space(tuple(self._site_controls()))

    def plan(self, values: Any) -> Plan:
        buses, sizes, each_level = (
            values[0::2],
            values[1::2],
            np.ones((len(self.planner.levels), 1)),
        )
        return Plan(buses, sizes, each_level * sizes, opened=each_level[:, :0])

    def outcome(self, values: Array, warm: Any = None) -> Outcome:
        return self.planner.outcome(self.plan(values), soft=self.planner.tolerates_sag)

    def decode(self, x: Array) -> Array:
        return self.space.decode(self._separated(x))

    def neighbours(self, x: Array) -> Array:
        """One unit at another bus, or other sizes."""
        moves = site_moves(self.planner, self.plan(self.decode(x)))
        return moved_to(self.space, x, interleave(moves.buses, moves.sizes))
