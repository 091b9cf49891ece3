"""The one loop that drives every algorithm: ask, evaluate, tell, and keep the score."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.algorithms.base import Algorithm, ParetoAlgorithm, State, started
from jaxgrid.algorithms.memory import take
from jaxgrid.algorithms.record import (
    NO_LIMIT,
    Budget,
    Record,
    account,
    if_feasible,
    is_running,
    leeway_of,
    new_record,
    progress_of,
    winner,
)
from jaxgrid.algorithms.registry import (
    STRATEGIES,
    AnyAlgorithm,
    build,
    check_fits,
    is_built_in,
    name_of,
)
from jaxgrid.core.arrays import is_tracing, namespace
from jaxgrid.core.assessment import Score, check_problem, score, score_point
from jaxgrid.core.compiled import Compiled
from jaxgrid.core.errors import InputError, check_count
from jaxgrid.core.evaluation import Evaluation
from jaxgrid.core.fronts import signs_of
from jaxgrid.core.outcome import Rough
from jaxgrid.core.problem import Problem
from jaxgrid_kernels.population.pareto import undominated
from jaxgrid_kernels.population.random import fold_in
from jaxgrid_kernels.powerflow.lanes_last import lanes_last

DEFAULT_POPULATION = 50
DEFAULT_ITERATIONS = 200

SAMPLE, SEARCH, REFINE = range(3)
"""What a run's key is folded with, for each of its uses."""


class Running(NamedTuple):
    key: Array
    state: State
    warm: Any
    """Per slot, what its last evaluation left for the next."""
    record: Record


class Run(NamedTuple):
    """The result of `search`, in the study's own sign and units.

    With several objectives, the first four have a row for each place on the run's front. The
    places that it leaves unused come last, are not `feasible`, and have NaN for their objectives.
    """

    objective: Any
    """At the best feasible point, or else the least violating; NaN if every flow diverged."""
    violation: Any
    feasible: Any
    controls: Any
    """In the order of `problem.space.names`."""
    history: Any
    """The best feasible objective (each, of several) after each iteration; NaN until then."""


def search(
    problem: Problem,
    algorithm: AnyAlgorithm,
    key: Array,
    population: int = DEFAULT_POPULATION,
    iterations: int = DEFAULT_ITERATIONS,
    *,
    settings: Mapping[str, Any] | None = None,
) -> Run:
    """One run, as a pure function: `jit` it, and `vmap` it over keys, problems or settings.

    Args:
        problem: What `load_study` or a function of `problems` returns.
        algorithm: A name, an `Algorithm`, or a function of `settings` that returns one.
        key: One key, as from `jax.random.key(0)`.
        population: Candidates per iteration.
        iterations: The starting population included.
        settings: The algorithm's hyperparameters. Real ones may be traced.
    """
    check_problem(problem)
    check_count("population", population)
    check_count("iterations", iterations)
    if name_of(algorithm) in STRATEGIES and isinstance(algorithm, str):
        raise InputError(f"{algorithm} refines on the host: use optimize, or name an algorithm")
    if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != np.uint32 or np.ndim(key) != 1:
        raise InputError("key is one key, as from jax.random.key(0); vmap the search for several")
    options = algorithm, dict(settings or {}), int(population), int(iterations)
    if is_tracing():
        return _scan(problem, *options, key)
    return compiled_search(_scan, problem, *options)(key)


def _scan(
    problem: Problem,
    chosen: AnyAlgorithm,
    settings: Mapping[str, Any],
    population: int,
    iterations: int,
    key: Array,
) -> Run:
    searched, algorithm = problem.first_stage, build(chosen, settings)
    check_fits(name_of(chosen), isinstance(algorithm, ParetoAlgorithm), problem)
    budget = Budget(iterations, None, NO_LIMIT, marks=jnp.zeros(0))

    def step(run: Running, _: None) -> tuple[Running, Array]:
        run = iterate(searched, algorithm, run, budget)
        shown = if_feasible(run.record.best)
        return run, jnp.nanmin(shown, axis=0) if problem.criteria else shown

    first = begin(searched, algorithm, key, population, budget)
    last, best = jax.lax.scan(step, first, length=iterations)
    if problem.criteria:
        return _front_found(problem, last.record, best * signs_of(problem.criteria))
    scores = jax.vmap(partial(score_point, searched))(last.record.finalists)
    found = take(scores, winner(scores, searched.maximize))
    if searched is not problem:
        values = problem.complete_within(found.controls[None], np.array([NO_LIMIT]))[0][0]
        found = score(problem, values)
    history = in_own_sign(problem, best, found)
    return Run(found.objective, found.violation, found.feasible, found.controls, history)


