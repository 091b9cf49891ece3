"""The recipes behind `auto` and `sqp`."""

from jaxgrid.problems.base import Problem
from jaxgrid.refine.rows import layout_of
from jaxgrid.refine.structure import structure_of
from jaxgrid.runs.recipe import Recipe


def choose(name: str, problem: Problem, *, population=None, iterations=None, evaluations=None) -> Recipe:
    structure = structure_of(problem)
    if name == "sqp":
        return Recipe("random", {}, population or 8, iterations or 1, refine={})
    patience = 3 * int(structure.discrete.sum()) + 3 * layout_of(problem).has_jumps
    return Recipe("de", {}, population or 32, iterations or 30, refine={"patience": patience, "effort": 60_000})
