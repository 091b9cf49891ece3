"""`optimize`: many seeds of one algorithm on one problem, block by block."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from jaxgrid.algorithms import Algorithm
from jaxgrid.errors import check_count
from jaxgrid.problems.base import Problem
from jaxgrid.runs.cluster import check_client, run_on_cluster
from jaxgrid.runs.executors import Finished, run_locally
from jaxgrid.runs.job import DEFAULT_HISTORY, Job, plan
from jaxgrid.runs.memory import check_memory
from jaxgrid.runs.program import rows_of
from jaxgrid.runs.progress import Listener, Progress, listening
from jaxgrid.runs.result import Result, result_from_rows
from jaxgrid.runs.storage import Store, open_store

DEFAULT_SEEDS = 32


def optimize(
    problem: Problem,
    algorithm: str | Callable[..., Algorithm] | Algorithm = "auto",
    *,
    seeds: int = DEFAULT_SEEDS,
    seed: int = 0,
    population: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    stagnation: int | None = None,
    settings: Mapping[str, Any] | None = None,
    start: Any = None,
    refine: bool | Mapping[str, Any] | None = None,
    history: int = DEFAULT_HISTORY,
    out: str | PathLike[str] | None = None,
    client: Any = None,
    progress: bool | Listener = False,
) -> Result:
    """Search `seeds` times, on every core or device. Run `i` depends on `seed` and `i` alone.

    Args:
        algorithm: A name, an `Algorithm`, or a function of `settings` that returns one.
        population: 50 unless `auto` chooses.
        iterations: Per run, the starting population included; 200 unless `auto` chooses.
        evaluations: A limit per run, refinement included, in place of `iterations`.
        stagnation: End a search early, after this many iterations in a row without a gain.
        settings: The algorithm's hyperparameters.
        start: A `Start`, or just its positions, such as an earlier result's `best_controls`.
        refine: Whether refinement follows, or its settings. By default `auto` and `sqp` refine.
        history: How many points of each convergence curve to keep.
        out: A folder in which to store the runs. Those that it already holds are not repeated.
        client: A Dask client, whose workers then run the blocks.
        progress: True for a progress bar, or a function to call with each `Progress`.
    """
    job = plan(
        problem,
        algorithm,
        seed=seed,
        population=population,
        iterations=iterations,
        evaluations=evaluations,
        stagnation=stagnation,
        settings=settings,
        start=start,
        refine=refine,
        history=history,
    )
    return execute([job], seeds, out=out, client=client, progress=progress)[0]


def execute(
    jobs: list[Job],
    seeds: int,
    *,
    out: str | PathLike[str] | None = None,
    client: Any = None,
    progress: bool | Listener = False,
) -> list[Result]:
    """Run jobs on one problem in turn. If any of them is refused, none is started."""
    check_count("seeds", seeds)
    _check_size(jobs, seeds)
    if client is not None:
        check_client(client)
    if out is None:
        return [_run(job, seeds, None, client, progress) for job in jobs]

    with open_store(out, jobs, seeds) as store:
        results = [_run(store.adopt(job), seeds, store, client, progress) for job in jobs]
        store.export(results)
    return results


def _check_size(jobs: list[Job], seeds: int) -> None:
    kept = seeds * sum(rows_of(job).itemsize for job in jobs)
    check_memory(kept, f"the results of {seeds:,} seeds", "ask for fewer seeds or less history")
    for job in jobs:
        population = job.recipe.population
        # A lower bound that needs no compilation: the candidates, and one copy to move them.
        candidates = 2 * 8 * job.block * population * job.problem.first_stage.space.dimension
        check_memory(candidates, f"a population of {population:,}", "use a smaller one")


def _run(
    job: Job, seeds: int, store: Store | None, client: Any, progress: bool | Listener
) -> Result:
    tally, missing = _Tally(job, seeds), []
    for block in range(math.ceil(seeds / job.block)):
        if store is not None and (rows := store.read(job, block)) is not None:
            tally.add(block, rows)
        else:
            missing.append(block)
    if not missing:
        return tally.result()

    if store is not None:
        store.begin_session(job, client)
        # A stored block is always whole, so that a later call for more seeds can use all of it.
        seeds = (missing[-1] + 1) * job.block
    executor = run_locally if client is None else partial(run_on_cluster, client)
    with (
        closing(executor(job, seeds, missing)) as blocks,
        listening(progress, job.name, job.problem.unit) as listener,
    ):
        tally.began = time.perf_counter()
        listener(tally.progress())
        for finished in blocks:
            tally.add_new(finished)
            if store is not None:
                store.write(job, finished.block, finished.rows)
                store.note_times(job, tally.compile_seconds, tally.run_seconds)
            listener(tally.progress())
    return tally.result()


class _Tally:
    """The runs so far, the best of them, and the time they took."""

    def __init__(self, job: Job, seeds: int) -> None:
        self.job = job
        self.rows = np.zeros(seeds, rows_of(job))
        self.done = self.computed = 0
        self.best = math.nan
        self.began = self.compile_seconds = self.run_seconds = 0.0

    def add(self, block: int, rows: np.ndarray) -> int:
        place = self.rows[block * self.job.block :][: len(rows)]
        place[:] = rows[: len(place)]
        self.done += len(place)
        better = np.fmax if self.job.problem.maximize else np.fmin
        self.best = float(better.reduce(place["objective"][place["feasible"]], initial=self.best))
        return len(place)

    def add_new(self, finished: Finished) -> None:
        self.computed += self.add(finished.block, finished.rows)
        # The first blocks all wait for the same compilation, so their times do not add up.
        self.compile_seconds = max(self.compile_seconds, finished.compile_seconds)
        self.run_seconds = max(0, time.perf_counter() - self.began - self.compile_seconds)

    def progress(self) -> Progress:
        pace = self.run_seconds / self.computed if self.computed else math.nan
        return Progress(self.done, len(self.rows), self.best, pace * (len(self.rows) - self.done))

    def result(self) -> Result:
        problem = self.job.problem
        return result_from_rows(
            self.rows,
            study=problem.name,
            unit=problem.unit,
            maximize=problem.maximize,
            space=problem.space,
            algorithm=self.job.name,
            settings=self.job.describe(),
            compile_seconds=self.compile_seconds,
            run_seconds=self.run_seconds,
            problem=problem,
        )
