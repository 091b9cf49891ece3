"""Describing a problem and an algorithm for the manifest, and telling two of them apart."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxgrid_cases
from jaxgrid.algorithms.base import started
from jaxgrid.algorithms.registry import build, is_built_in
from jaxgrid.algorithms.search import compiled_search
from jaxgrid.compilation import Use
from jaxgrid.core.assessment import score_point
from jaxgrid.core.compiled import compiled_for
from jaxgrid.core.evaluation import Evaluation
from jaxgrid.core.problem import Problem
from jaxgrid.core.value import runs_user_code
from jaxgrid.formats.matpower import case_text
from jaxgrid.formats.text import read_bytes
from jaxgrid.grid.network import Network, stated_columns
from jaxgrid.refine.batches import in_chunks
from jaxgrid.runs.folder.manifest import (
    Manifest,
    StoredCase,
    StoredControl,
    StoredCriterion,
    StoredProblem,
)
from jaxgrid.runs.job import Job
from jaxgrid.runs.json_data import to_json
from jaxgrid.studies.study import with_defaults
from jaxgrid_kernels.population.random import fold_in, split, uniform

PROBE_ITERATIONS = 16

_LABELS = ("name", "description", "case")
"""Keys of a study that do not change its results. The case is compared by its content."""


def describe(problem: Problem) -> tuple[Manifest, bytes]:
    """A manifest with no searches yet, and the content of its case file."""
    case, content = _case_of(problem)
    study = json.loads(to_json(problem.study))
    if study is not None and case is not None:
        study["case"] = case.file
        if problem.network is not None:
            study["table"] = {}  # the options for reading the original have done their work
    controls = [
        StoredControl(**{name: getattr(control, name) for name in StoredControl.model_fields})
        for control in problem.space.controls
    ]
    needs_probe = study is None or case is None or runs_user_code(problem)
    stored = StoredProblem(
        name=problem.name,
        unit=problem.unit,
        maximize=problem.maximize,
        controls=controls,
        objectives=[StoredCriterion(**criterion._asdict()) for criterion in problem.criteria],
        probe=probe_problem(problem) if needs_probe else None,
    )
    return Manifest(study=study, case=case, problem=stored), content


def problem_differences(stored: Manifest, new: Manifest) -> Iterator[str]:
    """Each way in which a folder's problem is not the new one, the most telling first."""
    if (stored.study is None) != (new.study is None):
        yield "only one of the two was loaded as a study"
    studies = (with_defaults(m.study or {}) | dict.fromkeys(_LABELS) for m in (stored, new))
    yield from differences(*studies)
    if (stored.case and stored.case.values_sha256) != (new.case and new.case.values_sha256):
        yield "its case has other data"
    if stored.problem.controls != new.problem.controls:
        yield "its controls are not the same"
    if stored.problem.objectives != new.problem.objectives:
        yield "its objectives are not the same"
    same = are_alike(stored.problem.probe, new.problem.probe)
    if not same or stored.problem.maximize != new.problem.maximize:
        yield "its objective or its limits are not the same"


def differences(stored: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**stored, **new}:
        before, now = stored.get(key), new.get(key)
        if isinstance(before, Mapping) and isinstance(now, Mapping):
            yield from differences(before, now)
        elif before != now:
            yield f"its {key} is {json.dumps(before):.60}, not {json.dumps(now):.60}"


def probe_algorithm(job: Job) -> list[float] | None:
    """What a user's algorithm proposes on a fixed task, which tells it from another of its name."""
    options = job.recipe.algorithm, job.recipe.settings
    if is_built_in(*options):
        return None
    task = compiled_search(_proposals, job.problem.first_stage, *options, job.recipe.population)
    return np.nan_to_num(task(np.array([1, 2], np.uint32))).tolist()


def _proposals(problem: Problem, chosen: Any, settings: Any, population: int, key: Array) -> Array:
    algorithm, space, objectives = build(chosen, settings), problem.space, len(problem.criteria)

    def step(state: Any, turn: Array) -> tuple[Any, Array]:
        keys, progress = split(fold_in(key, turn)), turn / PROBE_ITERATIONS
        (x, _), state = algorithm.ask(keys[0], state, progress)
        centres = np.linspace(0.3, 0.7, objectives)[:, None, None] if objectives else 0.3
        answer = Evaluation(((x - centres) ** 2).sum(-1).T, jnp.maximum(0.4 - x[:, 0], 0) / 100)
        return algorithm.tell(keys[1], state, answer, progress), x.mean()

    state = started(algorithm, key, space, uniform(key, (population, space.dimension)), objectives)
    return jax.lax.scan(step, state, jnp.arange(PROBE_ITERATIONS))[1]


def are_alike(before: Any, now: Any) -> bool:
    """Two probes, to within what another machine's rounding explains."""
    before, now = (np.array(probe or [], float) for probe in (before, now))
    return before.shape == now.shape and np.allclose(before, now, 1e-7, 1e-9, equal_nan=True)


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _case_of(problem: Problem) -> tuple[StoredCase | None, bytes]:
    """A network is kept as a MATPOWER file; any other case, such as a unit table, as it came."""
    if problem.network is not None:
        name, file = problem.network.name, "case.m"
        content = case_text(problem.network, "stored_case").encode()
        values = _values_of(problem.network)
    elif source := (problem.study or {}).get("case"):
        bundled = {path.stem: path for path in Path(jaxgrid_cases.__file__).parent.glob("*/*.*")}
        path = bundled.get(source, Path(source))
        name, file = path.stem, "case" + re.sub(r"[^\w.]", "_", path.suffix)
        content = values = read_bytes(path)
    else:
        return None, b""
    case = StoredCase(name=name, file=file, sha256=sha256(content), values_sha256=sha256(values))
    return case, content


def _values_of(net: Network) -> bytes:
    """An optional column counts only where it is stated, so a new one changes no stored hash."""
    tables = net.buses, net.generators, net.branches
    costs = np.empty(0) if net.gencost is None else net.gencost
    required = [getattr(t, f.name) for t in tables for f in fields(t) if f.default is MISSING]
    columns = [("", column) for column in (net.base_mva, *required, costs)]
    columns += [pair for table in tables for pair in stated_columns(table).items()]
    return b"".join(name.encode() + np.asarray(column, "<f8").tobytes() for name, column in columns)


def probe_problem(problem: Problem) -> list[float | None]:
    # Multiples of the golden ratio scatter over the box, and are the same in every release.
    counts = np.arange(1, 8 * problem.space.dimension + 1).reshape(8, -1)
    with compiled_for(Use.SELDOM):
        score = in_chunks(score_point, problem, len(counts))(counts * 0.6180339887498949 % 1)
    figures = np.concatenate([score.objective.ravel(), score.violation])
    return [float(figure) if np.isfinite(figure) else None for figure in figures]
