"""This checkout beside release 0.1.0, taking turns: the first answer, and a whole evaluation.

Each keeps its best time. The release comes out of the repository's history, so this needs git
and a full clone.
"""

import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from io import BytesIO
from itertools import product
from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from experiments.common import Experiment, run_experiment
from experiments.machine import describe_machine, use_cores
from experiments.speed.searches import SEARCHES
from jaxgrid.core.table import Table

RELEASE = "427fc8b"
CHECKOUT = Path(__file__).parents[2]
FIRST_ANSWERS = {"opf30-cost": "vmax=1.06", "dg33-type1": "max_size=3000"}
"""Each study, and the change of a number that is tried on it."""
SEARCH_ON_REQUEST = """
import sys
import jaxgrid as jg

problem, algorithm, iterations = jg.load_study(sys.argv[1]), sys.argv[2], int(sys.argv[3])
for _ in sys.stdin:
    result = jg.optimize(problem, algorithm, seeds=80, iterations=iterations)
    print(1e6 * result.run_seconds / result.evaluations.sum(), flush=True)
"""


def python(source: Path, cache: Path, *arguments: str) -> subprocess.Popen[str]:
    packages = os.pathsep.join(str(source / folder) for folder in ("", "kernels", "cases"))
    environment = os.environ | {"PYTHONPATH": packages, "JAX_COMPILATION_CACHE_DIR": str(cache)}
    command = [sys.executable, *arguments]
    return subprocess.Popen(
        command, stdin=PIPE, stdout=PIPE, env=environment, cwd=source, text=True
    )


def seconds_to_answer(source: Path, cache: Path, *arguments: str) -> float:
    began = time.perf_counter()
    command = python(source, cache, "-m", "jaxgrid", "run", *arguments, "--json", "--quiet")
    command.communicate()
    if command.returncode:
        raise subprocess.CalledProcessError(command.returncode, command.args)
    return time.perf_counter() - began


def first_answers(sources: list[Path], scratch: Path, turns: int) -> Iterator[list[Any]]:
    for study, change in FIRST_ANSWERS.items():
        states = {"cold": [], "warm": [], change: ["--set", change]}
        times = [
            seconds_to_answer(source, scratch / f"{study}{turn}" / source.name, study, *options)
            for turn, options, source in product(range(turns), states.values(), sources)
        ]
        best = np.reshape(times, (turns, len(states), len(sources))).min(axis=0)
        for state, (then, now) in zip(states, best, strict=True):
            yield [f"{study}, {state}", then, now, then / now]


def evaluation(sources: list[Path], scratch: Path, turns: int, search: Any) -> list[Any]:
    """Both processes stay, so that little time passes between their turns."""
    study, algorithm, iterations, _ = search
    arguments = "-c", SEARCH_ON_REQUEST, study, algorithm, str(iterations)

    def microseconds(process: Any) -> float:
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with ExitStack() as stack:
        both = [stack.enter_context(python(it, scratch / it.name, *arguments)) for it in sources]
        then, now = np.min([list(map(microseconds, both)) for _ in range(turns)], axis=0)
    return [f"{study}, {algorithm}", then, now, then / now]


def main(experiment: Experiment) -> None:
    """Time the command beside release 0.1.0: its first answer, and its searches."""
    with TemporaryDirectory() as folder:
        scratch = Path(folder)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=CHECKOUT)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(scratch / RELEASE, filter="data")
        sources, caches = [scratch / RELEASE, CHECKOUT], scratch / "caches"
        for source in sources:  # so that neither waits for Python's own compiler
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", "jaxgrid", "kernels"], cwd=source
            )

        def table(stem: str, title: str, rows: list[list[Any]]) -> None:
            columns = ["", "0.1.0", "now", "ratio"]
            experiment.table(stem, Table(title, columns, rows, ".2f", describe_machine()))

        use_cores(2)
        rows = list(first_answers(sources, caches, experiment.size(3, 1)))
        table("first-answer", "Seconds to the answer", rows)
        use_cores(1)
        searches = experiment.size(SEARCHES, SEARCHES[:1])
        rows = [evaluation(sources, caches, experiment.size(5, 1), it) for it in searches]
        table("release", "µs per whole evaluation", rows)


if __name__ == "__main__":
    run_experiment("speed.release", main)
