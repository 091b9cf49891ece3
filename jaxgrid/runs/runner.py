"""One block of a job's runs: search, refine, complete and score."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxgrid.algorithms import with_velocities
from jaxgrid.algorithms.record import NO_LIMIT, Budget, Record, winner
from jaxgrid.algorithms.registry import STRATEGIES, AnyAlgorithm, build
from jaxgrid.algorithms.search import (
    REFINE,
    Running,
    begin,
    compiled_search,
    finish,
    in_own_sign,
)
from jaxgrid.compilation import Use
from jaxgrid.core.assessment import Score, limits_at, score, score_point
from jaxgrid.core.compiled import compiled_for
from jaxgrid.core.fronts import front_of, memberships, signs_of
from jaxgrid.core.problem import Problem
from jaxgrid.core.value import runs_user_code
from jaxgrid.refine.batches import in_chunks, put, take
from jaxgrid.refine.front import FRONT_CHUNK, FrontRefiner
from jaxgrid.refine.refinement import Refiner
from jaxgrid.runs.job import Job
from jaxgrid.runs.memory import check_working_memory
from jaxgrid.runs.screening import Screened
from jaxgrid.runs.start import Start
from jaxgrid_kernels.population.random import fold_in

MOST_FOR_STAGES = 10_000
"""Later stages are left half of a limit on the evaluations, up to this many."""
FEW_BUS_VALUES = 2**17
"""A short search solves for no more voltages than this in one run, of all buses in all flows."""


class Inputs(NamedTuple):
    """The traced arguments of a block's search."""

    seed: Any
    runs: Any
    budget: Budget
    start: Start | None
    swept: dict[str, Any]