def _front_found(problem: Problem, record: Record, history: Array) -> Run:
    """The archive, scored from a cold start, by rising first objective."""
    values = jax.vmap(problem.decode)(record.x)
    found = jax.vmap(lambda one: score(problem, one))(values)
    unused = jnp.isinf(record.best.violation) | jnp.isinf(found.violation)
    violation = jnp.where(unused, jnp.inf, jnp.where(found.feasible, 0, found.violation))
    scores = Evaluation(found.objective * signs_of(problem.criteria), violation).score()
    kept = undominated(scores) & ~unused
    objective = jnp.where(kept[:, None], found.objective, jnp.nan)
    front = objective, jnp.where(kept, found.violation, jnp.inf), found.feasible & kept, values
    return Run(*take(front, jnp.argsort(objective[:, 0])), history)


def compiled_search(
    function: Callable[..., Any],
    problem: Problem,
    algorithm: AnyAlgorithm,
    settings: Mapping[str, Any],
    *options: Any,
    **checks: Any,
) -> Compiled:
    """A user's algorithm may read the space with NumPy, so for it the problem stays a constant."""
    if is_built_in(algorithm, settings):
        return Compiled(function, problem, algorithm, settings, *options, **checks)

    def search(_: None, *arguments: Any) -> Any:
        return function(problem, algorithm, settings, *options, *arguments)

    return Compiled(search, None, **checks)


def in_own_sign(problem: Problem, history: Any, final: Score) -> Any:
    """A history that ends on the reported result, and that its warm starts do not undercut."""
    xp, sign = namespace(history, final), -1 if problem.maximize else 1
    last = xp.where(final.feasible, final.objective, np.nan)[..., None]
    return xp.concatenate([sign * xp.maximum(history[..., :-1], sign * last), last], axis=-1)


def begin(
    problem: Problem,
    algorithm: Algorithm,
    key: Array,
    population: int,
    budget: Budget,
    first_members: Array | None = None,
) -> Running:
    """One run before its first iteration. `first_members` are in the controls' own units."""
    positions, key = problem.sample(fold_in(key, SAMPLE), population), fold_in(key, SEARCH)
    if first_members is not None:
        given = jax.vmap(problem.encode)(first_members)
        positions = jnp.concatenate([given, positions[len(given) :]])
    state = started(algorithm, fold_in(key, 0), problem.space, positions, len(problem.criteria))
    proposal, _ = jax.eval_shape(algorithm.ask, key, state, jnp.zeros(()))
    warm = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, (len(proposal.active), *jnp.shape(leaf))),
        problem.warm_start(),
    )
    return Running(key, state, warm, new_record(problem, positions, budget))


def iterate(problem: Problem, algorithm: Algorithm, run: Running, budget: Budget) -> Running:
    """One iteration of one run. The record of a run that has ended no longer changes."""
    count, progress = run.record.iterations, progress_of(run.record, budget)
    ask_key, tell_key = fold_in(run.key, 2 * count + 1), fold_in(run.key, 2 * count + 2)
    candidates, state = algorithm.ask(ask_key, run.state, progress)
    # The box holds whoever proposes. A NaN goes to a wall.
    candidates = candidates._replace(x=jnp.where(candidates.x > 0, jnp.minimum(candidates.x, 1), 0))
    evaluate, is_rough = jax.vmap(lanes_last(problem.evaluate_warm)), None
    if run.record.exact is None:
        evaluation, warm = evaluate(candidates.x, run.warm)
    else:
        leeway = jnp.full(len(candidates.x), leeway_of(run.record, len(candidates.x), budget))
        evaluation, (warm, is_rough) = evaluate(candidates.x, Rough(run.warm, leeway))
    state = algorithm.tell(tell_key, state, evaluation, progress)
    record = account(run.record, candidates, evaluation, is_rough, budget)
    return Running(run.key, state, warm, record)


def finish(problem: Problem, algorithm: Algorithm, runs: Running, budget: Budget) -> Record:
    """Iterate a block of runs (the leading axis) until the last of them has ended.

    The loop stands outside the `vmap`: inside, it would copy each run's whole state at every
    iteration in order to freeze those that have ended.
    """
    advance = jax.vmap(lambda run: iterate(problem, algorithm, run, budget))
    ended = jax.lax.while_loop(lambda runs: is_running(runs.record, budget).any(), advance, runs)
    return ended.record
