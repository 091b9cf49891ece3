"""The one loop that drives every algorithm: ask, evaluate, tell, and keep the score."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid.algorithms.base import Algorithm, Candidates, State
from jaxgrid.evaluation import Evaluation
from jaxgrid.problems.base import Problem
from jaxgrid_kernels.population.random import fold_in

T = TypeVar("T")

GAIN_TOLERANCE = 1e-6
"""A smaller relative improvement neither ends stagnation nor delays `stabilised`."""


class Budget(NamedTuple):
    """When a run ends. The numbers are traced, so another budget needs no new compilation."""

    iterations: Any
    evaluations: Any
    """None where there is no such limit."""
    stagnation: Any
    marks: Any
    """The values of progress at which the history is recorded."""


class Record(NamedTuple):
    """The driver's own account of a run, whatever the algorithm's ranking prefers."""

    x: Array
    """The best feasible point so far, or else the least violating."""
    best: Evaluation
    last_gain: Evaluation
    stabilised: Array
    """The iteration of `last_gain`."""
    iterations: Array
    evaluations: Array
    diverged: Array
    history_evaluations: Array
    history_objective: Array


class Run(NamedTuple):
    key: Array
    state: State
    warm: Any
    """Per slot, what its last evaluation left for the next."""
    record: Record


def begin(
    problem: Problem, algorithm: Algorithm, key: Array, positions: Array, budget: Budget
) -> Run:
    """One run before its first iteration."""
    state = algorithm.init(fold_in(key, 0), problem.space, positions)
    proposal, _ = jax.eval_shape(algorithm.ask, key, state, jnp.zeros(()))
    warm = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, (len(proposal.active), *jnp.shape(leaf))),
        problem.warm_start(),
    )
    zero = jnp.zeros((), int)
    history = jnp.zeros_like(budget.marks, int), jnp.full_like(budget.marks, jnp.nan)
    record = Record(positions[0], _nothing(), _nothing(), zero, zero, zero, zero, *history)
    return Run(key, state, warm, record)


def iterate(problem: Problem, algorithm: Algorithm, run: Run, budget: Budget) -> Run:
    """One iteration of one run. The record of a run that has ended no longer changes."""
    count, progress = run.record.iterations, _progress(run.record, budget)
    ask_key, tell_key = fold_in(run.key, 2 * count + 1), fold_in(run.key, 2 * count + 2)
    candidates, state = algorithm.ask(ask_key, run.state, progress)
    evaluation, warm = jax.vmap(problem.evaluate_warm)(candidates.x, run.warm)
    state = algorithm.tell(tell_key, state, evaluation, progress)
    return Run(run.key, state, warm, _account(run.record, candidates, evaluation, budget))


def finish(problem: Problem, algorithm: Algorithm, runs: Run, budget: Budget) -> Record:
    """Iterate a block of runs (the leading axis) until the last of them has ended.

    The loop stands outside the `vmap`: inside, it would copy each run's whole state at every
    iteration in order to freeze those that have ended.
    """
    advance = jax.vmap(lambda run: iterate(problem, algorithm, run, budget))
    ended = jax.lax.while_loop(lambda runs: _is_running(runs.record, budget).any(), advance, runs)
    return ended.record


def _is_running(record: Record, budget: Budget) -> Array:
    stalled = record.iterations - record.stabilised >= budget.stagnation
    return (_progress(record, budget) < 1) & ~stalled


def _progress(record: Record, budget: Budget) -> Array:
    progress = record.iterations / budget.iterations
    if budget.evaluations is not None:
        progress = jnp.maximum(progress, record.evaluations / budget.evaluations)
    # A division compiled as a product with the reciprocal can fall just short of 1.
    return jnp.where(progress > 1 - 1e-14, 1.0, progress)


def _account(
    record: Record, candidates: Candidates, evaluation: Evaluation, budget: Budget
) -> Record:
    running = _is_running(record, budget)
    counted = candidates.active & running
    if budget.evaluations is not None:
        counted &= jnp.cumsum(counted) <= budget.evaluations - record.evaluations
    latest = _sum_up(evaluation, counted)
    iterations, evaluations = record.iterations + running, record.evaluations + latest.counted

    improved = _beats(latest.best, record.best, margin=0) | (record.iterations == 0)
    best = _select(improved, latest.best, record.best)
    gained = _beats(best, record.last_gain, margin=GAIN_TOLERANCE)

    unreached = _progress(record, budget) < budget.marks
    shown = jnp.where(best.feasible, best.objective, jnp.nan)
    return Record(
        x=jnp.where(improved, candidates.x[latest.slot], record.x),
        best=best,
        last_gain=_select(gained, best, record.last_gain),
        stabilised=jnp.where(gained, iterations, record.stabilised),
        iterations=iterations,
        evaluations=evaluations,
        diverged=record.diverged + latest.diverged,
        history_evaluations=jnp.where(unreached, evaluations, record.history_evaluations),
        history_objective=jnp.where(unreached, shown, record.history_objective),
    )


class _Round(NamedTuple):
    """What some slots of one iteration come to."""

    best: Evaluation
    """Any feasible slot is taken to have no violation at all."""
    slot: Array
    counted: Array
    diverged: Array


def _sum_up(evaluation: Evaluation, counted: Array) -> _Round:
    """All the slots in a single pass, which on a CPU is far cheaper than a pass for each field."""

    def merge(first: _Round, second: _Round) -> _Round:
        tied = ~_beats(first.best, second.best, margin=0) & (second.slot < first.slot)
        wins = _beats(second.best, first.best, margin=0) | tied
        best, slot = _select(wins, (second.best, second.slot), (first.best, first.slot))
        return _Round(best, slot, first.counted + second.counted, first.diverged + second.diverged)

    violation = jnp.where(evaluation.feasible, 0, evaluation.violation)
    slots = _Round(
        best=_select(counted, Evaluation(evaluation.objective, violation), _nothing()),
        slot=jnp.arange(len(counted)),
        counted=counted.astype(int),
        diverged=(counted & jnp.isinf(violation)).astype(int),
    )
    zero = jnp.zeros((), int)
    return jax.lax.reduce(slots, _Round(_nothing(), zero, zero, zero), merge, (0,))


def _nothing() -> Evaluation:
    return Evaluation(jnp.full((), jnp.inf, float), jnp.full((), jnp.inf, float))


def _beats(new: Evaluation, old: Evaluation, margin: float) -> Array:
    less_violating = new.violation < old.violation * (1 - margin)
    cheaper = new.objective + margin * jnp.abs(new.objective) < old.objective
    return less_violating | ((new.violation == old.violation) & cheaper)


def _select(condition: Array, new: T, old: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)
