"""A plan as a planner reads it: costs and benefits, operation, and what to do without a site."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrid.compilation import jit
from jaxgrid.evaluation import Evaluation
from jaxgrid.problems.assessment import Assessment, assess
from jaxgrid.problems.feeders.descent import descend
from jaxgrid.problems.feeders.planning.problem import DerProblem

Rows = list[dict[str, Any]]

OTHER_RUNS = 3
"""How many plans with sites of their own are listed from the other runs."""


def plan_tables(problem: DerProblem, ranked: np.ndarray) -> dict[str, Rows]:
    """`ranked` holds the controls of the feasible runs, best first."""
    best = _assess(problem, ranked[0])
    return {
        "Costs and benefits": cost_benefit(problem, best),
        "Operation": operation(problem, ranked[0], best),
        "Alternative plans": alternatives(problem, ranked),
    }


def cost_benefit(problem: DerProblem, assessment: Assessment) -> Rows:
    terms, bare, peak = assessment.terms, problem.planner.bare, problem.planner.levels.argmax()
    loss_savings = terms["energy_saving"] + terms["peak_loss_saving"]
    lost, lost_before = (np.dot(problem.settings.hours, of["loss_kw"]) for of in (terms, bare))
    items = {
        "Energy losses avoided ($/year)": terms["energy_saving"],
        "Peak losses avoided ($/year)": terms["peak_loss_saving"],
        "Substation capacity released ($/year)": terms["substation_saving"],
        "Penalty for low voltage ($/year)": (1 - terms["penalty_factor"]) * loss_savings,
        "Investment ($/year)": terms["investment"],
        "Net savings ($/year)": assessment.objective,
        "Net savings / investment": terms["benefit_cost_ratio"],
        "Energy loss reduction (%)": _reduction(lost, lost_before),
        "Substation release (%)": _reduction(terms["grid_kva"][peak], bare["grid_kva"][peak]),
    }
    return [{"item": item, "value": value} for item, value in items.items()]


def operation(problem: DerProblem, values: np.ndarray, assessment: Assessment) -> Rows:
    plan, terms, rows = problem.plan(values), assessment.terms, []
    for index, level in enumerate(problem.settings.levels):
        row = {"load level": level, **_sites(problem, plan.buses, plan.outputs[index])}
        if plan.opened.size:
            row["open branches"] = ", ".join(f"{n:g}" for n in sorted(plan.opened[index]))
        rows.append(row | {"loss (kW)": terms["loss_kw"][index], "Vmin": terms["vm_min"][index]})
    return rows


def alternatives(problem: DerProblem, ranked: np.ndarray) -> Rows:
    """The best plan, a new one without each of its buses, and the other runs' best."""
    plans = [("best", ranked[0]), *_without_each_bus(problem, ranked[0])]
    listed = {_layout(problem, values) for _, values in plans}
    others: list[tuple[str, np.ndarray]] = []
    for values in ranked:
        if len(others) < OTHER_RUNS and (layout := _layout(problem, values)) not in listed:
            listed.add(layout)
            others.append(("another run", values))

    rows = []
    for name, values in plans + others:
        plan, assessment = problem.plan(values), _assess(problem, values)
        used = {f"without bus {bus:g}" for bus in plan.buses[plan.sizes > 0]}
        if assessment.feasible and name not in used:
            sites = _sites(problem, plan.buses, plan.sizes)
            rows.append({"plan": name, "savings ($/year)": assessment.objective, **sites})
        else:
            rows.append({"plan": f"{name}: none found within the limits"})
    return rows


def _without_each_bus(problem: DerProblem, best: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Descend from the best plan, with a unit at the barred bus counted as a violation."""
    searched = problem.first_stage
    assert isinstance(searched, DerProblem)

    @jit
    def replan(values: Array, barred: Array) -> Array:
        def evaluate(x: Array) -> Evaluation:
            plan, (objective, violation) = searched.plan(searched.decode(x)), searched.evaluate(x)
            trespass = jnp.sum((plan.buses == barred) & (plan.sizes > 0))
            return Evaluation(objective, violation + trespass)

        return searched.decode(
            descend(evaluate, searched.neighbours, searched.encode(values)).point
        )

    plan = problem.plan(best)
    for bus in np.unique(plan.buses[plan.sizes > 0]):
        with jax.enable_x64(True):
            values = np.asarray(replan(best[: searched.space.dimension], bus))
        yield f"without bus {bus:g}", problem.complete(values[None])[0][0]


def _layout(problem: DerProblem, values: np.ndarray) -> tuple[frozenset[float], ...]:
    plan = problem.plan(values)
    parts = (resource.units for resource in problem.planner.resources)
    return tuple(frozenset(plan.buses[units][plan.sizes[units] > 0]) for units in parts)


def _sites(problem: DerProblem, buses: np.ndarray, amounts: np.ndarray) -> dict[str, str]:
    """A cell per resource, such as `14 (300), 24 (600)`."""
    cells = {}
    for resource in problem.planner.resources:
        pairs = sorted(zip(buses[resource.units], amounts[resource.units], strict=True))
        text = ", ".join(f"{bus:.0f} ({amount:g})" for bus, amount in pairs if amount)
        cells[f"{resource.title}: bus ({resource.fleet.size.unit})"] = text or "none"
    return cells


def _assess(problem: DerProblem, values: np.ndarray) -> Assessment:
    return assess(problem, dict(zip(problem.space.names, values.tolist(), strict=True)))


def _reduction(after: Any, before: Any) -> float:
    return float(100 * (1 - after / before)) if before else 0.0
