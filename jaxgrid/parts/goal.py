"""What the solved flows are worth: a weighted sum of terms, and the terms to report."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.core.arrays import is_traced
from jaxgrid.core.errors import InputError
from jaxgrid.core.fronts import Criterion
from jaxgrid.core.outcome import Objective, Objectives
from jaxgrid.core.settings import Changes
from jaxgrid.core.value import Value, static
from jaxgrid.parts.block import Part, Solved
from jaxgrid.parts.case import Case
from jaxgrid.parts.scenarios import Scenarios
from jaxgrid.parts.terms import ENERGY_TERMS, Terms
from jaxgrid_kernels.powerflow.lanes import is_x64


class Goal(Part, Value):
    """A term that has a value in each scenario counts with its mean, or an energy with its sum."""

    sources: tuple[Terms, ...]
    weights: dict[str, Any]
    reported: tuple[str, ...] = static()
    negative: frozenset[str] = static(default=frozenset())
    """The terms whose weights were last seen below zero, which turns their kinks over."""
    criteria: tuple[Criterion, ...] = static(default=())
    """For a front: the terms that are objectives, each on its own."""

    @staticmethod
    def of(sources: Sequence[Terms], weights: Mapping[str, Any], reported: Sequence[str]) -> "Goal":
        """Of the terms to report, those that no source offers are left out."""
        offered = {name for source in sources for name in source.units}
        shown = tuple(name for name in reported if name in offered)
        goal = Goal(sources=tuple(sources), weights={}, reported=shown)
        return goal._weighted({n: np.array(w, float) for n, w in weights.items() if n in offered})

    def for_a_front(self, maximize: Mapping[str, bool]) -> Self:
        for name in maximize.keys() - self.weights.keys():
            raise InputError(f"this study has nothing that gives it the term {name}")
        each = (Criterion(n, self._source(n).units[n], more) for n, more in maximize.items())
        return self.replace(criteria=tuple(each))

    def objective(self, solved: Solved) -> Objective | Objectives:
        if self.criteria:
            return Objectives(tuple(self._alone(criterion, solved) for criterion in self.criteria))
        return self._weighted_sum(solved)

    def _alone(self, criterion: Criterion, solved: Solved) -> Objective:
        samples = solved.case.scenarios and solved.case.scenarios.samples
        # The bad tail of a term that is maximised is its low one.
        sign = -1 if criterion.maximize and samples and samples.cvar is not None else 1
        return self._weighted({criterion.name: sign})._weighted_sum(solved).scaled(sign)

    def _weighted_sum(self, solved: Solved) -> Objective:
        total, scenarios = Objective(), solved.case.scenarios
        if scenarios and scenarios.samples and scenarios.samples.cvar is not None:
            return Objective(scenarios.samples.tail_mean(self._in_each_sample(solved, scenarios)))
        for name in sorted(self.weights):
            term = self._measure(name, solved)
            if scenarios and jnp.ndim(term.smooth):
                shares = scenarios.by_step(_shares(name, scenarios))
                term = _sum(term, shares / scenarios.sample_count if scenarios.samples else shares)
            total += term.scaled(self.weights[name], name in self.negative)
        return total

    def terms(self, solved: Solved) -> Mapping[str, Array]:
        """A number, or one for each step. Over samples, it is the mean."""

        def reported(name: str) -> Array:
            value, scenarios = _value(self._measure(name, solved)), solved.case.scenarios
            if not (scenarios and value.ndim):
                return value
            value = scenarios.by_sample(value).mean(0) if scenarios.samples else value
            is_one = name in ENERGY_TERMS or not scenarios.step_name
            return value @ scenarios.hours if is_one else value

        return _OnDemand(self.reported, reported)

    def measured(self, solved: Solved) -> dict[str, Array]:
        return {name: _value(self._measure(name, solved)) for name in self.reported}

    def jumps(self, solved: Solved) -> Array | None:
        if solved.measured is not None:
            return None
        weighted = (source for source in self.sources if source.units.keys() & self.weights.keys())
        jumps = [jump for source in weighted if (jump := source.jumps(solved)) is not None]
        return jnp.concatenate([jump.ravel() for jump in jumps]) if jumps else None

    def unit(self, first: Sequence[str] = ()) -> str:
        """That of the first term with a weight of 1: the weights convert the others into it."""
        if self.criteria:
            return ""
        unweighted = (name for name in (*first, *self.weights) if self.weights.get(name) == 1)
        return next((self._source(name).units[name] for name in unweighted), "")

    def changed(self, changes: Changes) -> Self:
        names, goal = (name for source in self.sources for name in source.units), self
        if not self.criteria:
            weights = {n: changes.take(f"objective.{n}", self.weights.get(n), ()) for n in names}
            goal = self._weighted({name: w for name, w in weights.items() if w is not None})
        return goal.replace(sources=tuple(source.changed(changes) for source in self.sources))

    def prepared(self, case: Case) -> Self:
        return self.replace(sources=tuple(source.prepared(case) for source in self.sources))

    def _weighted(self, weights: dict[str, Any]) -> Self:
        if not is_traced(weights) and not any(weights.values()):
            raise InputError("the objective needs a term with a weight other than zero")
        negative = (
            n for n, w in weights.items() if (n in self.negative if is_traced(w) else w < 0)
        )
        reported = tuple(dict.fromkeys([*self.reported, *weights]))
        return self.replace(weights=weights, negative=frozenset(negative), reported=reported)

    def _source(self, name: str) -> Terms:
        return next(source for source in self.sources if name in source.units)

    def _in_each_sample(self, solved: Solved, scenarios: Scenarios) -> Array:
        total = jnp.zeros(scenarios.sample_count)
        for name in sorted(self.weights):
            if (value := _value(self._measure(name, solved))).ndim:
                value = scenarios.by_sample(value) @ _shares(name, scenarios)
            total += self.weights[name] * value
        return total

    def _measure(self, name: str, solved: Solved) -> Objective:
        if solved.measured is not None:
            return Objective(solved.measured[name])
        term = self._source(name).measure(name, solved)
        return term if isinstance(term, Objective) else Objective(term)


def _value(term: Objective) -> Array:
    """One number, or one for each scenario."""
    if not jnp.ndim(term.smooth):
        return term.value
    parts = term.smooth, term.absolute, term.maximum, term.minimum
    return jax.vmap(lambda *parts: Objective(*parts).value)(*parts)


def _shares(name: str, scenarios: Scenarios) -> Any:
    """How much each step counts."""
    return scenarios.hours if name in ENERGY_TERMS else scenarios.hours / scenarios.hours.sum()


def _sum(term: Objective, shares: Any) -> Objective:
    absolute, maximum, minimum = (
        tuple((shares * group.T).T for group in groups)
        for groups in (term.absolute, term.maximum, term.minimum)
    )
    highest, lowest = (tuple(row for group in each for row in group) for each in (maximum, minimum))
    return Objective(shares @ term.smooth, absolute, highest, lowest)


class _OnDemand(Mapping[str, Array]):
    """Computes a term when it is read, so that a search does not even trace those it ignores."""

    def __init__(self, names: Sequence[str], compute: Callable[[str], Array]) -> None:
        self._names, self._compute = names, compute
        self._x64 = is_x64()  # a term may be read after the caller's own `with` has ended

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(name)
        with jax.enable_x64(self._x64):
            return self._compute(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
