"""Agrawal, Bakshi and Majumdar's two-area dispatch: Tables 6 to 10 and the population study."""

from typing import Any

import jax
import numpy as np

from experiments.common import Experiment, run_experiment
from jaxgrid.algorithms import Algorithm, Candidates, make
from jaxgrid.problems import Problem, load_study
from jaxgrid.report import Table, new_axes, plot_convergence
from jaxgrid.runs import Result, Start, optimize

# Table 5: P1, P2, Ptie and their velocities, in MW. Tables 1 to 4 are its first rows.
PARTICLES = np.array(
    [
        [50, 120, 62, -50, 60, 20],
        [130, 80, 22, 70, -70, 40],
        [80, 100, 52, 10, 50, -20],
        [110, 60, 62, 30, 40, 50],
        [90, 110, 32, -10, 20, 40],
        [70, 90, 72, -30, 40, -30],
        [40, 105, 87, 20, 10, 60],
        [112, 100, 20, 40, -20, -10],
    ]
)
METHODS = {"K": "pso-cf", "D": "pso-tviw", "P": "pso"}
TABLE_OF_POPULATION = {2: 6, 3: 7, 4: 8, 6: 9, 8: 10}

# P1, P2, Ptie, cost and iterations as printed, misprints included.
PRINTED = {
    (2, "K"): (92, 119.6, 20.3, 11586, 70),
    (2, "D"): (102.9, 113.7, 15.3, 11573, 70),
    (2, "P"): (100.5, 107.7, 23.8, 11574, 60),
    (3, "K"): (100, 112, 20, 11572, 30),
    (3, "D"): (102.4, 115.9, 13.7, 11572, 75),
    (3, "P"): (99.9, 111.7, 20.3, 11572, 100),
    (4, "K"): (100, 112, 20, 11572, 21),
    (4, "D"): (100, 112, 20, 11572, 36),
    (4, "P"): (100, 111.8, 20.2, 11572, 30),
    (6, "K"): (100, 112, 20, 11572, 18),
    (6, "D"): (100, 112, 20, 11572, 65),
    (6, "P"): (111, 121, 0, 11594, 10),
    (8, "K"): (112, 112, 20, 11572, 22),
    (8, "D"): (112, 112, 20, 11572, 46),
    (8, "P"): (112.4, 112.4, 19.6, 11572, 25),
}
FIGURES = ("P1", "P2", "Ptie", "cost", "iterations")

ITERATIONS = 100
VELOCITY_LIMIT = 116 / 145
"""Half the demand, as a share of a unit's range."""
PRINTED_PRECISION = 0.5


def main(experiment: Experiment) -> None:
    """Run the three swarms from the paper's five starting sets, beside lambda iteration."""
    problem: Any = load_study("dispatch-two-area")
    exact = problem.lambda_iteration()
    seeds = experiment.size(1000, 16)

    def search(method: str, population: int) -> Result:
        start = Start(PARTICLES[:population, :3], PARTICLES[:population, 3:])
        return optimize(
            problem,
            keeping_repairs(problem, METHODS[method]),
            seeds=seeds,
            population=population,
            iterations=ITERATIONS,
            start=start,
        )

    constricted = {}
    for population in experiment.size(list(TABLE_OF_POPULATION), [2, 4]):
        results = {method: search(method, population) for method in experiment.size("KDP", "K")}
        table = comparison(population, results, exact)
        experiment.table(f"table{TABLE_OF_POPULATION[population]}", table)
        constricted[population] = results["K"]

    experiment.table("population", population_study(constricted, exact.objective))
    labelled = {f"{population} particles": result for population, result in constricted.items()}
    experiment.figure("convergence", plot_convergence(labelled, target=exact.objective, gap=True))
    draw_population_study(experiment, constricted)


def keeping_repairs(problem: Problem, name: str) -> Algorithm:
    """As in the paper, a particle flies on from where the repair put it."""
    swarm = make(name, velocity_limit=VELOCITY_LIMIT)

    def ask(key: jax.Array, state: Any, progress: jax.Array) -> tuple[Candidates, Any]:
        repaired = problem.encode(jax.vmap(problem.decode)(state.position))
        return swarm.ask(key, state._replace(position=repaired), progress)

    return swarm._replace(ask=ask)


def comparison(population: int, results: dict[str, Result], exact: Any) -> Table:
    records = []
    for method, result in results.items():
        printed = dict(zip(FIGURES, PRINTED[population, method], strict=True))
        middle = result.order[result.seeds // 2]
        ours = result.controls_of(middle) | {
            "cost": result.objective[middle],
            "iterations": median_iterations(result),
            "optimal": share_optimal(result, exact.objective),
        }
        records.append({"method": METHODS[method], "source": "printed"} | printed)
        records.append({"method": METHODS[method], "source": "ours"} | ours)
    records.append(
        {"method": "lambda", "source": "exact", **exact.controls, "cost": exact.objective}
    )
    title = f"Table {TABLE_OF_POPULATION[population]}: {population} particles"
    formats = dict.fromkeys(FIGURES, ".2f") | {"optimal": ".1%"}
    note = "Ours is the median run. A run is optimal if its cost rounds to the exact one."
    return Table.from_records(title, records, formats, note)


def population_study(results: dict[int, Result], optimum: float) -> Table:
    records = [
        {
            "particles": population,
            "iterations, printed": PRINTED[population, "K"][-1],
            "iterations, ours": median_iterations(result),
            "optimal": share_optimal(result, optimum),
            "ms per run": milliseconds_per_run(result),
        }
        for population, result in results.items()
    ]
    formats = {"optimal": ".1%", "ms per run": ".2g"}
    return Table.from_records("Population study with pso-cf", records, formats)


def draw_population_study(experiment: Experiment, results: dict[int, Result]) -> None:
    populations = list(results)
    ax = new_axes()
    ax.plot(populations, [median_iterations(r) for r in results.values()], "o-", label="ours")
    ax.plot(populations, [PRINTED[size, "K"][-1] for size in populations], "s--", label="printed")
    ax.set(xlabel="Particles", ylabel="Iterations to stabilise", ylim=(0, None))
    ax.legend(frameon=False)
    experiment.figure("iterations", ax)

    ax = new_axes()
    ax.plot(populations, [milliseconds_per_run(result) for result in results.values()], "o-")
    ax.set(xlabel="Particles", ylabel="Time per run (ms)", ylim=(0, None))
    experiment.figure("time", ax)


def median_iterations(result: Result) -> int:
    return round(float(np.median(result.stabilised)))


def share_optimal(result: Result, optimum: float) -> float:
    return float(np.mean(result.feasible & (result.objective < optimum + PRINTED_PRECISION)))


def milliseconds_per_run(result: Result) -> float:
    return 1000 * result.run_seconds / result.seeds


if __name__ == "__main__":
    run_experiment("agrawal", main)
