"""Local search over all kinds of control, and its iteration from kicked points."""

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from jaxgrid.problems.base import Problem
from jaxgrid.refine.batches import copy, put, take
from jaxgrid.refine.fitting import fit
from jaxgrid.refine.ledger import Ledger, Points, improve
from jaxgrid.refine.moves import descend, kick
from jaxgrid.refine.programs import Programs

FINAL = 150, 1e-9
"""The iterations and the relative tolerance of a fit whose result may be reported."""
ROUGH = 25, 1e-7
PROBE = 4, 1e-6
PROBES = 3
GAIN = 1e-6
MOST_PASSES = 50


@dataclass(frozen=True)
class Refiner:
    programs: Programs
    moves: bool
    patience: int
    effort: int

    def __call__(self, keys: Array, x: np.ndarray, budget: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, spent = np.array(x, float), np.zeros(len(x), int)
        runs = np.flatnonzero(np.asarray(budget) > 1)
        if len(runs):
            with jax.enable_x64(True):
                ledger = Ledger(self.programs, x[runs], np.asarray(budget)[runs])
                seeds = np.asarray(jax.random.key_data(keys))[runs]
                _Search(self, ledger, [np.random.default_rng(seed) for seed in seeds]).run()
            x[runs], spent[runs] = ledger.best.x, ledger.spent
        return x, spent


def refiner(problem: Problem, *, moves: bool = True, patience: int = 0, effort: int = 10**9) -> Refiner:
    return Refiner(Programs(problem), moves, patience, effort)


class _Search:
    def __init__(self, settings: Refiner, ledger: Ledger, chance: list[np.random.Generator]) -> None:
        self.settings, self.ledger, self.chance = settings, ledger, chance
        self.programs = ledger.programs
        self.structure = self.programs.structure
        self.fitted = np.flatnonzero(self.structure.fitted)

    def run(self) -> None:
        points = copy(self.ledger.best)
        relaxed = np.flatnonzero(self.structure.quantities)
        if len(relaxed) > len(self.fitted) and self.programs.differentiable:
            self._fit(points, FINAL, relaxed)
        self._settle(points, FINAL)
        self._iterate(points)

    def _fit(self, points: Points, depth: tuple[int, float], free: np.ndarray | None = None) -> np.ndarray:
        if not self.programs.differentiable:
            return np.zeros_like(points.rows)
        return fit(self.ledger, points, self.fitted if free is None else free, *depth)

    def _settle(self, points: Points, depth: tuple[int, float]) -> None:
        active = np.arange(len(points.run))
        for _ in range(MOST_PASSES):
            some = take(points, active)
            multipliers = self._fit(some, depth)
            moved = np.zeros(len(active), bool)
            if self.settings.moves and self.structure.moves:
                seen = descend(self.ledger, some, multipliers, self.chance)
                if self.programs.differentiable:
                    moved = seen.moved | self._probe(some, seen)
            put(points, active, some)
            active = active[moved & (self.ledger.work[some.run] < self.settings.effort)]
            if not len(active):
                break

    def _probe(self, points: Points, seen) -> np.ndarray:
        best = np.argsort(seen.promise, axis=1, kind="stable")[:, :PROBES]
        wanted = np.isfinite(np.take_along_axis(seen.promise, best, 1)) & ~seen.moved[:, None]
        owner = np.nonzero(wanted)[0]
        rivals = self.ledger.evaluate(points.run[owner], seen.neighbours[owner, best[wanted]])
        self._fit(rivals, PROBE)
        return improve(points, owner, rivals, GAIN)

    def _iterate(self, current: Points) -> None:
        ledger, settings = self.ledger, self.settings
        stale, typical = np.zeros(len(current.run), int), np.zeros(len(current.run))
        settled = copy(ledger.best)
        while True:
            able = (ledger.left(current.run) > 0) & (ledger.work < settings.effort)
            run = np.flatnonzero(able & (stale < settings.patience))
            if not len(run):
                break
            record = take(ledger.best, run)
            kicked = kick(self.programs, current.x[run], [self.chance[r] for r in run])
            rivals = ledger.evaluate(run, kicked)
            self._settle(rivals, ROUGH)
            stale[run] = np.where(rivals.beats(record, GAIN), 0, stale[run] + 1)
            with np.errstate(invalid="ignore"):
                gap = np.where(rivals.shortfall == 0, rivals.objective - record.objective, np.inf)
            worse = np.isfinite(gap) & (gap > GAIN * np.abs(record.objective))
            typical[run[worse]] *= np.where(gap > typical[run], 1.3, 0.6)[worse]
            typical[run[worse]] = np.where(typical[run] == 0, gap / 4, typical[run])[worse]
            accepted = rivals.beats(take(current, run)) | (gap < typical[run])
            put(current, run[accepted], take(rivals, accepted))
        self._fit(take(ledger.best, ledger.best.beats(settled)), FINAL)
