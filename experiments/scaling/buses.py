"""Time and memory of a batch of flows against the size of the network."""

import time

import numpy as np

import jaxgrid as jg
from experiments.common import Experiment, run_experiment
from experiments.machine import fastest_times, use_cores
from experiments.scaling.measuring import MEMORY, Row, in_fresh_process, publish
from experiments.workload import Workload, matpower_case

MESHED = (
    "case_ieee30",
    "case118",
    "case300",
    "case1354pegase",
    "case2869pegase",
    "case9241pegase",
    "case_ACTIVSg25k",
    "case_ACTIVSg70k",
)
FEEDER_COPIES = (1, 10, 100, 1000, 2188)
TIME = "time per flow (µs)"


def feeders_of_one_substation(copies: int) -> jg.Network:
    case = jg.to_pypower(jg.load_case("case33bw"))
    source, buses = case["bus"][:1], np.tile(case["bus"][1:], (copies, 1))
    branches = np.tile(case["branch"][:32], (copies, 1))
    offset = 32 * np.repeat(np.arange(copies), 32)
    buses[:, 0] += offset
    branches[:, :2] += np.where(branches[:, :2] == 1, 0, offset[:, None])
    return jg.load_case(case | {"bus": np.vstack([source, buses]), "branch": branches})


def measure(source: str | int) -> Row:
    use_cores(1)
    net = matpower_case(source) if isinstance(source, str) else feeders_of_one_substation(source)
    started = time.perf_counter()
    work = Workload.on(net, 16 if len(net.buses) > 15_000 else 320)
    converged = work.solve().converged
    preparation = time.perf_counter() - started
    return {
        "network": source if isinstance(source, str) else f"{source} × case33bw",
        "buses": len(net.buses),
        "converged": f"{converged.sum()} of {len(converged)}",
        TIME: 1e6 * fastest_times({"solve": work.solve}, 1.0)["solve"] / len(converged),
        "analyse and compile (s)": preparation,
    }


def main(experiment: Experiment) -> None:
    """Time flows on networks of 30 to 70,000 buses, on one core."""
    sources = {
        "meshed": experiment.size(MESHED, MESHED[:1]),
        "radial": experiment.size(FEEDER_COPIES, (10,)),
    }
    series = {kind: [in_fresh_process(measure, s) for s in sources[kind]] for kind in sources}
    publish(experiment, "buses", "Power flows on one core", series, "buses", (TIME, MEMORY))


if __name__ == "__main__":
    run_experiment("scaling.buses", main)
