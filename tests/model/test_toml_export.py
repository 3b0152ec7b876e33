"""A study written out as TOML loads to the same study."""

import pytest

import epithresh as et
from epithresh.model.toml_export import write_toml

BASE = """
time_unit = "day"
infected = ["I"]

[compartments]
S = "1 - I"
I = 0.010
R = 0

[parameters]
"β" = 1.50
gamma = "1/3"
mu = 1e-5

[[flows]]
from = "S"
to = "I"
rate = "β*S*I"

[[flows]]
from = "I"
to = "R"
rate = "(gamma + mu)*I"

[fit.estimate]
"β" = { min = 0.1, max = 10 }

[[fit.data]]
observable = "I"
file = "cases.csv"
time_column = "date"
value_column = "share"
"""
TOP = """
model = "base/base.toml"
description = "Two lines,\\nwith \\"quotes\\" and a \\\\"
start = 2020-03-01

[[events]]
time = 2020-03-10
set = { "β" = 0.5 }

[scenarios."no school"]
"β" = 0.9

[scenarios.unchanged]

[report]
vary = { mu = [0, 1], "β" = [0, 2] }
sensitivity = [{ output = "R0" }]

[published]
R0 = 4.500
critical."β" = 0.33
peak = { value = 12e0, note = "from the figure" }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base" / "base.toml").write_text(BASE, "utf-8")
    (tmp_path / "base" / "cases.csv").write_text("date,share\n2020-03-02,0.02\n2020-03-05,0.1\n")
    (tmp_path / "top.toml").write_text(TOP, "utf-8")
    return tmp_path / "top.toml"


def reloaded(study, folder):
    (folder / "elsewhere").mkdir(exist_ok=True)
    target = folder / "elsewhere" / "copy.toml"
    target.write_text(write_toml(study), "utf-8")
    return et.load(target)


def test_the_copy_stands_alone_in_another_folder(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    study = et.load("top.toml")
    again = reloaded(study, path.parent)
    assert "model" not in again.document.tables
    for field in ("name", "description", "parameters", "clock", "fit", "scenarios", "report", "published"):
        assert getattr(again, field) == getattr(study, field)
    assert list(again.report.vary) == ["mu", "β"]
    assert (again.model.rates, again.model.initial) == (study.model.rates, study.model.initial)
    assert write_toml(again) == write_toml(study)


def test_the_text_reads_as_it_was_typed(path):
    text = write_toml(et.load(path))
    assert '[parameters]\n"β" = 1.50\ngamma = "1/3"\n' in text
    assert '\n\n[[flows]]\nfrom = "S"\nto = "I"\nrate = "β*S*I"\n\n[[flows]]\n' in text
    assert '[fit.estimate]\n"β" = { min = 0.1, max = 10 }\n' in text


def test_values_from_the_command_line_are_written_as_numbers(path):
    text = write_toml(et.load(path, values={"gamma": "mu*100", "mu": "0.25"}))
    assert 'gamma = "mu*100"\nmu = 0.25\n' in text


def test_values_changed_in_python_are_written(path):
    study = et.load(path).with_values({"β": 2 / 3, "I": 1 / 7})
    again = reloaded(study, path.parent)
    assert (again.parameters, again.initial_values()) == (study.parameters, study.initial_values())
    assert study.document.tables == et.load(path).document.tables


def test_unknown_infected_compartments_leave_a_line_to_fill_in(path):
    text = write_toml(et.load(path, infected=[]))
    path.write_text(text.replace("# infected = []", 'infected = ["I"]'), "utf-8")
    assert et.load(path).infected == ("I",)


def test_long_lists_are_wrapped(path):
    days = list(range(100))
    path.write_text(f'{TOP}\n[[fit.data]]\nobservable = "I"\ntime = {days}\nvalue = {[0.125] * 100}', "utf-8")
    study = et.load(path)
    assert max(map(len, write_toml(study).splitlines())) <= 120
    assert reloaded(study, path.parent).fit == study.fit
