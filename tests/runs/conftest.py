import numpy as np
import pytest

from jaxgrid.problems import box, load_study
from jaxgrid.runs import optimize


@pytest.fixture(scope="session")
def bowl():
    """The least value within the limit is 0.04, at (0.1, 0.3, 0.3)."""
    return box(lambda x: ((x - 0.3) ** 2).sum(), [-1] * 3, 1, constraints=lambda x: x[0] - 0.1)


@pytest.fixture(scope="session")
def dispatch():
    return load_study("dispatch-valve3")


@pytest.fixture(scope="session")
def search():
    """Arguments for ten blocks of `dispatch`, short enough for the runs to differ."""
    return {"algorithm": "pso-cf", "seeds": 600, "iterations": 6}


@pytest.fixture(scope="session")
def uninterrupted(dispatch, search):
    return optimize(dispatch, **search)


@pytest.fixture(scope="session")
def assert_same_runs():
    def check(result, reference):
        """Bit for bit, as far as `result` goes."""
        for name in ("run", "key", "objective", "feasible", "controls", "evaluations"):
            expected = getattr(reference, name)[: result.seeds]
            np.testing.assert_array_equal(getattr(result, name), expected)
        for curve, expected in zip(result.history, reference.history, strict=True):
            np.testing.assert_array_equal(curve, expected[: result.seeds])

    return check
