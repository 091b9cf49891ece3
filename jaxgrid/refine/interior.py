"""Fitting by the interior-point kernel, for a problem whose parts make an optimal power flow.

It works on voltages and controls together, so its matrices are as sparse as the network.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from jaxgrid.core.compiled import compiled_for
from jaxgrid.core.value import runs_user_code
from jaxgrid.grid.topology import topology_of
from jaxgrid.optimal.formulation import Formulation, Numbers, with_injections
from jaxgrid.optimal.segments import Segments, laid_out
from jaxgrid.optimal.solve import MOST_ITERATIONS, TOLERANCE
from jaxgrid.parts.case import KILO, has_load_model
from jaxgrid.parts.composition import GridProblem
from jaxgrid.parts.costs import gencost_curves
from jaxgrid.parts.entries import Entries
from jaxgrid.parts.fuel import FuelCost
from jaxgrid.parts.labels import branch_names, bus_names
from jaxgrid.parts.limits import CaseLimits, Currents, Limits, Tolerating, Voltages
from jaxgrid.refine.batches import put, take
from jaxgrid.refine.compiled_problem import CompiledProblem
from jaxgrid.refine.evaluator import FEASIBLE, RESERVE, Evaluator, Fit, Points
from jaxgrid.refine.fitting import Method, Stopping
from jaxgrid_kernels.interior import barrier
from jaxgrid_kernels.interior.case import Range

FEWEST_ITERATIONS = 80
"""An unfinished solve is worth nothing, so a run with fewer evaluations left starts none."""
WORK = 25
"""An iteration takes about as long as this many flows."""

_LOSSES = {"loss_mw": 1.0, "loss_kw": KILO, "energy_loss_kwh": KILO}
_FEEDS = {"pd": "pg", "qd": "qg"}
"""For a load that is a control, the output of a unit that stands in for its fall."""
_AT_BUSES = {"bus voltage": "vm", "slack P": "pg", "generator Q": "qg"}
_RATINGS = {"branch MVA": "mva", "branch current": "current", "current": "current"}
_ANGLES = "angle difference"


def obstacle(compiled: CompiledProblem) -> str | None:
    """What keeps the problem's continuous part from being an optimal power flow, if anything."""
    problem = compiled.problem
    if type(problem) is not GridProblem or runs_user_code(problem):
        return "it is not made of jaxgrid's own parts alone"
    if problem.case.scenarios:
        return "it has scenarios"
    if problem.own_limits or not all(map(_bounds_one_flow, problem.limits)):
        return "it has limits beyond those of one flow"
    block, case, weights = problem.blocks[0], problem.case, _weights(problem)
    if len(problem.blocks) > 1 or not isinstance(block, Entries):
        return "it has controls other than single entries of the case"
    columns = {entry.column for entry in block.entries}
    if not columns <= {"pg", "qg", "vg", "tap", "shunt", *_FEEDS}:
        return "it has controls other than outputs, set-points, taps, banks and loads"
    if columns & _FEEDS.keys() and has_load_model(case.skeleton):
        return "it varies loads that follow the voltage"
    if not weights.keys() <= {"cost", *_LOSSES} or min(weights.values()) < 0:
        return "it does not minimise just cost and loss"
    if weights.get("cost") and not _has_convex_costs(problem):
        return "its cost curves are not all convex polynomials or convex chords"
    if other := {limit.name for limit in compiled.limits} - {*_AT_BUSES, *_RATINGS, _ANGLES}:
        return f"it limits the {min(other)}"
    bounds = _limited(compiled)
    if np.isfinite([bounds["mva"][1].min(0), bounds["current"][1].min(0)]).all(0).any():
        return "a branch has a limit on both its power and its current"
    return None


