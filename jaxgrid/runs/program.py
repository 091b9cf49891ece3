"""A job as compiled code that turns the number of a block into that block's runs."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.algorithms import REGISTRY, with_velocities
from jaxgrid.compilation import jit
from jaxgrid.lapack import can_deadlock, taking_turns
from jaxgrid.problems.base import Problem
from jaxgrid.runs import loop
from jaxgrid.runs.blocks import row_type
from jaxgrid.runs.job import Job, build_algorithm
from jaxgrid.runs.memory import check_working_memory
from jaxgrid.runs.scoring import Score, better_of, score_controls, score_points
from jaxgrid.runs.start import Start
from jaxgrid_kernels.population.random import fold_in

NO_LIMIT = 2**31 - 1

# What a run's key is folded with, for each of its uses.
_SAMPLE, _SEARCH, _REFINE = range(3)


class Inputs(NamedTuple):
    """The traced arguments of a search."""

    seed: Any
    runs: Any
    budget: loop.Budget
    start: Start | None
    swept: dict[str, Any]


class Program:
    """Any thread may run any block on any device: the result depends on its number alone."""

    def __init__(self, job: Job, seeds: int = NO_LIMIT) -> None:
        self.job = job
        self.seeds = seeds
        """Runs from here on only pad the last block, and are not refined."""
        self.search = _search_of(job)
        self._executables: dict[Any, Any] = {}
        self._compiling = threading.Lock()
        self._refiner = None
        if job.recipe.refine is not None:
            with jax.enable_x64(True):
                settings = _Frozen(job.recipe.refine)
                self._refiner = _refiner(job.problem.first_stage, settings)

    def inputs(self, block: int) -> Inputs:
        job, recipe = self.job, self.job.recipe
        # The marks are padded so that short searches share one compilation with long ones.
        marks = np.pad(job.marks, (0, job.history - len(job.marks)))
        # An iteration that evaluates nothing must not keep an evaluation budget open for ever.
        iterations = recipe.iterations or recipe.evaluations
        return Inputs(
            seed=np.random.SeedSequence(job.seed).generate_state(2),
            runs=np.arange(block * job.block, (block + 1) * job.block),
            budget=loop.Budget(
                iterations, recipe.evaluations, recipe.stagnation or NO_LIMIT, marks
            ),
            start=job.start,
            swept={job.swept: float(recipe.settings[job.swept])} if job.swept else {},
        )

    def run(self, block: int, device: Any) -> np.ndarray:
        """The rows of one block."""
        problem, inputs = self.job.problem, self.inputs(block)
        with jax.enable_x64(True), jax.default_device(device):
            keys, refine_keys, record = jax.device_get(self._executable(device, inputs)(inputs))
            score, evaluations = score_points(problem.first_stage, record.x), record.evaluations
            if self._refiner is not None:
                left = (self.job.evaluations or NO_LIMIT) - evaluations
                left = np.where(inputs.runs < self.seeds, left, 0)
                x, spent = self._refiner(jax.random.wrap_key_data(refine_keys), record.x, left)
                score = better_of(problem, score, score_points(problem.first_stage, x))
                evaluations = evaluations + np.asarray(spent)
            if problem.first_stage is not problem:
                values, spent = problem.complete(score.controls)
                score, evaluations = score_controls(problem, values), evaluations + spent
        return _rows(self.job, inputs.runs, keys, record, score, evaluations)

    def _executable(self, device: Any, inputs: Inputs) -> Callable[[Inputs], Any]:
        if self._compiling.locked() and device not in self._executables:
            # Another thread is compiling the search: meanwhile, compile what comes after it.
            problem = self.job.problem.first_stage
            score_points(problem, np.full((self.job.block, problem.space.dimension), 0.5))
        with self._compiling:
            if device not in self._executables:
                lowered = self.search.lower(inputs)
                search = lowered.compile()
                check_working_memory(search, device)
                self._executables[device] = (
                    taking_turns(search) if can_deadlock(lowered) else search
                )
            return self._executables[device]


def rows_of(job: Job) -> np.dtype:
    """The type of the job's rows. Whatever follows the search adds a point to the history."""
    continues = job.recipe.refine is not None or job.problem.first_stage is not job.problem
    return row_type(job.problem.space.dimension, len(job.marks) + continues)


def _rows(
    job: Job, runs: Any, keys: Any, record: loop.Record, score: Score, evaluations: Any
) -> np.ndarray:
    rows = np.zeros(len(runs), rows_of(job))
    rows["run"], rows["evaluations"] = runs, evaluations
    rows["key"] = keys[:, 0].astype(np.uint64) << np.uint64(32) | keys[:, 1]
    for name in Score._fields:
        rows[name] = getattr(score, name)
    for name in ("diverged", "iterations", "stabilised"):
        rows[name] = getattr(record, name)

    points, sign = len(job.marks), -1 if job.problem.maximize else 1
    final = np.where(score.feasible, score.objective, np.nan)
    # The search's warm-started figures can undercut the recomputed one in the last digits.
    history = np.maximum(record.history_objective[:, :points], sign * final[:, None])
    rows["history_objective"][:, :points] = sign * history
    rows["history_evaluations"][:, :points] = record.history_evaluations[:, :points]
    rows["history_objective"][:, -1], rows["history_evaluations"][:, -1] = final, evaluations
    return rows


class _Frozen(dict[str, Any]):
    """Settings as the key of a cache. Values that cannot be hashed never match."""

    def __hash__(self) -> int:  # type: ignore[override]
        try:
            return hash(frozenset(self.items()))
        except TypeError:
            return id(self)


def _search_of(job: Job) -> Any:
    recipe = job.recipe
    fixed = _Frozen({name: value for name, value in recipe.settings.items() if name != job.swept})
    source = (recipe.algorithm, job.custom, REGISTRY.get(recipe.algorithm))
    return _search(job.problem.first_stage, source, fixed, recipe.population)


@lru_cache(maxsize=8)
def _search(problem: Problem, source: tuple[Any, ...], settings: _Frozen, population: int) -> Any:
    """The whole search of a block as one function, kept so that a second call starts at once."""
    name, custom, _ = source

    def search(inputs: Inputs) -> tuple[Array, Array, loop.Record]:
        algorithm = build_algorithm(name, custom, settings | inputs.swept)
        start, space = inputs.start, problem.space

        def begin(key: Array) -> loop.Run:
            positions = problem.sample(fold_in(key, _SAMPLE), population)
            if start is not None:
                given = jax.vmap(problem.encode)(start.positions)
                positions = jnp.concatenate([given, positions[len(given) :]])
            run = loop.begin(problem, algorithm, fold_in(key, _SEARCH), positions, inputs.budget)
            if start is None or start.velocities is None:
                return run
            widths = np.where(space.upper > space.lower, space.upper - space.lower, 1)
            return run._replace(state=with_velocities(run.state, start.velocities / widths))

        keys = fold_in(inputs.seed, inputs.runs)
        record = loop.finish(problem, algorithm, jax.vmap(begin)(keys), inputs.budget)
        return keys, jax.vmap(lambda key: fold_in(key, _REFINE))(keys), record

    return jit(search)


@lru_cache(maxsize=8)
def _refiner(problem: Problem, settings: _Frozen) -> Callable[..., Any]:
    from jaxgrid.refine.refinement import Refiner

    return Refiner(problem, **settings)
