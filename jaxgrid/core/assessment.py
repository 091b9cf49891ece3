"""The verdict on controls, from a cold start: their figures, and each limit that they break."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.compilation import Use
from jaxgrid.core.arrays import namespace, norm_from_squares
from jaxgrid.core.compiled import Compiled, compiled_for
from jaxgrid.core.errors import InputError
from jaxgrid.core.evaluation import LIMIT_TOLERANCE, Evaluation
from jaxgrid.core.outcome import Limit, Outcome
from jaxgrid.core.problem import Problem
from jaxgrid.core.space import Control, Space


class Score(NamedTuple):
    """What is reported of a run."""

    controls: Any
    objective: Any
    """In the study's own sign. NaN where the power flow diverged."""
    violation: Any
    feasible: Any

    def evaluation(self, maximize: bool) -> Evaluation:
        xp, objective = namespace(self), self.objective * (-1 if maximize else 1)
        violation = xp.where(self.feasible, 0, self.violation)
        return Evaluation(xp.where(xp.isnan(objective), np.inf, objective), violation)


@dataclass(frozen=True)
class Violation:
    """A broken limit. `value`, `bound` and `excess` are in `unit`."""

    limit: str
    place: str
    value: float
    bound: float
    excess: float
    unit: str

    def __str__(self) -> str:
        side = "above" if self.value > self.bound else "below"
        excess = f"{self.excess:.4g} {self.unit}".rstrip()
        return f"{self.limit} at {self.place}: {self.value:.7g} is {excess} {side} {self.bound:.7g}"


@dataclass(frozen=True)
class Assessment:
    """What one set of controls achieves, and the limits that it breaks."""

    objective: Any
    """In the study's own sign and unit; a list of several. NaN if the flow did not converge."""
    feasible: bool
    converged: bool
    terms: dict[str, Any]
    """Figures by name: a number, or a list where there is one per load level or unit."""
    violations: tuple[Violation, ...]


def score(problem: Problem, values: Array) -> Score:
    """Pure, for one set of controls."""
    return score_outcome(problem.space, values, problem.outcome(values))


def score_outcome(space: Space, values: Array, outcome: Outcome) -> Score:
    ranges = Limit("control range", space.names, values, space.lower, space.upper)
    excess = jnp.concatenate([limit.excess.ravel() for limit in (*outcome.limits, ranges)])
    objective, squares = outcome.objective.value, (excess**2).sum()
    solved = outcome.converged & jnp.isfinite(objective).all() & jnp.isfinite(squares)
    return Score(
        values,
        jnp.where(solved, objective, jnp.nan),
        jnp.where(solved, norm_from_squares(squares), jnp.inf),
        solved & (excess.max() <= LIMIT_TOLERANCE),
    )


def score_point(problem: Problem, x: Array) -> Score:
    return score(problem, problem.decode(x))


@overload
def assess(problem: Problem, controls: Mapping[str, float]) -> Assessment: ...
@overload
def assess(problem: Problem, controls: Any) -> Assessment | list[Assessment]: ...
def assess(problem: Problem, controls: Any) -> Assessment | list[Assessment]:
    """Score the controls exactly as given, from a cold start, and name each broken limit.

    Args:
        problem: What `load_study` or a function of `problems` returns.
        controls: In their own units, by name or as `[dimension]` in the order of `space.names`.
            A batch is `[count, dimension]`, a list of either form, a list for each name, or a
            DataFrame with a column for each.

    Returns:
        An assessment, or a list of them for a batch.
    """
    rows, is_batch = _named_rows(check_problem(problem).space.names, controls)
    figures = _figures_of(problem)
    found = [
        _verdict(figures(values), _misplaced_controls(problem.space, values))
        for values in map(problem.values_of, rows)
    ]
    return found if is_batch else found[0]


def assess_without_controls(problem: Problem) -> Assessment:
    return _verdict(_figures_of(problem)(np.zeros(0)), ())


def limits_at(problem: Problem, values: np.ndarray) -> tuple[Limit, ...]:
    """Every limit, broken or not, with NumPy's arrays."""
    return _figures_of(problem)(values)[2]


def check_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"the problem must be a Problem, as from load_study, not {problem!r:.60}")
    return problem


