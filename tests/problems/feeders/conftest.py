import json
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from pypower.api import ppoption, runpf

from jaxgrid.formats import load_case, to_pypower


@pytest.fixture(scope="session")
def reference():
    return json.loads((Path(__file__).parents[2] / "data" / "radial_reference.json").read_text())


@pytest.fixture(scope="session")
def feeder():
    """A bundled network by its name or its file's name."""
    return cache(lambda name: load_case(name.removesuffix(".m")))


@pytest.fixture(scope="session")
def replay():
    """A problem's outcome for values in its own order, which shares one compiled flow per case."""

    def outcome(problem, values):
        controls = dict(zip(problem.space.names, np.array(values, float).tolist(), strict=True))
        with jax.enable_x64(True):
            return problem.outcome(problem.values_of(controls))

    return outcome


@pytest.fixture(scope="session")
def pypower():
    """The loss in kW and the lowest voltage that PYPOWER finds for a network."""

    def solve(net):
        solved, converged = runpf(to_pypower(net), ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
        assert converged
        return 1e3 * solved["branch"][:, [13, 15]].sum(), solved["bus"][:, 7].min()

    return solve
