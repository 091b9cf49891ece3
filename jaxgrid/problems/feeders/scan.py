"""The exact answer for one generator: its best size at every bus."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.compilation import jit
from jaxgrid.errors import InputError
from jaxgrid.evaluation import Evaluation
from jaxgrid.problems.base import Problem
from jaxgrid.problems.feeders.descent import best_of

POINTS = 17
ROUNDS = 8
"""Each round narrows the sizes eightfold, so the last tries them 3e-8 of their range apart."""
BUS_VALUES_AT_ONCE = 2**22
"""Bounds the memory: the voltages, of all buses in all flows, that one batch may hold."""


@dataclass(frozen=True, eq=False)
class Scan:
    """One entry per candidate bus, by rising bus number."""

    bus: np.ndarray
    size: np.ndarray
    """The best size, or the least violating one where no size meets the limits."""
    loss_kw: np.ndarray
    feasible: np.ndarray

    @property
    def best(self) -> float:
        """The least loss, in kW, of any plan within the limits."""
        return float(self.loss_kw[self._winner])

    @property
    def best_controls(self) -> dict[str, float]:
        return {"Bus1": int(self.bus[self._winner]), "Size1": float(self.size[self._winner])}

    @property
    def _winner(self) -> int:
        if not self.feasible.any():
            raise InputError("no plan can meet the limits: every size breaks one, at every bus")
        return int(np.where(self.feasible, self.loss_kw, np.inf).argmin())


def scan(problem: Problem) -> Scan:
    """Narrow a grid of sizes around its best point, for all buses in one compiled call.

    That finds the optimum because, at one bus, loss and violation each have a single valley.
    """
    assert problem.network is not None
    places = problem.space.controls[0].levels

    def best_at(site: Array) -> tuple[Array, Evaluation]:
        def narrow(bracket: Array, _: None) -> tuple[Array, tuple[Array, Evaluation]]:
            sizes = jnp.linspace(bracket[0], bracket[1], POINTS)
            x = jnp.stack([jnp.full(POINTS, site), sizes], axis=1)
            evaluations = jax.vmap(problem.evaluate)(x)
            best = best_of(evaluations)
            beside = jnp.clip(best + np.array([-1, 1]), 0, POINTS - 1)
            return sizes[beside], jax.tree.map(lambda column: column[best], (x, evaluations))

        _, rounds = jax.lax.scan(narrow, jnp.array([0.0, 1.0]), length=ROUNDS)
        x, evaluation = jax.tree.map(lambda column: column[-1], rounds)
        return problem.decode(x), evaluation

    batch = max(1, BUS_VALUES_AT_ONCE // (POINTS * len(problem.network.buses)))
    with jax.enable_x64(True):
        every_bus = jit(lambda sites: jax.lax.map(best_at, sites, batch_size=min(batch, places)))
        values, evaluation = jax.device_get(every_bus((np.arange(places) + 0.5) / places))
    order = values[:, 0].argsort()
    bus, size = values[order].T
    return Scan(bus.astype(int), size, evaluation.objective[order], evaluation.feasible[order])
