"""Planning capacitors and generators over load levels for the greatest annual savings.

After Kanwar, Gupta, Niazi, Swarnkar and Bansal, "Simultaneous allocation of distributed energy
resource using improved particle swarm optimization", Applied Energy (2016).
"""

from typing import Any

from jaxgrid.formats import load_case
from jaxgrid.problems.feeders.planning.allocation import AllocationProblem
from jaxgrid.problems.feeders.planning.joint import JointProblem
from jaxgrid.problems.feeders.planning.planner import Planner
from jaxgrid.problems.feeders.planning.problem import DerProblem
from jaxgrid.problems.feeders.planning.sequence import SequenceProblem
from jaxgrid.problems.feeders.planning.settings import DerSettings

__all__ = ["DerSettings", "der"]


def der(net: Any, **settings: Any) -> DerProblem:
    """The capacitors and generators that save the most, in $/year.

    `net` is whatever `load_case` accepts. `settings` are those of a study file.
    """
    planner = Planner(load_case(net), DerSettings.parse(settings))
    if planner.settings.mode == "allocation":
        return AllocationProblem(planner)
    return JointProblem(planner) if planner.settings.mode == "joint" else SequenceProblem(planner)
