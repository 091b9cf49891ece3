"""What jaxgrid's programs come to on an A100: launches and memory. No GPU is needed.

XLA's compiler for CUDA runs without a device. That gives no times and no answers.
It needs jax 0.12 or newer, and the extras `bench` and `cuda`, which is several GB.
"""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental.topologies import get_topology_desc

import jaxgrid as jg
from experiments.common import Experiment, run_experiment
from experiments.workload import matpower_case
from jaxgrid.core.table import Table
from jaxgrid.runs.recipe import block_size

A100 = """
gpu_device_info {
  cuda_compute_capability { major: 8 minor: 0 }
  threads_per_block_limit: 1024 threads_per_warp: 32
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  threads_per_core_limit: 2048 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 2039000000000 l2_cache_size: 41943040
  clock_rate_ghz: 1.41 device_memory_size: 79050250240
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
}
platform_name: "CUDA"
dnn_version_info { major: 9 minor: 10 }
device_description_str: "A100 80GB"
"""
"""The device's figures, in the form in which XLA describes one."""

CASES = ("case_ieee30", "case118", "case1354pegase", "case9241pegase")
SEARCHES = (
    ("opf30-cost", "pso-annealed"),
    ("orpd118-loss", "pso-cf"),
    ("dispatch-valve13", "pso-cf"),
    ("dg69-type1", "pso-cro"),
    ("reconfig33", "cro"),
    ("der33-joint", "ipso"),
    ("day33-battery", "de"),
    ("day33-hosting", "de"),
    ("opf30-secure", "pso-cf"),
    ("opf30-cost-loss", "nsga2"),
    ("rastrigin", "l-shade"),
)
POPULATION, ITERATIONS = 50, 200
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
"""Instructions that launch nothing."""


@dataclass
class Launches:
    """Of one pass through some code. Loops of a known length are multiplied out."""

    kernels: int = 0
    open_loops: list["Launches"] = field(default_factory=list)
    """A trip of each loop whose end the host must decide."""

    def nested(self) -> Iterator[int]:
        """The kernels at each depth, down the deepest nest of open loops."""
        yield self.kernels
        yield from max((list(loop.nested()) for loop in self.open_loops), key=len, default=())


def count_launches(program: str) -> Launches:
    """From optimised HLO. A search's own loop counts as open, to keep its iteration apart."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) [^\n]*\{\n(.*?)^\}", program, re.M | re.S))

    def of(name: str) -> Launches:
        found = Launches()
        for line in bodies[name].splitlines():
            operation = re.search(r"[)}\]] ([a-z][\w-]*)\(", line)
            if not operation or operation[1] in FREE or operation[1].endswith("-done"):
                continue
            if operation[1] not in ("while", "call", "conditional"):
                found.kernels += 1
                continue
            trips = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
            keys = "body|to_apply" if trips else "body|condition|to_apply|branch_computations"
            names = re.findall(
                r"%[\w.-]+", "".join(re.findall(rf"(?:{keys})=(\{{.*?\}}|\S+)", line))
            )
            parts = list(map(of, names))
            kernels, loops = (
                sum(p.kernels for p in parts),
                [it for p in parts for it in p.open_loops],
            )
            if operation[1] == "while" and (not trips or int(trips[1]) == ITERATIONS):
                found.open_loops.append(Launches(kernels, loops))
            else:
                found.kernels += kernels * (int(trips[1]) if trips else 1)
                found.open_loops += loops
        return found

    return of(re.findall(r"^ENTRY (%\S+)", program, re.M)[0])


def compile_for_a100(function: Callable[..., Any], *arguments: Any) -> Any:
    device = get_topology_desc("", "cuda", target_config=A100, topology="1x1x1").devices[0]
    there = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(np.shape(a), np.asarray(a).dtype, sharding=there), arguments
    )
    began = time.process_time()
    executable = jax.jit(function).lower(*shapes).compile({"xla_gpu_deterministic_ops": True})
    print(f"Compiled in {time.process_time() - began:.0f} s of processor time", flush=True)
    return executable


def gigabytes(executable: Any) -> float:
    use = executable.memory_analysis()
    return (use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes) / 1e9


def flow_row(name: str) -> dict[str, Any]:
    net = matpower_case(name)
    taps = np.tile(net.branches.tap, (256, 1))
    executable = compile_for_a100(lambda tap: jg.power_flow(net, tap=tap).voltage, taps)
    *_, factorisation, step = count_launches(executable.as_text()).nested()
    figures = {"factorisation": factorisation, "Newton step": step, "GB": gigabytes(executable)}
    return {"case": name, **figures}


def search_row(study: str, algorithm: str) -> dict[str, Any]:
    problem = jg.load_study(study)

    def searches(problem: jg.Problem, keys: jax.Array) -> Any:
        return jax.vmap(lambda key: jg.search(problem, algorithm, key, POPULATION, ITERATIONS))(
            keys
        )

    with patch.object(jax, "default_backend", lambda: "gpu"):
        keys = np.zeros((block_size(problem, POPULATION), 2), np.uint32)
        executable = compile_for_a100(searches, problem, keys)
    _, *depths = count_launches(executable.as_text()).nested()
    launches = zip(
        ("iteration", "factorisation", "Newton step"), [*depths, None, None], strict=False
    )
    return {"study": study, "seeds": len(keys), **dict(launches), "GB": gigabytes(executable)}


def main(experiment: Experiment) -> None:
    """Compile flows and searches for an A100, and count their launches and memory."""
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    rows = [search_row(*search) for search in experiment.size(SEARCHES, SEARCHES[:1])]
    title = "Launches in a block of searches"
    experiment.table("searches", Table.from_records(title, rows, formats=".2f"))
    with patch.object(jax, "default_backend", lambda: "gpu"):
        rows = list(map(flow_row, experiment.size(CASES, CASES[:1])))
    experiment.table("flows", Table.from_records("Launches in 256 flows", rows, formats=".2f"))


if __name__ == "__main__":
    run_experiment("gpu", main)
