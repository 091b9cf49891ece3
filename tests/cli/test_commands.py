import json

import pytest
from pypower.api import ppoption, runpf
from typer.testing import CliRunner

from jaxgrid.cli import app, options
from jaxgrid.formats import load_case, to_pypower
from jaxgrid.problems import box

RUN_KEYS = {
    *("algorithm", "seeds", "feasible", "evaluations", "best", "median", "mean", "worst", "std"),
    *("best_controls", "compile_seconds", "run_seconds"),
}


def jaxgrid(*arguments):
    words = [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]
    return CliRunner().invoke(app, words, catch_exceptions=False)


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture(scope="module")
def feeder_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeder")
    command = "run dg33-type1 --algorithm pso-cf --seeds 3 --iterations 30 --json --out"
    done = jaxgrid(command, folder)
    assert done.exit_code == 0
    return folder, strict_json(done.stdout)["results"][0]


def test_run_prints_the_documented_keys(feeder_run):
    _, result = feeder_run
    assert set(result) >= RUN_KEYS
    assert (result["seeds"], result["feasible"], result["evaluations"]) == (3, 3, 4500)
    assert result["best"] == pytest.approx(111.0299, abs=1e-3)
    assert result["best_controls"]["Bus1"] == 6


def test_pypower_solves_the_best_case_to_the_same_loss(feeder_run):
    folder, result = feeder_run
    solved, success = runpf(
        to_pypower(load_case(folder / "best.m")), ppoption(VERBOSE=0, OUT_ALL=0)
    )
    loss_kw = 1000 * (solved["gen"][:, 1].sum() - solved["bus"][:, 2].sum())
    assert success
    assert loss_kw == pytest.approx(result["best"], abs=1e-3)


def test_evaluate_replays_the_best_controls(feeder_run):
    folder, result = feeder_run
    done = jaxgrid("evaluate dg33-type1", folder / "summary.json", "--json")
    verdict = strict_json(done.stdout)
    assert (done.exit_code, verdict["feasible"], verdict["violations"]) == (0, True, [])
    assert verdict["objective"] == pytest.approx(result["best"], abs=1e-4)  # 1e-8 p.u.


def test_evaluate_exits_1_when_the_flow_diverges(tmp_path):
    (tmp_path / "huge.json").write_text('{"Bus1": 18, "Size1": 1e9}')
    done = jaxgrid("evaluate dg33-type1", tmp_path / "huge.json", "--json")
    assert (done.exit_code, strict_json(done.stdout)["objective"]) == (1, None)
    assert "does not converge" in done.stderr


def test_evaluate_names_each_broken_limit(tmp_path):
    (tmp_path / "short.json").write_text('{"P1": 300, "P2": 100, "P3": 100}')
    done = jaxgrid("evaluate dispatch-valve3", tmp_path / "short.json")
    assert done.exit_code == 0
    assert all(text in done.stdout for text in ("not feasible", "balance", "350"))


def test_a_search_with_no_feasible_run_prints_what_it_has_and_exits_1(tmp_path, monkeypatch):
    impossible = box(lambda x: x, 0, 1, constraints=lambda x: 2 - x)
    monkeypatch.setattr(options, "load_problem", lambda *_: impossible)
    done = jaxgrid("run impossible --algorithm random --seeds 1 --out", tmp_path)
    assert done.exit_code == 1
    assert all(text in done.stdout for text in ("0/1", "Least violating", "Broken limits"))
    assert "no feasible point" in done.stderr
    assert strict_json((tmp_path / "summary.json").read_text())["results"][0]["best"] is None
    assert not list(tmp_path.glob("best.*"))


def test_several_algorithms_with_their_own_settings_and_a_start(tmp_path):
    (tmp_path / "start.json").write_text('{"positions": [[0, 0]]}')
    done = jaxgrid(
        "run sphere --set dimension=2 --algorithm pso,random --param pso.c1=1.5 --evaluations 70",
        "--seeds 2 --json --start",
        tmp_path / "start.json",
    )
    swarm, random = strict_json(done.stdout)["results"]
    assert swarm["settings"]["hyperparameters"]["c1"] == 1.5
    assert (random["algorithm"], random["evaluations"], random["worst"]) == ("random", 140, 0)


def test_sweep_prints_a_row_for_each_value():
    done = jaxgrid("sweep sphere c1=1,2.5 --set dimension=2 --algorithm pso --iterations 5 --json")
    assert [row["value"] for row in strict_json(done.stdout)["rows"]] == [1, 2.5]


def test_list_names_studies_kinds_algorithms_and_cases():
    names = ("opf30-cost", "reconfig", "auto", "pso-annealed", "case33bw")
    assert set(names) <= set(jaxgrid("list").stdout.replace(",", " ").split())
    assert strict_json(jaxgrid("list --json").stdout)["algorithm_settings"]["pso"]["c1"] == 2


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run opf30-cots", "did you mean 'opf30-cost'"),
        ("run opf30", "did you mean 'opf30-cost', 'opf30-cost-emission'"),
        ("run opf", "--case"),
        ("run case33bw", "is a case, not a study"),
        ("run opf30-cost --set vmin=1.2 --set vmax=0.9", "error: crossed voltage limits"),
        ("run dg33-type1 --set buses=6,7", "a list in brackets"),
        ("run sphere --set seeds=2", "write --seeds 2"),
        ("run sphere --param c1=2", "auto chooses its own settings"),
        ("run opf --case missing.m", "missing.m"),
        ("run sphere --set dimension", "KEY=VALUE"),
        ("run sphere --algorithm pso,swarm", "unknown algorithm 'swarm'"),
        ("run sphere --algorithm pso,pso", "twice"),
        ("run sphere --algorithm pso --param de.weight=1", "unknown algorithm in --param"),
        ("run sphere --algorithm pso --param c1=nan", "c1 must be a finite number"),
        ("run sphere --algorithm pso --seeds -3", "seeds must be from 1"),
        ("run sphere --algorithm pso --scheduler nonsense://127.0.0.1", "Dask"),
        ("sweep sphere c1 --algorithm pso", "KEY=A,B"),
        ("evaluate sphere missing.json", "no such file"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(command, cause):
    done = jaxgrid(command)
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"P1": 1,', "not valid JSON"),
        ("[" * 100_000, "too deeply"),
        ("[1, 2, 3]", "names to values"),
        ('{"P1": 1, "P1": 2}', "'P1' 2 times"),
        ('{"P1": NaN, "P2": 1, "P3": 1}', "finite number"),
    ],
    ids=range(5),
)
def test_bad_controls_are_refused(tmp_path, text, cause):
    (tmp_path / "controls.json").write_text(text)
    done = jaxgrid("evaluate dispatch-valve3", tmp_path / "controls.json")
    assert done.exit_code == 2
    assert cause in done.stderr
