"""Folders written by earlier releases. They are never regenerated: a new format adds its own."""

import csv
from pathlib import Path

import pytest

from jaxgrid.runs import load_result

DATA = Path(__file__).parent / "data"


@pytest.mark.filterwarnings("error::jaxgrid.errors.InputWarning")
def test_a_folder_of_format_1_opens():
    result = load_result(DATA / "format1")
    assert (result.study, result.algorithm, result.unit) == ("dg33-type1", "pso-cf", "kW")
    assert result.best_controls == {"Bus1": 6, "Size1": 2597.981668242945}
    assert result.history.evaluations.tolist() == [[50, 100, 150, 200, 250]] * 10

    rows = list(csv.DictReader((DATA / "format1" / "runs.csv").read_text().splitlines()))
    assert result.objective.tolist() == [float(row["objective"]) for row in rows]
    assert result.key.tolist() == [int(row["key"]) for row in rows]
    assert result.problem.network.buses.pd.sum() == pytest.approx(3.715)
    assert result.problem.study["max_size"] == 4000
