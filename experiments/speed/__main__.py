from experiments.common import Experiment, run_experiment
from experiments.speed import flows, optimiser, searches


def main(experiment: Experiment) -> None:
    """Time flows, whole searches and the bare optimiser beside other tools, on one core."""
    for part in (flows, searches, optimiser):
        part.main(experiment)


run_experiment("speed", main)
