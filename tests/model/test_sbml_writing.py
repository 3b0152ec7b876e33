"""Exported SBML is valid, runs alike in another simulator, and loads back as the same model."""

import numpy as np
import pytest
import sympy as sp
from model.test_sbml_support import TIMES, assert_close, libsbml, load, roadrunner_values, run

from epithresh.model.document import read_toml
from epithresh.model.loading import build_study
from epithresh.model.sbml import write_sbml
from epithresh.model.sbml.annotation import read_annotation
from epithresh.model.sbml.file import SbmlFile

SIR = """
infected = ["I"]
[compartments]
S = "1 - I"
I = "seed"
R = 0
[parameters]
beta = 1.5
gamma = "1/3"
seed = 0.1
day = 2
"""
FLOWS = """
[[flows]]
from = "S"
to = "I"
rate = "beta*S*I"
[[flows]]
from = "I"
to = "R"
rate = "gamma*I"
"""
STUDIES = {
    "flows": SIR + FLOWS,
    "flags": SIR
    + FLOWS
    + """
[[flows]]
to = "I"
rate = "0.1*I*(1 - R)"
infection = true
[[flows]]
from = "R"
to = "I"
rate = "0.05*R"
infection = false
[disease_free]
S = "1 - seed"
""",
    "equations": SIR
    + """
[definitions]
N = "S + I + R"
scale = "2"
[observables]
share = "I/N"
fixed = "2*beta"
[equations]
S = "-beta*S*I/N"
I = "beta*S*I/N - gamma*I + 0.01*I"
R = "gamma*I"
[new_infections]
I = "beta*S*I/N + 0.01*I"
""",
    "functions": SIR
    + FLOWS
    + """
[observables]
a = "exp(-I) + log(S) - sqrt(I)/S^2 + sin(t)*cos(t) + tanh(I) + abs(S - I) + exp(1) + I^0.37 + 2^-S - 1/(3*S)"
b = "min(S, I, 0.3) + max(S, I) + if(and(t > 1, or(S < I, not(t >= 3))), 1e-12, if(t != 5, 7e10, -1))"
""",
    "names": """
name = "2 Städte & <mehr>"
description = "\\"Quoted\\" & more"
infected = ["Ι₁"]
[compartments]
"Ś" = 0.9
"Ι₁" = 0.1
population = 0
[parameters]
"β" = 1.5
beta = 0.1
lambda = 0.2
pi = 0.3
time = 0.4
"率" = 0.5
avogadro = 0.6
[labels]
"β" = "contact <rate>"
beta = "another"
[units]
beta = "per day"
[[flows]]
from = "Ś"
to = "Ι₁"
rate = "β*Ś*Ι₁*(1 + time*t)"
[[flows]]
from = "Ι₁"
to = "population"
rate = "(beta + lambda*pi + 率*avogadro)*Ι₁"
""",
    "start": 'start = 2015.5\ntime_unit = "year"'
    + SIR
    + FLOWS.replace("beta*S", "beta*(1 + sin(t))*S")
    + '[[events]]\ntime = "2015 + day"\nset = { S = "S*t/4000" }\n[[events]]\ntime = 2019\nset = { beta = 3 }',
    "dates": 'start = 2020-03-01\ntime_unit = "day"'
    + SIR
    + FLOWS
    + "[[events]]\ntime = 2020-03-04\nset = { beta = 0.1 }",
    "events": SIR
    + FLOWS
    + """
[[events]]
time = 0
set = { gamma = 0.4 }
[[events]]
time = 1
set = { beta = "beta/2", day = 7, S = "S/2", R = "R + S/2" }
[[events]]
time = 1
set = { beta = "beta + 1", S = "S + 0.1" }
[[events]]
time = "day"
set = { gamma = "gamma*day/4" }
""",
}


def study_of(text):
    return build_study(read_toml(text, "study.toml"))


def assert_valid(text):
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    faults = (document.getError(index) for index in range(document.getNumErrors()))
    assert [fault.getMessage() for fault in faults if fault.isError() or fault.isFatal()] == []


def assert_runs_alike(study, text, times=TIMES):
    ids = {name: key for key, name in read_annotation(SbmlFile(text, "model.xml").notes).names.items()}
    values = run(study, times)
    for name, theirs in zip(values, roadrunner_values(text, [ids.get(n, n) for n in values], times), strict=True):
        assert_close(values[name], theirs, name)


@pytest.mark.parametrize("source", STUDIES.values(), ids=STUDIES)
def test_the_export_is_valid_and_runs_alike_in_roadrunner(source):
    study = study_of(source)
    text = write_sbml(study)
    assert_valid(text)
    assert_runs_alike(study, text)


@pytest.mark.parametrize("source", STUDIES.values(), ids=STUDIES)
def test_the_export_loads_as_the_same_model(source):
    study = study_of(source)
    again = load(write_sbml(study))
    for field in ("name", "description", "compartments", "infected", "labels", "units"):
        assert getattr(again, field) == getattr(study, field)
    for field in ("start", "initial", "flows_inferred", "disease_free"):
        assert getattr(again.model, field) == getattr(study.model, field)
    assert [(f.source, f.target, f.infection) for f in again.model.flows] == [
        (f.source, f.target, f.infection) for f in study.model.flows
    ]
    assert again.clock.unit == study.clock.unit
    assert {name: again.parameters[name] for name in study.parameters} == pytest.approx(study.parameters, rel=1e-14)
    if not study.document.tables.get("events"):
        for name, rate in study.model.new_infections.items():
            assert sp.expand(again.model.new_infections[name] - rate) == 0
    ours, theirs = run(study), run(again)
    assert ours.keys() == theirs.keys()
    for name in ours:
        np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-8, atol=1e-12)


def test_dates_still_work_after_loading_the_export():
    again = load(write_sbml(study_of(STUDIES["dates"])))
    assert again.clock.date.isoformat().startswith("2020-03-01")


def test_current_values_are_written():
    study = study_of(STUDIES["flows"]).with_values({"beta": 2.5, "seed": 0.2, "R": 0.3})
    again = load(write_sbml(study))
    assert again.parameters["beta"] == 2.5
    assert again.initial_values() == {"S": 0.8, "I": 0.2, "R": 0.3}


def test_an_id_that_had_to_change_keeps_the_original_as_its_name():
    document = libsbml.readSBMLFromString(write_sbml(study_of(STUDIES["names"])))
    names = {p.getId(): p.getName() for p in document.getModel().getListOfParameters()}
    assert (names["beta_2"], names["beta"], names["time_2"], names["lambda"]) == ("β", "another", "time", "lambda")


def test_flags_that_no_longer_fit_an_edited_file_are_not_dropped_silently():
    text = write_sbml(study_of(STUDIES["flags"])).replace('stoichiometry="1"', 'stoichiometry="2"', 1)
    assert "infection flags no longer apply" in load(text).warnings[0]
