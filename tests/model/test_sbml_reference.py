"""Published SBML files and the reference models, which lie outside the repository. Skipped where they are absent."""

import json

import numpy as np
import pytest
from model.test_sbml_support import SHARED, assert_matches_roadrunner, load
from model.test_sbml_writing import assert_runs_alike, assert_valid, study_of

import epithresh as et
from epithresh.model.sbml import write_sbml
from epithresh.model.toml_export import write_toml

if not (SHARED / "sbml" / "expected.json").exists():
    pytest.skip("the reference files are not here", allow_module_level=True)

EXPECTED = json.loads((SHARED / "sbml" / "expected.json").read_text("utf-8"))
PUBLISHED = [SHARED / "sbml" / name for name in EXPECTED]
ALL = PUBLISHED + sorted((SHARED / "models").glob("*.toml"))


def opened(path, **values):
    return et.load(path, infected=EXPECTED.get(path.name, {}).get("infected"), values=values)


def times_for(study):
    """Past the last event of any file in days, and through a few outbreaks in years."""
    return np.linspace(0, 4.1 if study.clock.unit == "year" else 100.3, 12)


def stem(path):
    return path.stem


@pytest.mark.parametrize("path", PUBLISHED, ids=stem)
def test_published_files_match_roadrunner(path):
    study = opened(path)
    assert_matches_roadrunner(path.read_text("utf-8"), study, times_for(study))


@pytest.mark.parametrize("path", PUBLISHED, ids=stem)
def test_published_files_give_their_r0(path):
    assert et.analyze(opened(path)).r0.value == pytest.approx(EXPECTED[path.name]["r0"], rel=1e-5)


@pytest.mark.parametrize("path", ALL, ids=stem)
def test_sbml_exports_run_alike_and_load_back(path):
    study = opened(path)
    text = write_sbml(study)
    assert_valid(text)
    again = load(text)
    assert (again.compartments, again.infected) == (study.compartments, study.infected)
    assert [flow.infection for flow in again.model.flows] == [flow.infection for flow in study.model.flows]
    assert again.parameters == pytest.approx(study.parameters, rel=1e-14)
    assert_runs_alike(study, text, times_for(study))
    assert_matches_roadrunner(text, again, times_for(study))


@pytest.mark.parametrize("path", ALL, ids=stem)
def test_toml_exports_load_back(path):
    study = opened(path)
    again = study_of(write_toml(study))
    assert (again.parameters, again.labels, again.clock) == (study.parameters, study.labels, study.clock)
    for field in ("compartments", "infected", "initial", "rates", "new_infections", "observables", "events"):
        assert getattr(again.model, field) == getattr(study.model, field)