class Interior:
    """A `Method`. Its answer does not depend on the start, so all runs share the first solve.

    Args:
        fallback: Gives the method for the points that this one leaves infeasible.
    """

    def __init__(self, compiled: CompiledProblem, fallback: Callable[[], Method]) -> None:
        self._compiled, self._fallback, self._solving = compiled, fallback, threading.Lock()
        self._with_all_free: dict[int, tuple[np.ndarray | None, int]] = {}

    def __call__(
        self,
        evaluator: Evaluator,
        starts: Points,
        sides: np.ndarray,
        free: np.ndarray,
        stopping: Stopping,
    ) -> Fit:
        best, values = Fit.at(starts, self._compiled.layout), starts.values.copy()
        has_all = len(free) == len(self._compiled.structure.relaxed)
        solved = np.zeros(len(values), bool)
        for index, run in enumerate(starts.run[:, None]):
            most = min(int(evaluator.left(run)[0]) - RESERVE, MOST_ITERATIONS)
            if most >= FEWEST_ITERATIONS:
                solve = self._shared if has_all else self._solve
                found, iterations = solve(values[index], free, most)
                evaluator.charge(run, iterations, WORK * iterations)
                if found is not None:
                    values[index], solved[index] = found, True
        at = np.flatnonzero(solved)
        objective, violation, rows = evaluator.measure(starts.run[at], values[at])
        best.offer(at, Fit(values[at], objective, violation, self._compiled.layout.slopes(rows)))
        solved[at] = violation <= FEASIBLE
        # With some controls held there may well be no solution, and the run has others to try.
        needed = has_all | ~evaluator.best.evaluation.feasible[starts.run]
        if len(left := np.flatnonzero(~solved & needed)):
            refitted = self._fallback()(evaluator, take(starts, left), sides[left], free, stopping)
            put(best, left, refitted)
        return best

    def compile(self) -> None:
        """By a solve of no iterations."""
        with self._solving:
            self._solve(self._compiled.space.lower, self._compiled.structure.relaxed, 0)

    def _shared(
        self, values: np.ndarray, free: np.ndarray, most: int
    ) -> tuple[np.ndarray | None, int]:
        with self._solving:
            if most not in self._with_all_free:
                self._with_all_free[most] = self._solve(values, free, most)
            return self._with_all_free[most]

    def _solve(
        self, values: np.ndarray, free: np.ndarray, most: int
    ) -> tuple[np.ndarray | None, int]:
        """The best controls, if any were found, and the iterations that it took."""
        space, is_free = self._compiled.space, np.isin(np.arange(len(values)), free)
        ranges = Range(*(np.where(is_free, end, values) for end in (space.lower, space.upper)))
        study = self._study
        numbers = study.numbers(ranges)
        with compiled_for(self._compiled.use):
            optimum = study.formulation.solve(numbers, barrier.Stopping(TOLERANCE, most))
        if not optimum.converged:
            return None, int(optimum.iterations)
        pg, qg = study.formulation.outputs(optimum)
        found = {"pg": pg, "qg": qg, "vm": optimum.magnitude}
        found["shunt"] = study.formulation.shunts(optimum)
        found["tap"] = study.formulation.taps(optimum, numbers)
        controls = [(found[name][row] - offset) / sign for name, row, sign, offset in study.targets]
        return np.clip(controls, *ranges), int(optimum.iterations)

    @cached_property
    def _study(self) -> "_Study":
        return _Study(self._compiled)


class _Study:
    """A problem as an optimal power flow, in which all that is no control has no range."""

    def __init__(self, compiled: CompiledProblem) -> None:
        problem = compiled.problem
        assert isinstance(problem, GridProblem) and isinstance(problem.blocks[0], Entries)
        case, entries, self._weights = problem.case, problem.blocks[0].entries, _weights(problem)
        self._columns, topology = case.columns, topology_of(case.skeleton)
        units = len(case.skeleton.generators)

        self.targets: list[tuple[str, int, float, float]] = []
        """Per control: the quantity and the row that equal `sign * control + offset`."""
        fed_buses: list[int] = []
        mvar_per_mw = np.zeros(units + sum(entry.column in _FEEDS for entry in entries))
        for entry in entries:
            name, row, sign = entry.column, entry.rows[0], -1.0 if entry.subtracted else 1.0
            own = float(getattr(self._columns, name)[row])
            offset = own * entry.subtracted
            if name == "vg":
                name, row = "vm", topology.generator_rows[row]
            elif name in _FEEDS:
                fed_buses.append(row)
                name, row = _FEEDS[name], units + len(fed_buses) - 1
                sign, offset = -sign, own - offset
            elif name == "pg":
                mvar_per_mw[row] = entry.mvar_per_mw
            self.targets.append((name, row, sign, offset))

        self._bounds = _limited(compiled)
        for name in "pg", "qg":
            self._bounds[name] = np.pad(self._bounds[name], [(0, 0), (0, len(fed_buses))])
        gencost = case.gencost if "cost" in self._weights else None
        net = with_injections(replace(case.skeleton, gencost=gencost), np.array(fed_buses, int))
        self._net = net
        vm = self.numbers(Range(problem.space.lower, problem.space.upper)).vm
        self.formulation = Formulation(
            replace(net, buses=replace(net.buses, vmin=vm.lower, vmax=vm.upper)),
            units=topology_of(net).live_generators,
            mvar_per_mw=mvar_per_mw,
            shunts=topology.live,
            switching="status" in case.numbers,
        )

    def numbers(self, controls: Range) -> Numbers:
        net, bounds = self._net, {name: ends.copy() for name, ends in self._bounds.items()}
        for (name, row, sign, offset), *ends in zip(self.targets, *controls, strict=True):
            bounds[name][:, row] = sorted(sign * end + offset for end in ends)
        ratings = np.minimum(bounds["mva"][1], bounds["current"][1])
        return Numbers(
            columns=self._columns,
            **{name: Range(*bounds[name]) for name in ("vm", "shunt", "pg", "qg")},
            running=np.ones(len(net.generators), bool),
            costs=np.zeros(1) if net.gencost is None else laid_out(net.gencost[:, 4:]),
            ratings=(ratings[0], ratings[1]),
            limits_current=np.isfinite(bounds["current"][1]).any(0),
            angle_difference=Range(*bounds["angle"]),
            tap=Range(*bounds["tap"]) if any(t[0] == "tap" for t in self.targets) else None,
            cost_weight=self._weights.get("cost", 0.0),
            loss_weight=sum(self._weights.get(name, 0) * per for name, per in _LOSSES.items()),
        )


