"""The verdict on one set of controls: its figures and each limit it breaks, in float64."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgrid.compilation import jit
from jaxgrid.evaluation import LIMIT_TOLERANCE
from jaxgrid.problems.base import Problem
from jaxgrid.problems.outcome import Limit, Objective, Outcome
from jaxgrid.space import Control, Space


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
    objective: float
    """In the study's own sign and unit. NaN if the power flow did not converge."""
    feasible: bool
    converged: bool
    terms: dict[str, Any]
    """Figures by name: a number, or a list where there is one per load level or unit."""
    violations: tuple[Violation, ...]


def assess(problem: Problem, controls: Mapping[str, float]) -> Assessment:
    """Score the controls exactly as given, from a cold start, and name each broken limit."""
    values = problem.values_of(controls)
    with jax.enable_x64(True):
        outcome = _compiled(problem)(values)
    violations = list(_misplaced_controls(problem.space, values))
    objective = float(np.asarray(outcome.objective.smooth))
    if not outcome.converged:
        return Assessment(np.nan, False, False, {}, tuple(violations))
    violations += [violation for limit in outcome.limits for violation in _broken(limit)]
    terms = {name: np.asarray(term).tolist() for name, term in outcome.terms.items()}
    feasible = not violations and bool(np.isfinite(objective))
    return Assessment(objective, feasible, True, terms, tuple(violations))


@lru_cache(maxsize=4)
def _compiled(problem: Problem) -> Callable[[np.ndarray], Outcome]:
    """`problem.outcome` as one compiled program that returns NumPy."""
    # Names and bounds cannot leave a jit, so they are noted while it is traced.
    term_names: list[str] = []
    limits: list[Limit] = []

    @jit
    def figures(values: Array) -> tuple[Any, ...]:
        outcome = problem.outcome(values)
        term_names[:] = outcome.terms
        limits[:] = [replace(limit, value=np.empty(0)) for limit in outcome.limits]  # type: ignore[arg-type]
        limited = [limit.value for limit in outcome.limits]
        return outcome.objective.value, list(outcome.terms.values()), limited, outcome.converged

    def outcome(values: np.ndarray) -> Outcome:
        objective, terms, limited, converged = jax.device_get(figures(values))
        return Outcome(
            Objective(objective),
            dict(zip(term_names, terms, strict=True)),
            tuple(replace(limit, value=v) for limit, v in zip(limits, limited, strict=True)),
            converged,
        )

    return outcome


def _broken(limit: Limit) -> Iterator[Violation]:
    columns = np.broadcast_arrays(limit.value, limit.lower, limit.upper, limit.base)
    value, lower, upper, base = (column.ravel() for column in columns)
    bound = np.where(value < lower, lower, upper)
    within = np.maximum(lower - value, value - upper) <= LIMIT_TOLERANCE * base
    for i in np.flatnonzero(~within).tolist():
        figures = float(value[i]), float(bound[i]), float(abs(value[i] - bound[i]))
        scenario, place = divmod(i, len(limit.places))
        suffix = f" in scenario {scenario + 1}" if len(value) > len(limit.places) else ""
        yield Violation(limit.name, limit.places[place] + suffix, *figures, limit.unit)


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
