"""M. A. Abido, "Optimal power flow using particle swarm optimization", 2002."""

from typing import Any

import numpy as np

from experiments.common import Experiment, reference, run_experiment
from jaxgrid.grid import Flow, power_flow
from jaxgrid.problems import Problem, assess, load_study
from jaxgrid.report import Table, plot_convergence, plot_voltages
from jaxgrid.runs import Result, optimize

CASES = {1: "opf30-cost", 2: "opf30-voltage", 3: "opf30-stability", 4: "opf30-piecewise"}
STORED = {case: reference("meshed")["studies"][f"abido_case{case}"] for case in CASES}
FIGURES = {"slack_p_mw": "P1", "cost": "cost ($/h)", "vd": "voltage deviation", "lmax": "Lmax"}

PENALTY = 1e5  # not printed
LOAD_FACTORS = np.arange(10, 101) * 0.05
PRINTED_COLLAPSE = {"initial": 2.65, "case 3": 3.2}


def main(experiment: Experiment) -> None:
    """Abido's Tables 1 and 4, convergence, voltage profiles and load factors at collapse."""
    problems = {case: load_study(name) for case, name in CASES.items()}
    results = {
        case: optimize(
            problems[case],
            "pso-annealed",
            seeds=experiment.size(100, 4),
            population=50,
            iterations=experiment.size(500, 100),
            stagnation=50,
            settings={"penalty": PENALTY},
        )
        for case in experiment.size([1, 2, 3, 4], [3])
    }
    for case, result in results.items():
        experiment.table(f"table1-case{case}", settings_table(case, result))
        best_known = STORED[case]["best_known"]["value"]
        experiment.figure(f"convergence-case{case}", plot_convergence(result, target=best_known))
    experiment.table("table4", statistics_table(results))
    experiment.table("collapse", collapse_table(problems[3], results[3]))

    profiles = {"initial": solved(problems[1], stored_controls(1, "initial"))}
    for case in sorted(results.keys() - {4}):  # case 4 has another network and other limits
        profiles[f"case {case}"] = solved(problems[case], results[case].best_controls)
    experiment.figure("voltages", plot_voltages(profiles))


def stored_controls(case: int, point: str) -> dict[str, float]:
    names = [control["name"] for control in STORED[case]["controls"]]
    return dict(zip(names, STORED[case]["published"][point]["x"], strict=True))


def settings_table(case: int, result: Result) -> Table:
    paper, best_known = STORED[case]["published"]["PSO"], STORED[case]["best_known"]
    ours = result.assessment
    replayed = assess(result.problem, stored_controls(case, "PSO"))
    columns = result.space.names, paper["x"], result.best_controls.values(), best_known["x"]
    rows: list[list[Any]] = [
        [name, printed, None, found, best]
        for name, printed, found, best in zip(*columns, strict=True)
    ]
    for term, label in FIGURES.items():
        figures = paper["printed"], replayed.terms, ours.terms, best_known["replayed"]
        rows.append([label, *(figure[term] for figure in figures)])
    rows.append(["objective", None, replayed.objective, ours.objective, best_known["value"]])
    rows.append(["feasible", None, replayed.feasible, ours.feasible, True])
    broken = "; ".join(map(str, replayed.violations))
    return Table(
        f"Table 1, case {case}: the best of {result.seeds} runs",
        ["", "printed", "printed, replayed", "ours", "best known"],
        rows,
        ".4f",
        note=f"The printed controls break {broken}." if broken else "",
    )


def statistics_table(results: dict[int, Result]) -> Table:
    rows: list[list[Any]] = []
    for case, result in results.items():
        best_known = STORED[case]["best_known"]["value"]
        if printed := STORED[case].get("printed_run_statistics"):
            figures = printed["min"], None, printed["mean"], printed["max"]
            rows.append([f"{case}, printed", None, *figures, best_known])
        figures = result.best, result.median, result.mean, result.worst
        rows.append(
            [f"{case}, ours", f"{result.feasible.sum()}/{result.seeds}", *figures, best_known]
        )
    columns = ["case", "feasible", "min", "median", "mean", "max", "best known"]
    return Table("Table 4: the objective over the runs ($/h)", columns, rows, ".3f")


def collapse_table(problem: Problem, result: Result) -> Table:
    points = [
        ("initial", PRINTED_COLLAPSE["initial"], stored_controls(1, "initial")),
        ("case 3, printed controls", PRINTED_COLLAPSE["case 3"], stored_controls(3, "PSO")),
        ("case 3, our controls", None, result.best_controls),
    ]
    return Table(
        "The last load factor, in steps of 0.05, at which the power flow has a solution",
        ["point", "printed", "ours"],
        [[name, printed, last_load_factor(problem, point)] for name, printed, point in points],
        ".2f",
        note="Every load's P and Q grow alike. The slack supplies them, and Q limits are ignored.",
    )


def last_load_factor(problem: Problem, controls: dict[str, float]) -> float:
    # The applied network's loads hold the compensators, which must not grow with them.
    loads, net = problem.network.buses, problem.apply(controls)
    growth = LOAD_FACTORS[:, None] - 1
    flow = power_flow(net, pd=net.buses.pd + growth * loads.pd, qd=net.buses.qd + growth * loads.qd)
    return LOAD_FACTORS[np.logical_and.accumulate(flow.converged)][-1]


def solved(problem: Problem, controls: dict[str, float]) -> Flow:
    return power_flow(problem.apply(controls))


if __name__ == "__main__":
    run_experiment("abido", main)
