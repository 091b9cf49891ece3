"""A request for a search, checked and with every default filled in."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgrid.algorithms.base import ParetoAlgorithm
from jaxgrid.algorithms.record import front_size
from jaxgrid.algorithms.registry import (
    STRATEGIES,
    AnyAlgorithm,
    build,
    check_fits,
    defaults,
    name_of,
)
from jaxgrid.algorithms.search import DEFAULT_ITERATIONS, DEFAULT_POPULATION
from jaxgrid.core.assessment import check_problem
from jaxgrid.core.errors import InputError, check_count, unknown_name
from jaxgrid.core.problem import Problem
from jaxgrid.refine.refinement import Refiner
from jaxgrid.runs.auto import choose
from jaxgrid.runs.json_data import json_data
from jaxgrid.runs.recipe import Recipe, block_size, requested_block_size
from jaxgrid.runs.start import Start, checked_start

DEFAULT_HISTORY = 50

SEARCH_SHARE = 0.8
"""The part of an evaluation budget that a search may spend when refinement follows."""


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that decides the result of run `i`. The number of seeds is no part of it."""

    problem: Problem
    name: str
    recipe: Recipe
    seed: int
    evaluations: int | None
    """The limit for search and refinement together."""
    start: Start | None
    history: int
    block: int
    chosen: tuple[str, ...]
    """What `auto` or `sqp` chose, by the keys of `describe`."""
    points: int
    """How many the search's own history has."""
    swept: str | None = None
    """A hyperparameter that is traced, so that all its values share one compilation."""

    @property
    def has_stages(self) -> bool:
        return self.problem.first_stage is not self.problem

    @property
    def continues(self) -> bool:
        """Whether the host works on each run after its search."""
        return self.recipe.refine is not None or self.has_stages

    @property
    def row_type(self) -> np.dtype:
        """One run's results. Stored blocks are arrays of this: add fields, never change them."""
        points, dimension = self.points + self.continues, self.problem.space.dimension
        size, objectives = front_size(self.recipe.population), len(self.problem.criteria)
        front = [
            ("front_objectives", "<f8", (size, objectives)),
            ("front_controls", "<f8", (size, dimension)),
            ("history_fronts", "<f4", (points - 1, size, objectives)),
        ]
        return np.dtype(
            [
                ("run", "<i8"),
                ("key", "<u8"),
                ("objective", "<f8"),
                ("violation", "<f8"),
                ("feasible", "?"),
                ("evaluations", "<i8"),
                ("diverged", "<i8"),
                ("iterations", "<i8"),
                ("stabilised", "<i8"),
                ("controls", "<f8", (dimension,)),
                ("history_evaluations", "<i8", (points,)),
                ("history_objective", "<f8", (points,)),
                *(front if objectives else ()),
            ],
            align=True,
        )

    @property
    def marks(self) -> np.ndarray:
        """The values of progress at which the history is kept: closer together early on."""
        total, steps = max(self.recipe.length, self.points), np.arange(self.points)
        skipped = (total - len(steps)) * (steps / max(len(steps) - 1, 1)) ** 2
        # Half an iteration early, so that rounding cannot move a mark to the next one.
        marks = (steps + np.round(skipped) + 0.5) / total
        return np.append(marks[:-1], 1.0)

    def describe(self) -> dict[str, Any]:
        """The job without its problem, as plain data."""
        recipe = self.recipe
        known = defaults(recipe.algorithm) if isinstance(recipe.algorithm, str) else {}
        if "ranking" in known and (tuned := {"penalty", "epsilon"} & set(recipe.settings)):
            known["ranking"] = tuned.pop()
        return json_data(
            {
                "algorithm": name_of(recipe.algorithm),
                "hyperparameters": known | recipe.settings,
                "seed": self.seed,
                "population": recipe.population,
                "iterations": recipe.iterations,
                "evaluations": self.evaluations or recipe.evaluations,
                "stagnation": recipe.stagnation,
                "refine": recipe.refine,
                "start": self.start and self.start._asdict(),
                "history": self.history,
            }
        )


