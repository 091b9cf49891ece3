"""Sequential quadratic programming with exact Hessians, in a trust region.

This is Fletcher's Sl1QP (Practical Methods of Optimization, 1987, chapter 14): limits are priced
by an exact penalty, so the start need not be feasible, and a step that the limits' curvature
spoils gets a second-order correction. A jump in the objective that spoils a step becomes a limit.
"""

from typing import NamedTuple

import numpy as np

from jaxgrid.evaluation import SEARCH_TOLERANCE
from jaxgrid.refine.batches import places, put, take
from jaxgrid.refine.ledger import Ledger, Points
from jaxgrid.refine.model import Model, best_step, convexified
from jaxgrid.refine.rows import excess

FIRST_RADIUS = 0.25
GOOD_RATIO, POOR_RATIO = 0.7, 0.1
"""Of the gain that a step brought to the gain that its model promised."""
FEASIBLE = SEARCH_TOLERANCE / 2
RESTORING_STEPS = 8
LARGEST_PENALTY = 1e6
RESERVE = 6
"""Evaluations left unspent, for rounding the result and scoring it."""
DEBUG = False


class Fit(NamedTuple):
    """The best controls that a gradient method met, and the prices of the rows there."""

    values: np.ndarray
    objective: np.ndarray
    violation: np.ndarray
    multipliers: np.ndarray

    def offer(self, index: np.ndarray, rival: "Fit") -> None:
        mine, theirs = (np.maximum(v, FEASIBLE) for v in (self.violation[index], rival.violation))
        wins = (theirs < mine) | ((theirs == mine) & (rival.objective < self.objective[index]))
        put(self, index[wins], take(rival, wins))


class _State(NamedTuple):
    index: np.ndarray
    run: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    violation: np.ndarray
    multipliers: np.ndarray
    pinned: np.ndarray
    sides: np.ndarray
    """The side of each jump that the point is held on, or 0."""
    radius: np.ndarray
    penalty: np.ndarray
    """The price of being one box width outside a limit."""
    first_penalty: np.ndarray


class _Trial(NamedTuple):
    step: np.ndarray
    multipliers: np.ndarray
    at_bound: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    violation: np.ndarray
    merit: np.ndarray