def _limited(compiled: CompiledProblem) -> dict[str, np.ndarray]:
    """Each quantity's lower and upper bounds, from the problem's limits and its stored columns."""
    assert isinstance(compiled.problem, GridProblem)
    net, columns = compiled.problem.case.skeleton, compiled.problem.case.columns
    topology, buses, branches = topology_of(net), len(net.buses), len(net.branches)
    anything, at = np.array([[-np.inf], [np.inf]]), topology.generator_rows
    # One unit at each bus stands for all those that share its reactive power.
    regulating = np.flatnonzero(topology.regulating_generators)
    unit_of_bus, set_point = np.zeros(buses, int), np.ones(buses)
    unit_of_bus[at[regulating[::-1]]] = regulating[::-1]
    set_point[at[regulating]] = columns.vg[regulating]
    qg = np.tile(np.where(topology.regulating_generators, 0.0, columns.qg), (2, 1))
    qg[:, unit_of_bus[at[regulating]]] = anything
    bounds = {
        "vm": np.where(topology.pq, anything.clip(0), set_point),
        "pg": np.where(topology.balancing_generators, anything, columns.pg),
        "qg": qg,
        "shunt": np.tile(columns.shunt, (2, 1)),
        "tap": np.tile(np.where(columns.tap == 0, 1.0, columns.tap), (2, 1)),
        "angle": anything.repeat(branches, 1),
        **{name: np.tile(anything[..., None], (1, 2, branches)) for name in ("mva", "current")},
    }
    rows = {name: row for row, name in enumerate(bus_names(net, np.arange(buses)))}
    rows |= {name: row for row, name in enumerate(branch_names(net, np.arange(branches)))}
    for limit in compiled.limits:
        places = [place.partition(", ") for place in limit.places]
        where = np.array([rows[place] for place, _, _ in places])
        ends = np.array([np.broadcast_to(end, len(where)) for end in (limit.lower, limit.upper)])
        if limit.name in _RATINGS:
            for side, other in enumerate(("to end", "from end")):
                most = np.where([end == other for *_, end in places], np.inf, ends[1])
                upper = bounds[_RATINGS[limit.name]][1, side]
                np.minimum.at(upper, where, most / limit.base * net.base_mva)
        else:
            name = _AT_BUSES.get(limit.name, "angle")
            bounds[name][:, unit_of_bus[where] if name in ("pg", "qg") else where] = ends
    return bounds


def _bounds_one_flow(part: Limits) -> bool:
    """Parts are known by their exact type, so that a new one is never taken for an old one."""
    if type(part) is Tolerating:
        return all(map(_bounds_one_flow, part.parts))
    return type(part) in (Voltages, Currents, CaseLimits)


def _weights(problem: GridProblem) -> dict[str, float]:
    sign = -1 if problem.maximize else 1
    return {name: sign * float(weight) for name, weight in problem.goal.weights.items()}


def _has_convex_costs(problem: GridProblem) -> bool:
    """And whether the case's table states them exactly, which it cannot for curved pieces."""
    case, topology = problem.case, topology_of(problem.case.skeleton)
    fuel = next(source for source in problem.goal.sources if "cost" in source.units)
    if type(fuel) is not FuelCost:
        return False
    curves, net = fuel.active, case.network()
    is_curved = (curves.polynomial[2:] != 0).any(axis=(0, 1))
    is_pieced = np.isfinite(curves.starts).any(axis=0)
    if curves.rippled.size or curves.jumping.size or (is_curved & is_pieced).any():
        return False
    if fuel.reactive and fuel.reactive.polynomial.any():
        # A flow shares a bus's reactive power by a rule, where the kernel would choose.
        sharing = np.bincount(topology.generator_rows[topology.regulating_generators]).max() > 1
        entries = getattr(problem.blocks[0], "entries", ())
        if sharing or any(entry.mvar_per_mw for entry in entries):
            return False
    rows = np.flatnonzero(np.tile(topology.live_generators, 2))
    segments = Segments.of(case.gencost, rows)
    if any(wrong.any() for wrong, _ in segments.faults(laid_out(case.gencost[:, 4:]))):
        return False
    table = gencost_curves(net) + gencost_curves(net, reactive=True)
    return all(
        (Polynomial(piece.coefficients).deriv(2)(np.linspace(low, high, 9)) >= 0).all()
        for row in rows[rows < len(table)]
        for piece in table[row]
        if len(piece.coefficients) > 2
        for low, high in [np.clip([piece.lower, piece.upper], -1e9, 1e9)]
    )