def plan(
    problem: Problem,
    algorithm: AnyAlgorithm = "auto",
    *,
    seed: int = 0,
    population: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    stagnation: int | None = None,
    settings: Mapping[str, Any] | None = None,
    start: Any = None,
    refine: bool | Mapping[str, Any] | None = None,
    history: int = DEFAULT_HISTORY,
) -> Job:
    """Check the arguments of `optimize` and settle what they leave open. Nothing is computed."""
    check_problem(problem)
    check_count("seed", seed, least=0, most=2**64 - 1)
    check_count("history", history, least=2, most=100_000)
    limits = {"population": population, "iterations": iterations, "evaluations": evaluations}
    for what, count in (limits | {"stagnation": stagnation}).items():
        if count is not None:
            check_count(what, count)
    if iterations is not None and evaluations is not None:
        raise InputError("give either iterations or evaluations, not both")
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings map names to values; this is a {type(settings).__name__}")

    searched, name, chosen = problem.first_stage, name_of(algorithm), []
    if isinstance(algorithm, str) and name in STRATEGIES:
        for setting in (settings or {}).keys() - {"ranking", "penalty", "epsilon"}:
            raise InputError(f"{name} chooses its own settings: name an algorithm to set {setting}")
        recipe = choose(name, searched, **limits)
        asked = {"population": population, "iterations": iterations, "refine": refine}
        chosen = [key for key, value in asked.items() if value is None]
        chosen += [] if settings else ["algorithm", "hyperparameters"]
    else:
        if iterations is None and evaluations is None:
            iterations = DEFAULT_ITERATIONS
        refines = refine not in (None, False)
        share = evaluations and max(1, int(evaluations * (SEARCH_SHARE if refines else 1)))
        recipe = Recipe(algorithm, {}, population or DEFAULT_POPULATION, iterations, share)
    recipe = replace(
        recipe,
        settings={**recipe.settings, **(settings or {})},
        evaluations=recipe.evaluations or evaluations,
        stagnation=stagnation or recipe.stagnation,
        refine=_refinement(recipe.refine, refine),
    )
    built = build(recipe.algorithm, recipe.settings)
    check_fits(name, isinstance(built, ParetoAlgorithm), problem)

    if start is not None:
        start = checked_start(start, searched)
        if len(start.positions) > recipe.population:
            members = len(start.positions)
            raise InputError(
                f"{members} starting positions for a population of {recipe.population}"
            )
    block = requested_block_size() or recipe.block or block_size(searched, recipe.population)
    points = min(history, recipe.length)
    return Job(
        problem, name, recipe, int(seed), evaluations, start, history, block, tuple(chosen), points
    )


def plan_each(
    problem: Problem, algorithms: Sequence[AnyAlgorithm], *, settings: Any = None, **options: Any
) -> list[Job]:
    """`plan` for each algorithm. A table of settings under one's name is for that one alone."""
    names = list(map(name_of, algorithms))
    if not names:
        raise InputError("the list of algorithms is empty")
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"the algorithm {name} is named twice: register each under its own name")
    given = settings if isinstance(settings, Mapping) else {}
    own = {name: given[name] for name in names if isinstance(given.get(name), Mapping)}
    shared = {key: value for key, value in given.items() if key not in own}
    return [
        plan(
            problem, each, settings=shared | dict(own.get(name, {})) if own else settings, **options
        )
        for name, each in zip(names, algorithms, strict=True)
    ]


def _refinement(usual: dict[str, Any] | None, asked: Any) -> dict[str, Any] | None:
    """The refiner's settings, or None for no refinement."""
    if asked is None:
        return usual
    if isinstance(asked, bool):
        return (usual or {}) if asked else None
    if not isinstance(asked, Mapping):
        raise InputError(f"refine is True, False or a mapping of settings, not {asked!r:.60}")
    known = list(inspect.signature(Refiner).parameters)[1:]
    for setting in asked.keys() - known:
        raise unknown_name("setting of refinement", str(setting), known)
    for setting in asked.keys() & {"patience", "effort"}:
        check_count(setting, asked[setting], least=0)
    return {**(usual or {}), **asked}
