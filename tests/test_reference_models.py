"""The 20 reference models against answers computed independently, in each equivalent way of writing them."""

import pytest
from pytest import approx
from support import MODELS, as_equations, reference, rescaled, shuffled, study_of, value_of

import epithresh as et

# Equations do not say whether infected births are new infections, and these two count them as such.
BIRTHS_AS_NEW = {
    "hbv-vertical-as-new": {"C": "mu*omega*nu*C"},
    "seir-vertical": {"E": "lambda*S*I + p*b*E + q*b*I"},
}


def close(expected):
    return approx(expected, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("form", ["flows", "equations", "shuffled", "rescaled"])
@pytest.mark.parametrize("name", MODELS)
def test_matches_the_independent_answers(name, form):
    tables, expected = reference(name)
    new, factor = {key: key for key in (*tables["compartments"], *tables["parameters"])}, 1
    if form == "equations":
        tables = as_equations(tables) | {"new_infections": BIRTHS_AS_NEW.get(name, {})}
    elif form == "shuffled":
        tables, new = shuffled(tables)
    elif form == "rescaled":
        tables, factor = rescaled(tables, 10**6), 10**6
    study = study_of(tables)

    def state(values):
        return close({new[key]: factor * value for key, value in values.items()})

    analysis = et.analyze(study, budget=0)
    assert analysis.r0.value == close(expected["r0"])
    assert analysis.r0.elasticities == close({new[key]: value for key, value in expected["elasticities"].items()})
    assert analysis.disease_free.state == state(expected["disease_free"])
    assert analysis.disease_free.stable is expected["disease_free_stable"]
    assert len(analysis.endemic) == len(expected["endemic"])
    for wanted in expected["endemic"]:
        assert [found.stable for found in analysis.endemic if found.state == state(wanted["state"])] == [
            wanted["stable"]
        ]

    wanted = expected["bifurcation"]
    result = et.bifurcate(study, vary={new[wanted["parameter"]]: wanted["range"]}, budget=0)
    if wanted["critical_value"] is None:
        assert result.threshold is None
    else:
        assert result.threshold.value == close(wanted["critical_value"])
        assert result.threshold.direction == wanted["direction"]
    if wanted["direction"]:
        assert (result.threshold.a * factor, result.threshold.b) == approx((wanted["a"], wanted["b"]), rel=1e-6)
    for kind in ("folds", "hopf", "branch_points"):
        assert [point.value for point in getattr(result, kind)] == close(wanted[kind])
    assert [point.frequency for point in result.hopf] == close(wanted["hopf_frequencies"])
    assert all(branch.finished for branch in result.branches)


@pytest.mark.parametrize("name", MODELS)
def test_formula_for_r0_holds_at_other_values(name):
    tables, expected = reference(name)
    study = study_of(tables)
    formula = et.analyze(study).r0.formula
    if expected["r0_formula"] is None:
        assert formula is None
        return
    other = {key: value * (0.9 - 0.01 * i) for i, (key, value) in enumerate(study.parameters.items())}
    assert value_of(formula, other) == approx(value_of(expected["r0_formula"], other), rel=1e-9)


@pytest.mark.parametrize("name", BIRTHS_AS_NEW)
def test_infected_births_in_equations_are_pointed_out(name):
    tables, expected = reference(name)
    analysis = et.analyze(study_of(as_equations(tables)), budget=0)
    assert any("infected births" in warning for warning in analysis.warnings)
    assert analysis.r0.value != close(expected["r0"])
    wanted = expected["bifurcation"]
    assert analysis.critical[wanted["parameter"]] == close(wanted["critical_value"])
