"""Vo Ngoc Dieu, Le Anh Dung and Nguyen Phuc Khai's reactive power dispatch by PSO-CF."""

from typing import Any

from experiments.common import Experiment, reference, run_experiment
from jaxgrid.problems import load_study
from jaxgrid.report import Table, plot_box, plot_convergence
from jaxgrid.runs import Result, optimize

STORED = reference("meshed")["studies"]
ALGORITHMS = ["pso-tviw", "pso-tvac", "hpso-tvac", "pso-cf"]
POPULATIONS = {30: 10, 118: 40}
OBJECTIVES = {"loss": "loss (MW)", "vd": "voltage deviation", "lmax": "Lmax"}
TERMS = {"loss": "loss_mw", "vd": "vd", "lmax": "lmax"}
FIRST_TABLE = {30: 4, 118: 8}

PENALTY = 1e5  # not printed

PRINTED_SECONDS = {
    "loss": {"PSO-TVIW": 10.98, "PSO-TVAC": 10.85, "HPSO-TVAC": 10.38, "PSO-CF": 10.65},
    "vd": {"PSO-TVIW": 9.97, "PSO-TVAC": 9.88, "HPSO-TVAC": 9.59, "PSO-CF": 9.89},
    "lmax": {"PSO-TVIW": 13.42, "PSO-TVAC": 13.39, "HPSO-TVAC": 13.05, "PSO-CF": 13.39},
}
CITED_IN_TABLE_7 = {"DE": [4.5550, 0.0911, 0.1246], "CLPSO": [4.5615, None, None]}

Results = dict[str, Result]


def main(experiment: Experiment) -> None:
    """Dieu, Dung and Khai's Tables 4 to 7, and the same four tables for the 118-bus system."""
    for buses in experiment.size([30, 118], [30]):
        by_objective = {}
        for number, objective in enumerate(experiment.size(list(OBJECTIVES), ["loss"])):
            stem, stored = f"orpd{buses}-{objective}", STORED[f"orpd{buses}_{objective}"]
            results = by_objective[objective] = search(experiment, buses, objective)
            table = FIRST_TABLE[buses] + number
            title = f"Table {table}: {OBJECTIVES[objective]}, {buses} buses"
            experiment.table(f"table{table}", statistics_table(title, objective, stored, results))
            curves = plot_convergence(results, target=stored["best_known"]["value"])
            experiment.figure(f"convergence-{stem}", curves)
            experiment.figure(f"box-{stem}", plot_box(results))
        experiment.table(f"table{FIRST_TABLE[buses] + 3}", comparison_table(buses, by_objective))


def search(experiment: Experiment, buses: int, objective: str) -> Results:
    problem = load_study(f"orpd{buses}-{objective}")
    return {
        algorithm.upper(): optimize(
            problem,
            algorithm,
            seeds=experiment.size(50, 8),
            population=POPULATIONS[buses],
            iterations=200,
            settings={"penalty": PENALTY},
        )
        for algorithm in experiment.size(ALGORITHMS, ALGORITHMS[-2:])
    }


def statistics_table(title: str, objective: str, stored: dict[str, Any], results: Results) -> Table:
    """The statistics of the objective, then the other two figures at the best run."""
    others = [other for other in OBJECTIVES if other != objective]

    def other_figures(terms: dict[str, float]) -> list[float | None]:
        return [terms.get(TERMS[other]) for other in others]

    rows: list[list[Any]] = []
    for method, result in results.items():
        if printed := stored.get("printed_run_statistics", {}).get(method):
            figures = [printed[name] for name in ("min", "mean", "max", "std")]
            at_best = other_figures(stored["published"][method]["printed"])
            seconds = PRINTED_SECONDS[objective][method]
            rows.append([f"{method}, printed", None, *figures, *at_best, seconds])
        figures = [result.best, result.mean, result.worst, result.std]
        at_best = other_figures(result.assessment.terms if result.feasible.any() else {})
        feasible, seconds = f"{result.feasible.sum()}/{result.seeds}", result.run_seconds
        rows.append([f"{method}, ours", feasible, *figures, *at_best, seconds / result.seeds])
    best = stored["best_known"]
    at_best = other_figures(best["replayed"])
    rows.append(["best known", None, best["value"], None, None, None, *at_best, None])
    columns = ["method", "feasible", "min", "mean", "max", "std", *(TERMS[o] for o in others)]
    return Table(title, [*columns, "s a run"], rows, ".4f")


def comparison_table(buses: int, by_objective: dict[str, Results]) -> Table:
    stored = [STORED[f"orpd{buses}_{objective}"] for objective in by_objective]
    rows: list[list[Any]] = []
    if buses == 30:
        rows += [[f"{m}, cited", *best[: len(stored)]] for m, best in CITED_IN_TABLE_7.items()]
    for method in next(iter(by_objective.values())):
        if buses == 30:
            printed = [study["printed_run_statistics"][method]["min"] for study in stored]
            rows.append([f"{method}, printed", *printed])
        rows.append(
            [f"{method}, ours", *(results[method].best for results in by_objective.values())]
        )
    rows.append(["best known", *(study["best_known"]["value"] for study in stored)])
    return Table(
        f"Table {FIRST_TABLE[buses] + 3}: the best results, {buses} buses",
        ["method", *(OBJECTIVES[objective] for objective in by_objective)],
        rows,
        ".4f",
        note=""
        if buses == 30
        else "The limits are assumed; the paper's results are not available.",
    )


if __name__ == "__main__":
    run_experiment("dieu", main)
