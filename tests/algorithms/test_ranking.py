import numpy as np
import pytest

from jaxgrid.algorithms import Evaluation
from jaxgrid.algorithms.ranking import epsilon, feasibility, penalty

# Feasible within tolerance, feasible, slightly outside, far outside, diverged.
OBJECTIVE = [800.0, 900.0, 700.0, -1e6, np.inf]
VIOLATION = [1e-7, 0.0, 0.01, 50.0, np.inf]


def ranked(rule, progress=0.0, dtype=np.float32):
    evaluation = Evaluation(np.array(OBJECTIVE, dtype), np.array(VIOLATION, dtype))
    score = np.asarray(rule(evaluation, progress))
    assert np.isfinite(score[:-1]).all()
    assert score[-1] == np.inf
    return np.argsort(score).tolist()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_feasible_points_come_first_and_the_rest_by_violation(dtype, x64):
    assert ranked(feasibility(), dtype=dtype) == [0, 1, 2, 3, 4]


def test_the_penalty_is_quadratic():
    assert ranked(penalty(0.9e6)) == [2, 0, 1, 3, 4]
    assert ranked(penalty(1.1e6)) == [0, 2, 1, 3, 4]


def test_epsilon_forgives_small_violations_only_early_on():
    assert ranked(epsilon(0.1), progress=0.0) == [2, 0, 1, 3, 4]
    assert ranked(epsilon(0.1), progress=0.8) == [0, 1, 2, 3, 4]
