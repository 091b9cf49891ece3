"""Flops and bytes per flow, and how near they come to this core's limits."""

import jax
import jax.numpy as jnp
import numpy as np

from experiments.common import Experiment, run_experiment
from experiments.machine import describe_machine, fastest_times, use_cores
from experiments.speed.flows import compiled
from experiments.workload import Workload, matpower_case
from jaxgrid.core.table import Table
from jaxgrid.grid.model import model_of

CASES = ("case_ieee30", "case118", "case1354pegase", "case9241pegase")
"""No feeder, as a flow does not report how many substitutions each of its steps took."""


def work_per_flow(work: Workload) -> tuple[float, float]:
    """Flops, and the bytes that each pass reads and writes. All lanes share the factors."""
    structure = model_of(work.net, switching=False).structure
    buses, entries = len(work.net.buses), len(work.net.branches.status.nonzero()[0]) * 2
    blocks = 2 * len(structure.schedule.pivot) + buses
    double, single = 16, 8  # bytes in a pair of numbers
    passes = {  # flops, bytes
        "scaling": (6 * buses, (double + 2 * single) * buses),
        "substitution": (8 * blocks, 3 * single * blocks),
        "turn": (14 * buses, (2 * double + single) * buses),
        "currents": (8 * entries, double * (entries + buses)),
        "mismatch": (15 * buses, (3 * double + single) * buses),
        "error": (8 * buses, 3 * single * buses),
    }
    flops, moved = work.solve().iterations.mean() * np.sum(list(passes.values()), axis=0)
    return flops, moved


def limits_of_this_core() -> tuple[float, float]:
    """Float64 flops per second in a matrix product, and bytes per second within the cache."""
    size, sweeps = 512, 200
    with jax.enable_x64(True):
        matrix, vector = jnp.ones((size, size)), jnp.ones(2**15)
        product = jax.jit(lambda a: a @ a)
        stream = jax.jit(lambda v: jax.lax.fori_loop(0, sweeps, lambda i, v: v * 0.5 + i, v))
        times = fastest_times(
            {"product": lambda: product(matrix), "stream": lambda: stream(vector)}, 0.5
        )
    return 2 * size**3 / times["product"], 2 * vector.nbytes * sweeps / times["stream"]


def main(experiment: Experiment) -> None:
    """Count the work in a flow, and compare it with what one core can do."""
    use_cores(1)
    peak_flops, peak_bytes = limits_of_this_core()
    rows = []
    for name in experiment.size(CASES, CASES[:1]):
        net = matpower_case(name)
        work = Workload.on(net, 1024 if len(net.buses) <= 200 else 320)
        flops, moved = work_per_flow(work)
        solver, _ = compiled(work)
        seconds = fastest_times({name: solver.solve}, 1.0)[name] / solver.flows
        rows.append(
            {
                "case": name,
                "kflop": flops / 1e3,
                "kB": moved / 1e3,
                "µs": 1e6 * seconds,
                "% of peak flops": 100 * flops / seconds / peak_flops,
                "% of cache bandwidth": 100 * moved / seconds / peak_bytes,
            }
        )
    note = (
        f"This core: {peak_flops / 1e9:.0f} Gflop/s, {peak_bytes / 1e9:.0f} GB/s in cache. "
        + describe_machine()
    )
    experiment.table(
        "roofline", Table.from_records("Work per flow", rows, formats=",.1f", note=note)
    )


if __name__ == "__main__":
    run_experiment("scaling.roofline", main)
