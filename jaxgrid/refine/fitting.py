"""Fitting quantities by a gradient method, and putting the result back on the controls' steps."""

import numpy as np

from jaxgrid.refine.batches import take
from jaxgrid.refine.ledger import Ledger, Points, improve
from jaxgrid.refine.sqp import Sqp

ROUNDINGS = np.array([0.0, 0.25, -0.25, 0.49, -0.49])
"""Shifts, in steps, before rounding: the nearest value may be just outside a binding limit."""

BATCH_ENTRIES = 2**22
"""How many Jacobian entries are held at once."""


def fit(
    ledger: Ledger, points: Points, free: np.ndarray, iterations: int, tolerance: float
) -> np.ndarray:
    """Improve `points` in place by moving the `free` controls. Returns the rows' multipliers."""
    programs = ledger.programs
    size = max(1, BATCH_ENTRIES // (len(free) * (programs.layout.size + len(free))))
    multipliers = np.zeros_like(points.rows)
    for start in range(0, len(points.run), size):
        part = slice(start, start + size)
        found = Sqp(ledger, take(points, part), free, tolerance).run(iterations)
        multipliers[part] = found.multipliers
        accept(ledger, take(points, part), found.values, free)
    return multipliers


def accept(ledger: Ledger, points: Points, values: np.ndarray, free: np.ndarray) -> None:
    """Replace each point by the best rounding of its new `values`, if that is better."""
    space = ledger.programs.space
    steps = np.zeros(space.dimension)
    steps[free] = [space.controls[index].step or 0.0 for index in free]
    shifts = ROUNDINGS[:, None] * steps if steps.any() else steps[None]
    changed = np.flatnonzero((values != points.values).any(1))
    owner = changed.repeat(len(shifts))
    shifted = (values[changed, None] + shifts).reshape(len(owner), space.dimension)
    improve(points, owner, ledger.evaluate(points.run[owner], ledger.programs.encode(shifted)))
