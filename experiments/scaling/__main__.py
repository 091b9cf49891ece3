from experiments.common import Experiment, run_experiment
from experiments.scaling import buses, quality, roofline, searches


def main(experiment: Experiment) -> None:
    """Scale the buses, the seeds, the population, the cores and the controls."""
    for part in (buses, searches, quality, roofline):  # the last confines the process to one core
        part.main(experiment)


if __name__ == "__main__":
    run_experiment("scaling", main)
