import json
import subprocess
import sys

import pytest
from pytest import approx
from support import DATA, run

import epithresh as et

HBV, INDIA = DATA / "hbv.toml", DATA / "india.toml"


def document(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_constant=lambda text: pytest.fail(f"{text} is not JSON"))


def test_analyze():
    found = document("analyze", HBV, "--set", "beta=10/2", "--set", "I=0.1")
    assert found["format_version"] == 1
    assert (found["r0"]["value"], found["r0"]["elasticities"]["beta"]) == approx((1.1249708763, 1))
    assert found["r0"]["formula"].startswith("beta*lambda")
    assert (found["disease_free"]["stable"], found["endemic"][0]["stable"]) == (False, True)
    assert found["endemic"][0]["state"]["I"] == approx(0.022667, abs=5e-7)


def test_simulate(tmp_path):
    found = document("simulate", INDIA, "--until", 2020, "--engine", "scipy", "-o", tmp_path / "run.csv")
    assert (found["time"][0], found["time"][-1], found["values"]["prevalence"][-1]) == approx(
        (2015, 2020, 0.018), rel=1e-3
    )
    assert float((tmp_path / "run.csv").read_text().split()[-1].split(",")[2]) == found["values"]["I"][-1]


def test_bifurcate():
    found = document("bifurcate", HBV, "--vary", "beta=0:10", "--vary", "nu1=0:2")
    assert [found["threshold"][key] for key in ("value", "a", "b")] == approx(
        [4.4445595041, -0.2906190083, 0.0133421546]
    )
    assert (found["threshold"]["direction"], found["folds"], found["hopf"], found["branch_points"]) == (
        "forward",
        [],
        [],
        [],
    )
    assert found["map"]["curve"]["regular"]


def test_sensitivity():
    found = document("sensitivity", HBV, "--output", "R0", "--spread", 0.2, "--samples", 500, "--seed", 3)
    assert found["prcc"]["beta"]["value"] == approx(0.939, abs=0.02)


def test_fit_and_profile():
    assert document("fit", INDIA, "--evaluate")["objective"] == approx(4.02454e-8)
    found = document("fit", INDIA, "--starts", 7)
    assert len(found["starts"]) == 7
    assert found["starts"][0]["objective"] == found["objective"] < 1e-16
    found = document("profile", INDIA)
    end = found["intervals"]["R0"]["lower"]
    assert (found["verdict"], end["status"], len(end["parameters"])) == ("undetermined", "crossed", 5)


def test_a_newcomers_first_steps(tmp_path):
    assert "hbv-india" in run("examples").stdout
    assert run("init", "sir", cwd=tmp_path).returncode == 0
    assert "R0 is 1.515" in run("analyze", "sir.toml", cwd=tmp_path).stdout
    (tmp_path / "sir.toml").write_text("# my edits")
    assert run("init", "sir", cwd=tmp_path).returncode == 2
    assert (tmp_path / "sir.toml").read_text() == "# my edits"


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["analyze", "hbv-indai"], 2, 'Did you mean "hbv-india"'),
        (["analyze", HBV, "--set", "betta=1"], 2, 'Did you mean "beta"'),
        (["analyze", HBV, "--set", "beta"], 2, "NAME=VALUE"),
        (["analyze", HBV, "--set", "I=-1"], 2, "negative"),
        (["bifurcate", HBV, "--vary", "beta=5"], 2, "NAME=LO:HI"),
        (["simulate", INDIA, "--until", 8], 2, "not a duration"),
        (["fit", HBV], 2, "no data"),
        (["fit", INDIA, "--engine", "fast"], 2, "scipy"),
        (["profile", INDIA, "--threshold", -1, "--starts", 2], 1, "No parameter set"),
    ],
)
def test_failures_have_a_status_and_a_message(arguments, status, words):
    done = run(*arguments, "--json")
    assert (done.returncode, done.stdout) == (status, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_the_command_starts_without_the_numerical_libraries():
    code = "import sys, epithresh.cli.main; print(sorted({'numpy', 'sympy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_showing_a_plain_study_imports_nothing_for_figures_samples_or_data_files():
    code = (
        "import sys, epithresh as et; et.load('sir'); found = {'epithresh.model.sourced'} & set(sys.modules); "
        "import epithresh.reporting.display; print(sorted(found | {'matplotlib', 'scipy.stats'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_resolves():
    assert [getattr(et, name).__name__ for name in et.__all__] == et.__all__
