"""N-1 security, against PYPOWER and independent optima."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import jaxgrid as jg
from experiments.scenarios import replay
from experiments.scenarios.optima import KNOWN, secure
from jaxgrid.cli import app
from jaxgrid.grid.topology import islands
from jaxgrid.parts.contingencies import islanding_branches
from jaxgrid.problems import custom, opf, vary
from jaxgrid.runs.screening import _by_urgency, _controls_of, impossible_outages


@pytest.mark.parametrize("name", ["case118", "case33bw"])
def test_islanding_branches_are_those_whose_loss_adds_an_island(name):
    net = jg.load_case(name)

    def parts_without(row):
        status = net.branches.status & (np.arange(len(net.branches)) != row)
        return len(set(islands(replace(net, branches=replace(net.branches, status=status)))))

    assert islanding_branches(net).tolist() == [
        parts_without(r) > 1 for r in range(len(net.branches))
    ]


def test_all_leaves_out_and_names_the_outages_that_island():
    with pytest.warns(jg.InputWarning, match=r"13 \(9-11\), branch 16 .* branch 34 \(25-26\)$"):
        problem = opf("case_ieee30", outages={"branches": "all", "skip": ["2-1"]})
    assert len(problem.outages.names) == 37


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ({"branches": ["1-30"]}, "outages.branches: case_ieee30 has no branch between buses 1 and"),
        ({"branches": "1-30"}, "has no branch between buses 1 and 30"),
        ({"skip": [99]}, "outages.skip: case_ieee30 has branch rows 1 to 41"),
        ({"branches": ["9-11"]}, r"losing branch 13 \(9-11\) cuts buses off"),
        ({"units": [1]}, "unit 1 takes the balance"),
        ({"units": [3]}, "has no unit 3"),
        ({"branches": []}, "none is left"),
    ],
)
def test_a_wrong_outage_is_named(outages, message):
    with pytest.raises(jg.InputError, match=message):
        opf("case_ieee30", outages=outages)


def test_all_the_units_but_those_skipped():
    with pytest.warns(jg.InputWarning, match="unit 1 is left out"):
        problem = opf("case_ieee30", outages={"units": "all", "skip": ["unit 5"]})
    assert problem.outages.names == ("unit 2", "unit 8", "unit 11", "unit 13")


@pytest.mark.slow
def test_the_preventive_optimum_replays_and_an_impossible_outage_is_named():
    known, problem = KNOWN["security"]["case5_pjm"], secure("case5_pjm")
    result = jg.optimize(problem, "sqp", seeds=1)
    assert result.best == approx(known["preventive"], rel=1e-4)
    assert replay.excess_after_outages(problem, result.best_controls, known["outages"]) < 1e-6
    assert result.tables["Worst outages"][0]["margin (p.u.)"] == approx(0, abs=1e-5)
    assert np.isnan(result.history.objective[0, :-1]).all()

    # Without either of its two lines, bus 2 draws its 316 MVA over the other, rated 400 or 426.
    tight = problem.with_values(outages={"rating_factor": 0.73})
    assert impossible_outages(tight, result.controls[0]) == ["branch 1 (1-2)", "branch 4 (2-3)"]


@pytest.mark.slow
def test_the_bundled_secure_study_has_a_plan_that_holds_in_pypower():
    problem = jg.load_study("opf30-secure")
    result = jg.optimize(problem, seeds=1)
    rows = [row for row in range(1, 42) if row not in (13, 16, 34, 36)]
    emergency = {"rating_factor": 1.1, "voltage_margin": 0.05}
    assert replay.excess_after_outages(problem, result.best_controls, rows, **emergency) < 1e-6


def test_each_outage_has_its_own_redispatch():
    emergency = {"rating_factor": 1.2, "reactive_margin": 30}
    problem = secure("case5_pjm", 0.1, **emergency)
    space = problem.space
    x = np.random.default_rng(0).uniform(0.3, 0.7, space.dimension)
    plan = dict(zip(space.names, space.lower + x * (space.upper - space.lower), strict=True))
    broken = jg.assess(problem, plan).violations
    for row, situation in enumerate(problem.outages.situations, 1):
        own = [it.excess for it in broken if it.place.endswith(situation)]
        case = replay.after_outage(problem, plan, row)
        assert max(own, default=0) / 100 == approx(max(replay.excess(case, **emergency), 0))
    moves = np.array(space.names)[_controls_of(problem, np.array([3]))][-4:]
    assert moves.tolist() == [f"dP{unit}@2-3" for unit in ("1", "1_2", "3", "5")]


def test_outages_of_units_and_branches_in_each_step_are_as_pypower_has_them():
    net, load = jg.load_case("case_ieee30"), [1.0, 2.3]
    outages = {"branches": ["28-27", 5], "units": [13], "voltage_margin": 0.01}
    settings = {"profiles": {"load": load}, "vmin": 1.05, "vmax": 1.051, "ignore": "generator_q"}
    problem = custom(net, [vary(net, "vg", 2, 1, 1.1)], outages=outages, **settings)
    assessment = jg.assess(problem, {"V2": 1.045})
    found = {(it.limit, it.place): it for it in assessment.violations}
    assert assessment.converged
    assert ("voltage collapse", "the grid after the outage of branch 36 (28-27) in hour 1") in found

    without_unit, without_line = jg.to_pypower(net), jg.to_pypower(net)
    without_unit["gen"][5, 7] = without_line["branch"][4, 10] = 0
    for case, outage, bus in (without_unit, "unit 13", 13), (without_line, "branch 5 (2-5)", 7):
        broken = found["bus voltage", f"bus {bus} after the outage of {outage} in hour 0"]
        assert broken.value == approx(replay.solved(case)["bus"][bus - 1, 7], abs=1e-7)
        assert broken.bound == approx(1.04)


def test_screening_keeps_what_binds_and_adds_the_worst_for_each_limit():
    overshoots = np.full((40, 2), -1.0)
    overshoots[10:30, 0], overshoots[35, 1], overshoots[3, 1] = np.linspace(1, 2, 20), 0.01, 0
    needed, ranked = _by_urgency(overshoots, watched=np.array([2, 3]))
    assert (needed, ranked[:5].tolist()) == (3, [29, 35, 3, 28, 27])


def test_the_command_ranks_the_outages_of_a_case():
    ranked = json.loads(
        CliRunner().invoke(app, ["pf", "ieee30_abido", "--outages", "--json"]).stdout
    )
    assert ranked["islanding_branches"] == [13, 16, 34]
    severities = [outage["severity"] for outage in ranked["outages"]]
    assert (len(severities), severities) == (38, sorted(severities, reverse=True))
    worst, case = ranked["outages"][0], jg.to_pypower(jg.load_case("ieee30_abido"))
    case["branch"][worst["branch"] - 1, 10] = 0
    assert worst["vm_min"] == approx(replay.solved(case)["bus"][:, 7].min())
    assert "38 outages" in CliRunner().invoke(app, ["pf", "ieee30_abido", "--outages"]).stdout