class Runner:
    """Any thread may run any runs on any device: each one's result depends on its number alone."""

    def __init__(self, job: Job) -> None:
        self.job, recipe, searched = job, job.recipe, job.problem.first_stage
        fixed = {name: value for name, value in recipe.settings.items() if name != job.swept}
        options = recipe.algorithm, fixed, recipe.population
        self.search = compiled_search(_search, searched, *options, check=check_working_memory)
        refiner: Any = FrontRefiner if searched.criteria else Refiner
        self._refiner = None if recipe.refine is None else refiner(searched, **recipe.refine)
        seldom = compiled_for(Use.SELDOM)
        if searched.criteria:
            self._score_points = in_chunks(score_point, searched, FRONT_CHUNK)
        elif self._refiner is None:
            self._score_points = seldom(in_chunks(score_point, searched, job.block))
        else:
            self._score_points = self._refiner.score
        self._score_controls = seldom(in_chunks(score, job.problem, job.block))
        self._limit = job.evaluations or NO_LIMIT
        self._first_limit = self._limit - job.has_stages * min(self._limit // 2, MOST_FOR_STAGES)

    def run(self, runs: range, device: Any) -> np.ndarray:
        """The rows of these runs, which lie in one block."""
        job, (block, first) = self.job, divmod(runs.start, self.job.block)
        with jax.enable_x64(True), jax.default_device(device):
            with compiled_for(_use_of_search(job)):
                searched = self.search(self.inputs(block))
            keys, refine_keys, record = jax.tree.map(lambda a: a[first:][: len(runs)], searched)
            if job.problem.criteria:
                return self._fronts(runs, keys, refine_keys, record)
            (x, found), spent = self._winners(record.finalists), record.evaluations
            if self._refiner is not None:
                x, more = self._refiner(refine_keys, x, self._first_limit - spent)
                refined, spent, maximize = self._score_points(x), spent + more, job.problem.maximize
                better = refined.evaluation(maximize).beats(found.evaluation(maximize))
                put(found, better, take(refined, better))
            if job.has_stages:
                left = self._limit - spent if job.evaluations else np.full(len(runs), NO_LIMIT)
                values, more = job.problem.complete_within(found.controls, left)
                found, spent = self._score_controls(np.asarray(values, float)), spent + more
        if isinstance(job.problem, Screened):  # what its search found need not be secure
            record = record._replace(history_objective=record.history_objective + np.nan)
        rows = _rows(job, runs, keys, record, spent)
        for name in Score._fields:
            rows[name] = getattr(found, name)
        rows["history_objective"][:, : job.points] = record.history_objective[:, : job.points]
        rows["history_objective"] = in_own_sign(job.problem, rows["history_objective"], found)
        return rows

    def _winners(self, finalists: np.ndarray) -> tuple[np.ndarray, Score]:
        runs, each = finalists.shape[:2]
        scores = self._score_points(points := np.concatenate(finalists))
        by_run = take(scores, np.arange(runs * each).reshape(runs, each))
        chosen = np.arange(runs) * each + winner(by_run, self.job.problem.maximize)
        return points[chosen], take(scores, chosen)

    def _fronts(self, runs: range, keys: Any, refine_keys: Any, record: Record) -> np.ndarray:
        """A hypervolume needs the scale of all runs, so these rows have no objective yet."""
        x, used, spent = record.x, np.isfinite(record.best.violation), record.evaluations
        if self._refiner is not None:
            x, used, more = self._refiner(refine_keys, x, used, self._limit - spent)
            spent = spent + more
        rows = _rows(self.job, runs, keys, record, spent)
        signs, earlier = signs_of(self.job.problem.criteria), rows["history_fronts"].shape[1]
        for name in ("objective", "history_objective", "front_objectives", "front_controls"):
            rows[name] = np.nan
        rows["history_fronts"] = record.history_objective[:, :earlier] * signs
        for row, points, count in zip(rows, x, used.sum(1), strict=True):
            found = self._score_points(points[: max(count, 1)])
            minimised = np.where(found.feasible[:, None], found.objective * signs, np.inf)
            kept = front_of(minimised)
            row["front_objectives"][: len(kept)] = found.objective[kept]
            row["front_controls"][: len(kept)] = found.controls[kept]
            shown = found.violation.argmin()
            if len(kept):
                shown = kept[memberships(minimised[kept]).argmax()]
            for name in ("controls", "violation", "feasible"):
                row[name] = getattr(found, name)[shown]
        return rows

    def compilations(self) -> list[Callable[[], object]]:
        """Calls that compile what follows the search, the slowest first."""
        problem = self.job.problem
        score = partial(self._score_points, np.full((1, problem.first_stage.space.dimension), 0.5))
        if self._refiner is None:
            return [score]
        whole = problem.whole if isinstance(problem, Screened) else problem
        figures = partial(limits_at, whole, whole.space.lower)
        return [*self._refiner.compilations(self._first_limit), score, figures]

    def inputs(self, block: int) -> Inputs:
        job, recipe = self.job, self.job.recipe
        # The marks are padded so that short searches share one compilation with long ones.
        marks = np.pad(job.marks, (0, job.history - job.points))
        share = recipe.evaluations and max(1, recipe.evaluations * self._first_limit // self._limit)
        # An iteration that evaluates nothing must not keep an evaluation budget open for ever.
        iterations = recipe.iterations or share
        return Inputs(
            seed=np.random.SeedSequence(job.seed).generate_state(2),
            runs=np.arange(block * job.block, (block + 1) * job.block),
            budget=Budget(iterations, share, recipe.stagnation or NO_LIMIT, marks),
            start=job.start,
            swept={job.swept: float(recipe.settings[job.swept])} if job.swept else {},
        )


def _use_of_search(job: Job) -> Use:
    """The short searches of `auto` and `sqp` are a small part of a run, for any number of seeds."""
    problem, recipe = job.problem.first_stage, job.recipe
    if job.name not in STRATEGIES or problem.network is None or runs_user_code(problem):
        return Use.HEAVY
    flows = recipe.length * recipe.population * problem.operating_points
    return Use.BRIEF if flows * len(problem.network.buses) <= FEW_BUS_VALUES else Use.HEAVY


def _search(
    problem: Problem,
    chosen: AnyAlgorithm,
    settings: Mapping[str, Any],
    population: int,
    inputs: Inputs,
) -> tuple[Array, Array, Record]:
    algorithm, space = build(chosen, {**settings, **inputs.swept}), problem.space
    positions, velocities = inputs.start or (None, None)

    def begun(key: Array) -> Running:
        run = begin(problem, algorithm, key, population, inputs.budget, positions)
        if velocities is None:
            return run
        widths = space.upper - space.lower + (space.upper == space.lower)
        return run._replace(state=with_velocities(run.state, velocities / widths))

    keys = fold_in(inputs.seed, inputs.runs)
    record = finish(problem, algorithm, jax.vmap(begun)(keys), inputs.budget)
    return keys, jax.vmap(lambda key: fold_in(key, REFINE))(keys), record


def _rows(job: Job, runs: range, keys: Any, record: Record, spent: Any) -> np.ndarray:
    rows = np.zeros(len(runs), job.row_type)
    rows["run"], rows["evaluations"] = runs, spent
    rows["key"] = keys[:, 0].astype(np.uint64) << np.uint64(32) | keys[:, 1]
    for name in ("diverged", "iterations", "stabilised"):
        rows[name] = getattr(record, name)
    rows["history_evaluations"][:, : job.points] = record.history_evaluations[:, : job.points]
    rows["history_evaluations"][:, -1] = spent
    return rows
