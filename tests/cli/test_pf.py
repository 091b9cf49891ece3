import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from jaxgrid.cli import app
from jaxgrid.formats import load_case, save_case
from tests.formats.helpers import as_text, feeder_rows


def pf(*arguments):
    return CliRunner().invoke(app, ["pf", *map(str, arguments)], catch_exceptions=False)


def test_a_feeder_table_from_the_first_refusal_to_its_loss(tmp_path):
    path = tmp_path / "feeder.csv"
    path.write_text(as_text(["from,to,R,X,P,Q", *feeder_rows()]))
    for options, hint in ([], "--table-units"), (["--table-units", "ohm,kW"], "--base-kv"):
        refused = pf(path, *options)
        assert (refused.exit_code, hint in refused.stderr) == (2, True)
    result = pf(path, "--table-units", "ohm,kW", "--base-kv", 12.66)
    assert result.exit_code == 0
    for figure in ("3.715 MW, 2.300 MVAr", "202.677 kW", "0.91309 p.u. at bus 18"):
        assert figure in result.stdout


def test_json():
    figures = json.loads(pf("case33bw", "--json").stdout)
    assert figures["converged"] is True
    assert figures["loss_mw"] == pytest.approx(0.2026771, abs=1e-7)
    assert figures["slack_p_mw"] == pytest.approx(3.715 + figures["loss_mw"])
    assert figures["buses"][17]["vm"] == figures["vm_min"] == pytest.approx(0.91309, abs=1e-5)
    assert figures["buses"][17]["va_deg"] == pytest.approx(-0.4951, abs=1e-4)
    flows = [branch["p_from_mw"] + branch["p_to_mw"] for branch in figures["branches"]]
    assert sum(flows) == pytest.approx(figures["loss_mw"])


def test_the_reactive_limits_that_bind_are_named():
    printed = pf("case_ieee30", "--q-limits").stdout
    assert "held at Qmax     bus 2\n" in printed
    assert "outside Q limits bus 1\n" in printed
    unit = json.loads(pf("case_ieee30", "--q-limits", "--json").stdout)["generators"][1]
    assert (unit["q_limit"], unit["q_mvar"]) == ("qmax", pytest.approx(50))


def test_a_flow_that_diverges_shows_its_load_and_the_likely_cause(tmp_path):
    net = load_case("case33bw")
    save_case(replace(net, buses=replace(net.buses, pd=1000 * net.buses.pd)), tmp_path / "kw.m")
    result = pf(tmp_path / "kw.m")
    assert (result.exit_code, "3,715.000 MW" in result.stdout) == (1, True)
    assert "may be in kW" in result.stderr
    figures = json.loads(pf(tmp_path / "kw.m", "--json").stdout)
    assert (figures["converged"], figures["loss_mw"], figures["vm_min"]) == (False, None, None)