class Sqp:
    """Fits the `free` controls of a batch of points, each on its own."""

    def __init__(self, ledger: Ledger, start: Points, free: np.ndarray, tolerance: float) -> None:
        self.ledger, self.start, self.free, self.tolerance = ledger, start, free, tolerance
        self.layout = ledger.programs.layout
        space = ledger.programs.space
        self.lower, self.upper = space.lower[free], space.upper[free]
        multipliers = self.layout.slopes(np.nan_to_num(start.rows))
        columns = start.values, start.objective, start.violation, multipliers
        self.fit = Fit(*(column.copy() for column in columns))

    def run(self, iterations: int) -> Fit:
        start, count = self.start, len(self.start.run)
        state = _State(
            np.arange(count),
            start.run,
            start.values,
            start.rows,
            start.violation,
            self.fit.multipliers,
            pinned=np.zeros((count, len(self.free)), bool),
            sides=np.zeros_like(self.layout.sides(start.rows)),
            radius=np.full(count, FIRST_RADIUS),
            penalty=np.zeros(count),
            first_penalty=np.zeros(count),
        )
        state = take(state, np.isfinite(start.objective))
        flows = self.ledger.programs.flows_for_derivatives(self.free)
        for iteration in range(iterations + RESTORING_STEPS):
            wanted = (places(state.run) + 1) * (flows + 2)
            spare = (self.ledger.left(state.run) - RESERVE) // wanted
            # Out of iterations or of budget, only the way back inside the limits is left to take.
            closing = (iteration >= iterations) | (spare < min(iteration, RESTORING_STEPS) // 2)
            going = (spare > 0) & ~(closing & (state.violation <= FEASIBLE))
            state = take(state, going)
            if not going.any():
                break
            self.ledger.charge(state.run, flows, 2 * len(self.free))
            state = self._iterate(state, closing[going])
        return self.fit

    def _iterate(self, state: _State, closing: np.ndarray) -> _State:
        """One step for every point. Returns those that are not finished."""
        model, norms = self._model(state, closing)
        merit = self._merit(model, state.rows)
        trial = self._try(state, model, state.rows)
        linear = model.rows_after(state.rows, trial.step)
        promised = merit - self._merit(model, linear) - model.bend(trial.step)
        scale = np.abs(self.layout.objective(state.rows))
        stationary = promised <= self.tolerance * scale + 1e-15 * state.first_penalty
        promised = np.maximum(promised, np.finfo(float).tiny ** 0.5)

        spoiled = ~stationary & (merit - trial.merit < GOOD_RATIO * promised)
        self._correct(state, model, trial, np.flatnonzero(spoiled & np.isfinite(trial.merit)))
        ratio = (merit - trial.merit) / promised
        accepted = (ratio > POOR_RATIO) | stationary & (trial.violation < state.violation)
        crossed = self.layout.sides(trial.rows) != self.layout.sides(state.rows)
        blocked = crossed & (state.sides == 0) & (~accepted & np.isfinite(ratio))[:, None]
        state.sides[blocked] = self.layout.sides(state.rows)[blocked]

        length = np.abs(trial.step).max(1)
        growth = np.select([ratio > GOOD_RATIO, ratio > 0.3, accepted], [2.5, 1.2, 0.6], 0.3)
        radius = np.clip(growth * length, state.radius * 0.1, 1)
        state.radius[:] = np.where(blocked.any(1), state.radius, radius)
        if DEBUG:
            print(f"f {scale[0]:.9g} v {state.violation[0]:.1e} prom {promised[0]:.1e} ratio {ratio[0]:.2f} soc {spoiled[0]:d} len {length[0]:.1e} pen {state.penalty[0]:.1e} lin {excess(linear, model.lower, model.upper)[0].sum():.1e} act {(trial.multipliers[0]!=0).sum()}")
        may_rise = self._steer(state, model, linear, trial.multipliers * norms, stationary)

        put(state[2:5], accepted, take(trial, accepted)[3:6])
        state.multipliers[:] = trial.multipliers
        state.pinned[:] = trial.at_bound & (np.abs(trial.step) < 0.999 * np.maximum(length, 1e-6)[:, None])
        finished = stationary & ((state.violation <= FEASIBLE) | ~may_rise)
        return take(state, ~finished & (state.radius > 1e-10))

    def _model(self, state: _State, closing: np.ndarray) -> tuple[Model, np.ndarray]:
        programs = self.ledger.programs
        jacobian, hessian = programs.derivatives(state.values, state.multipliers, self.free)
        norms = np.linalg.norm(jacobian, axis=2)
        steepness = norms[:, self.layout.in_objective].max(1)
        first = state.first_penalty == 0
        state.first_penalty[first] = state.penalty[first] = np.where(steepness > 0, 3 * steepness, 1)[first]
        largest = norms[:, ~self.layout.in_objective].max(1, keepdims=True, initial=0)
        floored = np.maximum(norms, 1e-4 * largest + 1e-12)

        binding = jacobian * ((state.multipliers != 0) / np.maximum(norms, 1e-300))[..., None]
        hessian = convexified(hessian, binding[:, 1:], state.pinned)
        # So stiff a model takes the shortest step that meets the limits, whatever the objective.
        distance = (excess(state.rows, self.layout.lower, self.layout.upper) / floored).max(1)
        stiffness = np.where(closing, state.first_penalty / np.maximum(distance, 1e-9), 0)
        hessian += stiffness[:, None, None] * np.eye(len(self.free))
        state.penalty[closing] = np.maximum(state.penalty, 100 * state.first_penalty)[closing]

        position = (state.values[:, self.free] - self.lower) / (self.upper - self.lower)
        least = np.maximum(-position, -state.radius[:, None])
        most = np.minimum(1 - position, state.radius[:, None])
        weights = state.penalty[:, None] / floored
        bounds = self.layout.bounds(state.sides)
        return Model(jacobian, hessian, *bounds, weights * ~self.layout.in_objective, least, most), floored

    def _merit(self, model: Model, rows: np.ndarray) -> np.ndarray:
        return self.layout.objective(rows) + model.fine(rows)

    def _try(self, state: _State, model: Model, rows: np.ndarray) -> _Trial:
        solution = best_step(self.layout, model, rows)
        values = state.values.copy()
        moved = values[:, self.free] + np.nan_to_num(solution.step) * (self.upper - self.lower)
        values[:, self.free] = moved.clip(self.lower, self.upper)
        objective, violation, rows = self.ledger.measure(state.run, values)
        self.fit.offer(state.index, Fit(values, objective, violation, solution.multipliers))
        solved = np.isfinite(objective) & np.isfinite(rows).all(1)
        rows = np.where(solved[:, None], rows, state.rows)
        merit = np.where(solved, self._merit(model, rows), np.inf)
        return _Trial(*solution, values, rows, violation, merit)

    def _correct(self, state: _State, model: Model, trial: _Trial, which: np.ndarray) -> None:
        """Step again with each row shifted by the curvature that the first step revealed."""
        if len(which) and self.layout.size > 1:
            model, first = take(model, which), take(trial, which)
            second = self._try(take(state, which), model, model.rows_after(first.rows, -first.step))
            better = second.merit < first.merit
            put(trial, which[better], take(second, better))

    def _steer(
        self, state: _State, model: Model, linear: np.ndarray, prices: np.ndarray, stuck: np.ndarray
    ) -> np.ndarray:
        """Keep the penalty a little above the prices of the limits. Returns where it can rise."""
        before, after = model.fine(state.rows), model.fine(linear)
        unmet = excess(linear, model.lower, model.upper).max(1) > FEASIBLE / 10
        slow = unmet & ((after > 0.5 * before) | stuck)
        dearest = np.abs(prices[:, ~self.layout.in_objective]).max(1, initial=0)
        relaxed = np.maximum(2 * dearest, state.penalty / 3)
        penalty = np.select([slow, unmet], [4 * state.penalty, state.penalty], relaxed)
        ceiling = LARGEST_PENALTY * state.first_penalty
        may_rise = state.penalty < ceiling
        state.penalty[:] = penalty.clip(0.01 * state.first_penalty, ceiling)
        return may_rise
