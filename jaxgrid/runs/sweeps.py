"""One search for each value of a hyperparameter, or of the population size."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgrid.algorithms import Algorithm, defaults
from jaxgrid.errors import InputError, unknown_name
from jaxgrid.problems.base import Problem
from jaxgrid.runs.driver import DEFAULT_SEEDS, execute
from jaxgrid.runs.job import Job, plan
from jaxgrid.runs.progress import Listener
from jaxgrid.runs.result import Result
from jaxgrid.table import Table

_BUDGETS = ("population", "iterations", "evaluations", "stagnation")


@dataclass(frozen=True)
class Sweep:
    """`results[i]` was run with `name` set to `values[i]`, on the same seeds as the others."""

    name: str
    values: tuple[Any, ...]
    results: tuple[Result, ...]

    def rows(self) -> list[dict[str, Any]]:
        """For each value: the objective, the median iterations to stabilise, and the time."""
        return [
            {
                "value": value,
                "feasible": int(result.feasible.sum()),
                "best": result.best,
                "median": result.median,
                "stabilised": float(np.median(result.stabilised)),
                "seconds": result.run_seconds,
            }
            for value, result in zip(self.values, self.results, strict=True)
        ]

    def table(self) -> Table:
        first = self.results[0]
        columns = [self.name, "feasible", "best", "median", "iterations to stabilise", "seconds"]
        rows = [list(row.values()) for row in self.rows()]
        formats = {"best": ".8g", "median": ".8g", "seconds": ".3g"}
        return Table(f"{first.algorithm} on {first.study}", columns, rows, formats)

    def __str__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()


def sweep(
    problem: Problem,
    algorithm: str | Callable[..., Algorithm],
    name: str,
    values: Iterable[Any],
    *,
    seeds: int = DEFAULT_SEEDS,
    client: Any = None,
    progress: bool | Listener = False,
    **options: Any,
) -> Sweep:
    """Run `optimize` for each of `values` of a hyperparameter, the population or a budget.

    `options` are those of `optimize`, except `out`. The values of a real-valued hyperparameter
    share one compilation.
    """
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values of {name} must be a list, not {values!r:.60}")
    values = tuple(value.item() if hasattr(value, "item") else value for value in values)
    if not values:
        raise InputError(f"a sweep needs at least one value of {name}")
    known = list(inspect.signature(plan).parameters)[2:]
    for option in options.keys() - known:
        raise unknown_name("option of a sweep", option, known)

    if name in _BUDGETS:
        jobs = [plan(problem, algorithm, **options | {name: value}) for value in values]
    else:
        fixed = options.pop("settings", None) or {}
        jobs = [plan(problem, algorithm, settings={**fixed, name: v}, **options) for v in values]
        if _can_be_traced(jobs[0], name, values):
            jobs = [replace(job, swept=name) for job in jobs]
    return Sweep(name, values, tuple(execute(jobs, seeds, client=client, progress=progress)))


def _can_be_traced(job: Job, name: str, values: tuple[Any, ...]) -> bool:
    """A setting whose default is a whole number may decide the shape of an array."""
    if job.custom is not None or not all(isinstance(value, int | float) for value in values):
        return False
    return isinstance(defaults(job.recipe.algorithm).get(name, 0.0), float)