def _figures_of(problem: Problem) -> Callable[[np.ndarray], tuple[Any, ...]]:
    return compiled_for(Use.SELDOM)(Compiled(_figures, problem))


def _figures(problem: Problem, values: Array) -> tuple[Any, ...]:
    outcome = problem.itemised.outcome(values)
    objective, terms = outcome.objective.value, OrderedDict(outcome.terms)
    # An objective of a front is one number, even where its term has one for each step.
    terms.update({criterion.name: objective[m] for m, criterion in enumerate(problem.criteria)})
    return objective, terms, outcome.limits, outcome.converged


class Reached(NamedTuple):
    place: str
    value: float
    bound: float
    is_lower: bool


def bounds_reached(limit: Limit, margin: float) -> Iterator[Reached]:
    """The places that are beyond a bound by more than `margin` p.u., which may be negative."""
    columns = np.broadcast_arrays(limit.value, limit.lower, limit.upper, limit.base)
    value, lower, upper, base = (column.ravel() for column in columns)
    below, above = lower - value, value - upper
    for i in np.flatnonzero(~(np.maximum(below, above) <= margin * base)).tolist():
        scenario, place = divmod(i, len(limit.places))
        suffix = f" in scenario {scenario + 1}" if len(value) > len(limit.places) else ""
        is_lower = bool(below[i] > above[i])
        bound = float(lower[i] if is_lower else upper[i])
        yield Reached(limit.places[place] + suffix, float(value[i]), bound, is_lower)


def _verdict(figures: tuple[Any, ...], misplaced: Iterable[Violation]) -> Assessment:
    (objective, terms, limits, converged), violations = figures, list(misplaced)
    if not converged:
        return Assessment(np.nan, False, False, {}, tuple(violations))
    violations += [
        Violation(limit.name, place, value, bound, abs(value - bound), limit.unit)
        for limit in limits
        for place, value, bound, _ in bounds_reached(limit, LIMIT_TOLERANCE)
    ]
    feasible = not violations and bool(np.isfinite(objective).all())
    named = {name: term.tolist() for name, term in terms.items()}
    return Assessment(objective.astype(float).tolist(), feasible, True, named, tuple(violations))


def _named_rows(names: Sequence[str], controls: Any) -> tuple[list[Any], bool]:
    """Each set of controls by name, and whether they came as a batch."""
    if hasattr(controls, "columns"):  # a DataFrame, which may have other columns too
        controls = {name: controls[name].tolist() for name in names if name in controls.columns}
    elif hasattr(controls, "to_dict"):
        controls = controls.to_dict()

    def named(row: Any) -> Any:
        if _is_list(row) and len(row) != len(names):
            raise InputError(f"there are {len(names)} controls, but {len(row)} values were given")
        return dict(zip(names, row, strict=True)) if _is_list(row) else row

    if isinstance(controls, Mapping) and controls and all(map(_is_list, controls.values())):
        if len(set(map(len, controls.values()))) > 1:
            raise InputError("the controls of a batch need lists of one length")
        rows = zip(*map(_on_the_host, controls.values()), strict=True)
        return [dict(zip(controls, row, strict=True)) for row in rows], True
    controls = _on_the_host(controls)
    if _is_list(controls) and all(_is_list(row) or isinstance(row, Mapping) for row in controls):
        return list(map(named, controls)), True
    return [named(controls)], False


def _is_list(thing: Any) -> bool:
    return isinstance(thing, list | tuple) or bool(getattr(thing, "ndim", 0))


def _on_the_host(thing: Any) -> Any:
    return np.asarray(thing) if isinstance(thing, Array) else thing


def _misplaced_controls(space: Space, values: np.ndarray) -> Iterator[Violation]:
    for control, value in zip(space.controls, values.tolist(), strict=True):
        allowed = _nearest_allowed(control, value)
        if (excess := abs(value - allowed)) > LIMIT_TOLERANCE:
            limit = "control step" if control.lower < value < control.upper else "control range"
            yield Violation(limit, control.name, value, allowed, excess, control.unit)


def _nearest_allowed(control: Control, value: float) -> float:
    if control.choices is not None:
        return float(min(control.choices, key=lambda choice: abs(choice - value)))
    value = float(min(max(value, control.lower), control.upper))
    if control.step is None:
        return value
    steps = min(round((value - control.lower) / control.step), control.levels - 1)
    return control.lower + steps * control.step
