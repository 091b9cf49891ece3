"""Refining a front: first its ends, and then ever closer points between those that are known.

Each point is the local optimum of one objective with the others bounded: Haimes's
epsilon-constraint method, which also reaches the parts of a front that no weighted sum does.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from jaxgrid.core.assessment import score_point
from jaxgrid.core.fronts import FRONT_SIZE, SAME_POINT, front_of, signs_of, span_of, spread_out
from jaxgrid.core.problem import Problem
from jaxgrid.refine.batches import in_chunks, take
from jaxgrid.refine.refinement import Refiner
from jaxgrid.refine.subproblem import Aims, Subproblem, kinked

ALONG_A_CURVE = (10, 28, FRONT_SIZE - 2)
"""The points of each pass. The last replaces the others, which only show where the front lies."""
OVER_A_SURFACE = (12, 24, 36, 36)
"""With three objectives or more, each pass adds its points to the others."""
RESOLUTION = 1e-3
"""Of each objective's range: no point is sought in a narrower gap."""
EARLIER, UNREFINED = 0.4, 0.2
"""How much the distance of such a point counts, when the front's points are chosen."""
FRONT_CHUNK = 32
"""How many points of a front are scored at once."""
LEAST_BUDGET = 30
"""A run that cannot give each aim so many evaluations takes fewer aims."""


