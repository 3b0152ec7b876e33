"""Small invented SBML models for the other SBML tests, and libRoadRunner as an independent simulator."""

import re
from pathlib import Path

import numpy as np
import pytest

import epithresh as et
from epithresh.model.loading import build_study
from epithresh.model.sbml import read_sbml

libsbml = pytest.importorskip("libsbml")

SHARED = Path(__file__).resolve().parents[3] / "shared"
# Off the round numbers at which the events fire, where simulators differ on which side they report.
TIMES = np.array([0.0, 0.7, 1.9, 3.3, 5.1, 8.3])


def math(formula):
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    tree = libsbml.parseL3Formula(formula)
    assert tree is not None, libsbml.getLastParseL3Error()
    return re.sub(r"<\?xml.*?\?>|\n\s*", "", libsbml.writeMathMLToString(tree))


def _attributes(defaults, given):
    return " ".join(f'{key}="{value}"' for key, value in (defaults | given).items() if value is not None)


def compartment(name, size, **given):
    return f"<compartment {_attributes({'id': name, 'size': size, 'constant': 'true'}, given)}/>"


def species(name, concentration=None, /, **given):
    defaults = {"id": name, "compartment": "town", "initialConcentration": concentration}
    defaults |= dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), "false")
    return f"<species {_attributes(defaults, given)}/>"


def parameter(name, value=None, **given):
    return f"<parameter {_attributes({'id': name, 'value': value, 'constant': 'false'}, given)}/>"


def function(name, formula):
    return f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


def rule(name, formula, kind="assignment"):
    return f'<{kind}Rule variable="{name}">{math(formula)}</{kind}Rule>'


def initially(name, formula):
    return f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def reaction(name, scheme, law, **local):
    """``scheme`` reads like "S + I -> 2 I". Every other species in the law becomes a modifier."""
    lists = ""
    for tag, side in zip(("listOfReactants", "listOfProducts"), scheme.split("->"), strict=True):
        references = "".join(
            f'<speciesReference species="{who}" stoichiometry="{count or 1}" constant="true"/>'
            for count, who in re.findall(r"([\d.]*) ?([A-Za-z]\w*)", side)
        )
        lists += f"<{tag}>{references}</{tag}>" if references else ""
    values = "".join(f'<localParameter id="{key}" value="{value}"/>' for key, value in local.items())
    values = f"<listOfLocalParameters>{values}</listOfLocalParameters>" if values else ""
    return f'<reaction id="{name}" reversible="false">{lists}<kineticLaw>{math(law)}{values}</kineticLaw></reaction>'


def event(trigger, *, delay=None, priority=None, initial="true", persistent="true", early="true", **changes):
    parts = f'<trigger initialValue="{initial}" persistent="{persistent}">{math(trigger)}</trigger>'
    parts += f"<delay>{math(delay)}</delay>" if delay else ""
    parts += f"<priority>{math(priority)}</priority>" if priority else ""
    sets = "".join(f'<eventAssignment variable="{k}">{math(v)}</eventAssignment>' for k, v in changes.items())
    return (
        f'<event useValuesFromTriggerTime="{early}">{parts}'
        f"<listOfEventAssignments>{sets}</listOfEventAssignments></event>"
    )


_LISTS = {
    "FunctionDefinitions": "functionDefinition",
    "UnitDefinitions": "unitDefinition",
    "Compartments": "compartment",
    "Species": "species",
    "Parameters": "parameter",
    "InitialAssignments": "initialAssignment",
    "Rules": r"\w+Rule",
    "Constraints": "constraint",
    "Reactions": "reaction",
    "Events": "event",
}


def sbml(*parts, model="", root=""):
    """A level 3 version 2 file with one part on each line. A later part replaces an earlier one with the same id."""
    unique = {}
    for index, part in enumerate((compartment("town", 1), *parts)):
        named = re.match(r'<\w+ id="(\w+)"', part)
        unique[named[1] if named else index] = part
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" {root}>',
        f'<model id="invented" {model}>',
    ]
    for heading, tag in _LISTS.items():
        members = [part for part in unique.values() if re.match(rf"<{tag}\b", part)]
        lines += [f"<listOf{heading}>", *members, f"</listOf{heading}>"] if members else []
    return "\n".join([*lines, "</model>", "</sbml>"])


POPULATION = (species("S", 0.9), species("I", 0.1), species("R", 0), parameter("beta", 1.5), parameter("gamma", 0.5))
SIR = (*POPULATION, reaction("infection", "S -> I", "beta*S*I"), reaction("recovery", "I -> R", "gamma*I"))


def load(text, infected=None):
    document = read_sbml(text, "model.xml")
    if infected:
        document.tables["infected"] = infected
    return build_study(document)


def run(study, times=TIMES):
    return et.simulate(study, times=study.model.start + times, engine="scipy").values


def roadrunner_values(text, selections, times=TIMES):
    roadrunner = pytest.importorskip("roadrunner")
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance = 1e-12
    runner.integrator.absolute_tolerance = 1e-18
    runner.integrator.maximum_num_steps = 1_000_000
    return np.array(runner.simulate(times=list(times), selections=selections)).T


def assert_close(ours, theirs, name=""):
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9 * np.abs(theirs).max() + 1e-15, err_msg=name)


def assert_matches_roadrunner(text, study=None, times=TIMES, amounts=()):
    """Compare every compartment and observable, each as the concentration or amount that its id stands for."""
    values = run(study or load(text), times)
    document = libsbml.readSBMLFromString(text)
    listed = document.getModel().getListOfSpecies()
    concentrations = {s.getId() for s in listed if not s.getHasOnlySubstanceUnits()} - set(amounts)
    selections = [f"[{name}]" if name in concentrations else name for name in values]
    for name, theirs in zip(values, roadrunner_values(text, selections, times), strict=True):
        assert_close(values[name], theirs, name)


def test_the_invented_model_is_valid_sbml():
    document = libsbml.readSBMLFromString(sbml(*SIR))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
