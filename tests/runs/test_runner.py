import jax
import numpy as np
import pytest

from jaxgrid import load_study
from jaxgrid.compilation import Use
from jaxgrid.core import compiled
from jaxgrid.core.assessment import score_point
from jaxgrid.problems import box
from jaxgrid.refine.batches import in_chunks
from jaxgrid.refine.refinement import Refiner
from jaxgrid.runs.job import plan
from jaxgrid.runs.runner import Runner, _use_of_search


@pytest.mark.parametrize(
    ("study", "options", "search", "refinement"),
    [
        ("opf30-cost", {}, Use.BRIEF, Use.SELDOM),
        ("opf30-cost", {"algorithm": "pso", "iterations": 1, "refine": True}, Use.HEAVY, Use.BRIEF),
        ("dg33-type1", {}, Use.BRIEF, Use.BRIEF),
        ("dg33-type1", {"iterations": 500}, Use.HEAVY, Use.BRIEF),
        ("reconfig33", {}, Use.BRIEF, Use.HEAVY),
        ("sphere", {"algorithm": "sqp"}, Use.HEAVY, Use.HEAVY),
    ],
)
def test_only_short_work_on_a_network_is_optimised_less(study, options, search, refinement):
    job = plan(load_study(study), **options)
    assert _use_of_search(job) is search
    assert Refiner(job.problem, **job.recipe.refine)._compiled.use is refinement


def test_refinement_scores_points_as_a_plain_search_does():
    problem = box(lambda x: jax.numpy.log(x[0]), [-1], [3], constraints=lambda x: x - 2)
    x = np.array([[0.1], [0.5], [0.9]])
    found, expected = Refiner(problem).score(x), in_chunks(score_point, problem, 3)(x)
    assert found.feasible.tolist() == [False, True, False]
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-14, strict=True)


@pytest.mark.parametrize("study", ["opf30-cost", "dg33-type1"])
def test_after_the_compilations_a_block_needs_only_its_search(study, monkeypatch):
    runner, needed = Runner(plan(load_study(study))), []
    for call in runner.compilations():
        jax.enable_x64(True)(call)()
    look_up = compiled.Compiled._compiled

    def noted(self, *arguments):
        needed.append(self)
        return look_up(self, *arguments)

    monkeypatch.setattr(compiled.Compiled, "_compiled", noted)
    assert runner.run(range(2), jax.devices()[0])["feasible"].all()
    assert needed == [runner.search]
