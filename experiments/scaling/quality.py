"""How far each algorithm ends from the best known value as the controls grow in number."""

import numpy as np

import jaxgrid as jg
from experiments.benchmarks import Benchmark, benchmarks
from experiments.common import Experiment, run_experiment
from experiments.scaling.measuring import Row, publish

STUDIES = ("dispatch-valve3", "dispatch-valve13", "orpd30-loss", "dispatch-valve40", "orpd118-loss")
ALGORITHMS = ("pso-cf", "l-shade", "auto")
GAP = "median gap (%)"
SMALLEST_GAP = 1e-3
"""A gap of zero has no place on a log scale."""


def measure(benchmark: Benchmark, algorithm: str, seeds: int) -> Row:
    problem = jg.load_study(benchmark.study)
    result = jg.optimize(problem, algorithm, seeds=seeds, evaluations=20_000)
    median = np.median(np.where(result.feasible, result.objective, np.inf))
    return {
        "algorithm": algorithm,
        "study": benchmark.study,
        "controls": problem.space.dimension,
        GAP: max(100 * (float(median) / benchmark.best_known - 1), SMALLEST_GAP),
    }


def main(experiment: Experiment) -> None:
    """Compare three algorithms at equal evaluations on 3 to 77 controls."""
    known = {benchmark.name: benchmark for benchmark in benchmarks()}
    studies, algorithms = experiment.size((STUDIES, ALGORITHMS), (STUDIES[:2], ALGORITHMS[:1]))
    series = {name: [measure(known[study], name, 16) for study in studies] for name in algorithms}
    publish(
        experiment, "quality", "16 seeds of at most 20,000 evaluations", series, "controls", [GAP]
    )


if __name__ == "__main__":
    run_experiment("scaling.quality", main)
