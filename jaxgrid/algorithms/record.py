"""A run's budget, and the account of it that the loop keeps: its best point, counts and history."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrid.algorithms.archive import archived
from jaxgrid.algorithms.base import Candidates
from jaxgrid.algorithms.memory import Scored, choose, join, unscored
from jaxgrid.core.arrays import namespace
from jaxgrid.core.assessment import Score
from jaxgrid.core.evaluation import Evaluation
from jaxgrid.core.fronts import FRONT_SIZE
from jaxgrid.core.problem import FrozenProblem, Problem

T = TypeVar("T")

NO_LIMIT = 2**31 - 1
GAIN_TOLERANCE = 1e-6
"""A smaller relative improvement neither ends stagnation nor delays `stabilised`."""
LEEWAY = 3e-4
"""The p.u. of mismatch that a candidate's flow may leave in all. Only those that have moved far
come near it, and they differ from their rivals by far more. A swarm that has closed in is exact."""
ROUGH_SHARE = 0.97
"""Of the budget. The rest has no leeway, so that a swarm which never closes in has exact points."""


class Budget(NamedTuple):
    """When a run ends. The numbers are traced, so another budget needs no new compilation."""

    iterations: Any
    evaluations: Any
    """None where there is no such limit."""
    stagnation: Any
    marks: Any
    """The values of progress at which the history is recorded."""


class Record(NamedTuple):
    """The loop's own account of a run, whatever the algorithm's ranking prefers.

    With several objectives, `x` and `best` are an archive, and the history is of whole fronts.
    """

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
    exact: Scored | None
    """The best of the points whose flows were not rough, where any may be."""

    @property
    def finalists(self) -> Array:
        """`[..., finalist, dimension]`: the result is whichever of them scores best afresh."""
        points = [self.x] if self.exact is None else [self.x, self.exact.x]
        return namespace(self).stack(points, axis=-2)


def winner(finalists: Score, maximize: bool) -> Array:
    """Which of `Record.finalists` that is, from their scores."""
    objective = finalists.evaluation(maximize).objective
    return Evaluation(objective, finalists.violation).order()[..., 0]


def front_size(population: int) -> int:
    return max(FRONT_SIZE, population)


def new_record(problem: Problem, positions: Array, budget: Budget) -> Record:
    zero = jnp.zeros((), int)
    x, best, shown = positions[0], _nothing(), jnp.full_like(budget.marks, jnp.nan)
    if problem.criteria:
        x, best = unscored(jnp.tile(x, (front_size(len(positions)), 1)), len(problem.criteria))
        shown = jnp.full((len(budget.marks), *best.objective.shape), jnp.nan, jnp.float32)
    history = jnp.zeros_like(budget.marks, int), shown
    is_rough = isinstance(problem, FrozenProblem) and problem.takes_leeway and not problem.criteria
    exact = Scored(x, best) if is_rough else None
    return Record(x, best, _nothing(), zero, zero, zero, zero, *history, exact)


def is_running(record: Record, budget: Budget) -> Array:
    stalled = record.iterations - record.stabilised >= budget.stagnation
    return (progress_of(record, budget) < 1) & ~stalled


def progress_of(record: Record, budget: Budget) -> Array:
    progress = record.iterations / budget.iterations
    if budget.evaluations is not None:
        progress = jnp.maximum(progress, record.evaluations / budget.evaluations)
    # A division compiled as a product with the reciprocal can fall just short of 1.
    return jnp.where(progress > 1 - 1e-14, 1.0, progress)


def leeway_of(record: Record, slots: int, budget: Budget) -> Array:
    """For the next iteration. A run that may stagnate has none, as it could end at any time."""
    after = record._replace(
        iterations=record.iterations + 1, evaluations=record.evaluations + slots
    )
    return LEEWAY * ((progress_of(after, budget) <= ROUGH_SHARE) & (budget.stagnation == NO_LIMIT))


def account(
    record: Record, candidates: Candidates, evaluation: Evaluation, is_rough: Any, budget: Budget
) -> Record:
    """The record after one more iteration."""
    running = is_running(record, budget)
    counted = candidates.active & running
    if budget.evaluations is not None:
        counted &= jnp.cumsum(counted) <= budget.evaluations - record.evaluations
    keep = _keep_the_front if evaluation.has_several else _keep_the_best
    kept, gained = keep(record, Scored(candidates.x, evaluation), counted)
    if record.exact is not None:
        latest = _sum_up(evaluation, counted & ~is_rough)
        new = Scored(candidates.x[latest.slot], latest.best)
        kept = kept._replace(
            exact=_select(latest.best.beats(record.exact.evaluation), new, record.exact)
        )

    unreached = progress_of(record, budget) < budget.marks
    shown = if_feasible(kept.best).astype(record.history_objective.dtype)
    return kept._replace(
        stabilised=jnp.where(gained, record.iterations + running, record.stabilised),
        iterations=record.iterations + running,
        history_evaluations=jnp.where(unreached, kept.evaluations, record.history_evaluations),
        history_objective=choose(unreached, shown, record.history_objective),
    )


def _keep_the_best(record: Record, new: Scored, counted: Array) -> tuple[Record, Array]:
    """The record with the counted points, and whether they brought a gain."""
    latest = _sum_up(new.evaluation, counted)
    improved = latest.best.beats(record.best) | (record.iterations == 0)
    best = _select(improved, latest.best, record.best)
    gained = best.beats(record.last_gain, GAIN_TOLERANCE)
    return record._replace(
        x=jnp.where(improved, new.x[latest.slot], record.x),
        best=best,
        last_gain=_select(gained, best, record.last_gain),
        evaluations=record.evaluations + latest.counted,
        diverged=record.diverged + latest.diverged,
    ), gained


def _keep_the_front(record: Record, new: Scored, counted: Array) -> tuple[Record, Array]:
    """Any point that enters the archive is a gain."""
    size, failed = len(record.x), unscored(new.x, new.evaluation.objective.shape[1])
    both = join(Scored(record.x, record.best), choose(counted, new, failed))
    (x, best), place = archived(both, both.evaluation.score(), size)
    return record._replace(
        x=x,
        best=best,
        evaluations=record.evaluations + counted.sum(),
        diverged=record.diverged + (counted & jnp.isinf(new.evaluation.violation)).sum(),
    ), (place >= size).any()


def if_feasible(best: Evaluation) -> Array:
    return choose(best.feasible, best.objective, jnp.full_like(best.objective, jnp.nan))


class _Round(NamedTuple):
    """What some slots of one iteration come to."""

    best: Evaluation
    slot: Array
    counted: Array
    diverged: Array


def _sum_up(evaluation: Evaluation, counted: Array) -> _Round:
    """All the slots in a single pass, which on a CPU is far cheaper than a pass for each field."""

    def merge(first: _Round, second: _Round) -> _Round:
        tied = ~first.best.beats(second.best) & (second.slot < first.slot)
        wins = second.best.beats(first.best) | tied
        best, slot = _select(wins, (second.best, second.slot), (first.best, first.slot))
        return _Round(best, slot, first.counted + second.counted, first.diverged + second.diverged)

    slots = _Round(
        best=_select(counted, evaluation, _nothing()),
        slot=jnp.arange(len(counted)),
        counted=counted.astype(int),
        diverged=(counted & jnp.isinf(evaluation.violation)).astype(int),
    )
    zero = jnp.zeros((), int)
    return jax.lax.reduce(slots, _Round(_nothing(), zero, zero, zero), merge, (0,))


def _nothing() -> Evaluation:
    return Evaluation(jnp.full((), jnp.inf, float), jnp.full((), jnp.inf, float))


def _select(condition: Array, new: T, old: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)