class FrontRefiner:
    """Turns each run's archive into a front of locally optimal points. Any thread may call it.

    The settings are `Refiner`'s. Their patience is for the ends, and for one early pass.
    """

    def __init__(self, problem: Problem, **settings: Any) -> None:
        self.refiner = Refiner(Subproblem.of(problem), **settings)
        self.score = in_chunks(score_point, problem, FRONT_CHUNK)
        self.signs = signs_of(problem.criteria)
        self.kinked, self.space = kinked(problem), problem.space

    def __call__(
        self, keys: np.ndarray, x: np.ndarray, used: np.ndarray, budget: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """New archives `x[run, slot]`, their `used` slots, and the evaluations that each spent."""
        x, used, spent = x.copy(), used.copy(), np.zeros(len(x), int)
        for run in np.flatnonzero(used.any(1) & (budget > used.sum(1) + LEAST_BUDGET)):
            tracing = _Tracing(self, keys[run], x[run, used[run]], int(budget[run]))
            front = tracing.front()
            x[run, : len(front)], used[run] = front, np.arange(used.shape[1]) < len(front)
            spent[run] = budget[run] - tracing.left
        return x, used, spent

    def compilations(self, budget: int) -> list[Callable[[], object]]:
        return self.refiner.compilations(budget)


class _Points(NamedTuple):
    x: np.ndarray
    objective: np.ndarray
    violation: np.ndarray
    """0 for a feasible point."""
    merit: np.ndarray
    """1 for a point of the passes that count, and else `EARLIER` or `UNREFINED`."""


class _Tracing:
    """One run's points so far, none of which is better than another, and the bounds it tried."""

    def __init__(self, owner: FrontRefiner, key: np.ndarray, x: np.ndarray, budget: int) -> None:
        self.owner, self.random, self.left = owner, np.random.default_rng(key), budget
        self.count = len(owner.kinked)
        self.points = self._scored(x, UNREFINED)
        self.first_span = span_of(np.nan_to_num(self.points.objective, posinf=0))
        self.tried, self.ideal = np.zeros((0, self.count)), np.full(self.count, np.inf)
        self._add(take(self.points, slice(0)))

    def front(self) -> np.ndarray:
        is_curve = self.count == 2
        passes = ALONG_A_CURVE if is_curve else OVER_A_SURFACE
        self._find_ends(0.3)
        if self.points.violation.any():
            return self.points.x
        for number, size in enumerate(passes):
            is_last = number == len(passes) - 1
            if (aims := self._along(size, is_last) if is_curve else self._over(size)) is None:
                break
            merit = 1 if is_last or not is_curve else EARLIER
            self._solve(
                aims, 0.8 * size / sum(passes[number:]), merit, patient=is_curve and number == 0
            )
            self._find_ends(0.1)
        chosen = take(self.points, self._chosen())
        self._solve(self._in_place(take(chosen, chosen.merit == UNREFINED)), 1, EARLIER)
        refined = self.points.merit > UNREFINED
        if self.left > LEAST_BUDGET * FRONT_SIZE and refined.any():
            self.points = take(self.points, refined)
        return self.points.x[self._chosen()]

    @property
    def _span(self) -> np.ndarray:
        is_spread = len(self.points.x) > 1
        return span_of(self.points.objective) if is_spread else self.first_span

    def _find_ends(self, share: float) -> None:
        """At first all, and later any that a point on the way has passed in a better valley."""
        objective, free = self.points.objective, np.full((self.count, self.count), np.inf)
        ends = Aims(self.points.x[objective.argmin(0)], np.eye(self.count, dtype=bool), free)
        passed = np.isinf(self.ideal) | (objective.min(0) < self.ideal - SAME_POINT * self._span)
        self._solve(take(ends, passed), share, patient=True)
        self.ideal = self.points.objective.min(0)

    def _along(self, size: int, is_last: bool) -> Aims | None:
        """Bounds at equal distances along a front of two objectives, leaving out its gaps."""
        # The search's own points lie a little off the front, and would make the steps uneven.
        rows = np.flatnonzero((self.points.merit > UNREFINED) | (not is_last))
        scaled, tried = self.points.objective[rows] / self._span, self.tried / self._span
        near, far = scaled[:-1], scaled[1:]
        # A bound that brought no new point shows that there is none as far as that bound.
        start = np.column_stack([_last_below(tried[:, 0], near[:, 0], far[:, 0]), near[:, 1]])
        end = np.column_stack([far[:, 0], _last_below(tried[:, 1], far[:, 1], near[:, 1])])
        extent = np.abs(end - start)
        length = np.where(extent.min(1) > RESOLUTION * np.abs(far - near).min(1), 1, 0)
        length = length * np.linalg.norm(extent, axis=1)
        if not length.sum() > RESOLUTION:
            return None
        reach = np.cumsum(length)
        stations = reach[-1] * np.arange(1, size + 1) / (size + 1)
        gap = np.searchsorted(reach, stations)
        share = (1 - (reach[gap] - stations) / length[gap])[:, None]
        targets = start[gap] + share * (end[gap] - start[gap])
        return self._between(rows[gap], rows[gap + 1], share, targets, extent[gap])

    def _over(self, size: int) -> Aims | None:
        """Bounds between known points of a surface, as far as can be from all that were tried."""
        scaled = self.points.objective / self._span
        refined = np.flatnonzero(self.points.merit > UNREFINED)
        apart = np.linalg.norm(scaled[:, None] - scaled, axis=-1)
        nearest = np.argsort(apart, kind="stable")[:, 1 : 4 * self.count]
        pairs = [(a, b) for a, row in enumerate(nearest) for b in row]
        pairs += combinations(np.unique(scaled.argmin(0)), 2)
        if not pairs:
            return None
        shares = np.array([0, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4])
        first, second = np.repeat(pairs, len(shares), axis=0).T
        share = np.tile(shares, len(pairs))[:, None]
        step = scaled[second] - scaled[first]
        taken = np.vstack([scaled[refined], self.tried / self._span])
        targets = scaled[first] + share * step
        new = spread_out(np.vstack([taken, targets]), len(taken) + size, range(len(taken)))
        at = new[len(taken) :] - len(taken)
        return self._between(first[at], second[at], share[at], targets[at], np.abs(step[at]))

    def _between(
        self, first: Any, second: Any, share: np.ndarray, targets: np.ndarray, extent: np.ndarray
    ) -> Aims:
        """Aims at scaled targets that lie a `share` of the way from one point to another."""
        # The objective that changes most is a bound, which then cuts the front at a good angle.
        main = np.argsort(-extent, kind="stable")[:, 1]
        if self.owner.kinked.any():
            main = np.where(self.owner.kinked[main], main, self.owner.kinked.argmax())
        main, targets = main[:, None] == np.arange(self.count), targets * self._span
        bounds = np.where(main, np.inf, targets)
        self.tried = np.vstack([self.tried, bounds if self.count == 2 else targets])

        # Points with other sites or switches have nothing between them, so each is a start.
        one, other, levels = self.points.x[first], self.points.x[second], self.owner.space.levels
        differing = np.floor(one * levels) != np.floor(other * levels)
        unlike = np.delete(differing, self.owner.refiner.structure.relaxed, axis=1).any(1)
        starts = np.where(unlike[:, None], one, one + share * (other - one))
        again = Aims(other[unlike], main[unlike], bounds[unlike])
        return _joined(Aims(starts, main, bounds), again)

    def _in_place(self, points: _Points) -> Aims:
        """Aims that improve each point where they can, and give up nothing."""
        return Aims(points.x, np.ones(points.objective.shape, bool), points.objective)

    def _solve(self, aims: Aims, share: float, merit: float = 1, patient: bool = False) -> None:
        """With a `share` of the evaluations that are left."""
        allowed, wanted = int(share * self.left), len(aims.x)
        if count := min(wanted, allowed // LEAST_BUDGET):
            aims = take(aims, np.linspace(0, wanted - 1, count).round().astype(int))
            keys = self.random.integers(2**32, size=(count, 2))
            budget = np.full(count, allowed // count - 1)
            x, spent = self.owner.refiner(keys, aims.vectors(self._span), budget, not patient)
            self.left -= int(spent.sum())
            found = self._scored(x[:, : aims.x.shape[1]], merit)
            found.merit[(found.objective > aims.bounds + SAME_POINT * self._span).any(1)] = (
                UNREFINED
            )
            self._add(found)

    def _scored(self, x: np.ndarray, merit: float) -> _Points:
        self.left -= len(x)
        found = self.owner.score(x)
        objective = np.nan_to_num(found.objective * self.owner.signs, nan=np.inf)
        violation = np.where(found.feasible, 0, found.violation)
        return _Points(x, objective, violation, np.full(len(x), float(merit)))

    def _add(self, new: _Points) -> None:
        points = _joined(new, self.points)
        points = take(points, np.argsort(-points.merit, kind="stable"))  # the first of equals stays
        feasible = points.violation == 0
        kept = front_of(np.where(feasible[:, None], points.objective, np.inf))
        self.points = take(points, kept if feasible.any() else points.violation.argmin()[None])

    def _chosen(self) -> np.ndarray:
        scaled = self.points.objective / self._span
        return spread_out(scaled, FRONT_SIZE, np.unique(scaled.argmin(0)), self.points.merit)


def _joined(first: Any, second: Any) -> Any:
    return type(first)(*map(np.concatenate, zip(first, second, strict=True)))


def _last_below(bounds: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each interval, the highest of the bounds that lie well inside it, or else its low end."""
    inside = bounds < (high - RESOLUTION * (high - low))[:, None]
    return np.maximum(np.where(inside, bounds, -np.inf).max(1, initial=-np.inf), low)
