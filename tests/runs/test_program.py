import re

import jax
import pytest

from jaxgrid.problems import box, load_study
from jaxgrid.runs.job import plan
from jaxgrid.runs.program import Program


@pytest.mark.usefixtures("x64")
def test_the_whole_search_lowers_for_cuda_without_leaving_the_device():
    program = Program(plan(load_study("opf30-cost"), "pso-annealed", iterations=500))
    exported = jax.export.export(program.search, platforms=["cuda"])(program.inputs(0))
    module = exported.mlir_module()
    assert "stablehlo.while" in module
    assert not re.search(r"callback|stablehlo\.(infeed|outfeed|send|recv)", module)


@pytest.mark.usefixtures("x64")
def test_a_search_traces_its_objective_once():
    traces = []
    problem = box(lambda x: traces.append(x) or x.sum(), [0, 0], 1)
    traces.clear()
    program = Program(plan(problem, "pso"))
    program.search.trace(program.inputs(0))
    assert len(traces) == 1
