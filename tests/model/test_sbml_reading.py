"""Reading reactions, rules and formulas."""

import math as maths

import numpy as np
import pytest
import sympy as sp
from model.test_sbml_support import (
    POPULATION,
    SIR,
    TIMES,
    assert_matches_roadrunner,
    compartment,
    function,
    initially,
    libsbml,
    load,
    math,
    parameter,
    reaction,
    rule,
    run,
    sbml,
    species,
)

import epithresh as et
from epithresh.model.expressions import exact, symbol

S, I, V, beta = map(symbol, ("S", "I", "V", "beta"))  # noqa: E741
RECOVERY = reaction("recovery", "I -> R", "gamma*I")
FIXED = {"boundaryCondition": "true"}


def test_reactions_become_flows_in_the_authors_words():
    study = load(sbml(*SIR, reaction("infection", "S + I -> 2 I", "town*beta*S*I")), ["I"])
    assert study.document.tables["flows"] == [
        {"from": "S", "to": "I", "rate": "beta*S*I"},
        {"from": "I", "to": "R", "rate": "gamma*I"},
    ]
    assert study.parameters == {"beta": 1.5, "gamma": 0.5}
    assert study.warnings == ()


INFECTIONS = {
    "loss and gain apart": (reaction("loss", "S ->", "beta*S*I"), reaction("gain", "-> I", "beta*S*I")),
    "gain by copying": (reaction("loss", "S + I -> I", "beta*S*I"), reaction("gain", "I -> 2 I", "beta*S*I")),
    "through dummy species": (
        species("Source", 1, **FIXED),
        reaction("loss", "S -> Source", "beta*S*I"),
        reaction("gain", "Source -> I", "beta*S*I"),
    ),
    "fixed source": (species("S", 0.9, **FIXED), reaction("infection", "S -> I", "beta*S*I")),
    "constant source": (species("S", 0.9, constant="true", **FIXED), reaction("infection", "S -> I", "beta*S*I")),
    "source fixed by a rule": (species("S", **FIXED), rule("S", "0.9"), reaction("infection", "S -> I", "beta*S*I")),
    "fixed source beside equations": (
        species("S", 0.9, **FIXED),
        reaction("infection", "S -> I", "beta*S*I"),
        reaction("pairs", "2 R -> S + I", "0*R"),
    ),
    "net rate of two directions": (reaction("infection", "S -> I", "beta*S*I - 0.1*I"),),
    "net rate with a common factor": (reaction("infection", "S -> I", "(beta*S - 0.1)*I"),),
    "written backwards": (reaction("infection", "I -> S", "-beta*S*I"),),
    "a counter as second product": (species("cases", 0), reaction("infection", "S -> I + cases", "beta*S*I")),
}


@pytest.mark.parametrize("parts", INFECTIONS.values(), ids=INFECTIONS)
def test_new_infections_are_found_however_they_are_written(parts):
    text = sbml(*POPULATION, RECOVERY, *parts)
    study = load(text, ["I"])
    assert study.model.new_infections == {"I": beta * S * I}
    assert_matches_roadrunner(text, study)


def test_susceptibles_given_by_a_rule_still_get_infected():
    text = sbml(*SIR, species("S", **FIXED), rule("S", "1 - I - R"))
    study = load(text, ["I"])
    assert sp.expand(study.model.new_infections["I"] - beta * (1 - I - symbol("R")) * I) == 0
    assert_matches_roadrunner(text, study)


@pytest.mark.parametrize(
    ("parts", "r0"),
    [
        (INFECTIONS["loss and gain apart"], 3),
        (INFECTIONS["fixed source"], 2.7),
        ((*SIR, species("S", **FIXED), rule("S", "1 - I - R")), 3),
    ],
    ids=["split", "held at 0.9", "the rest of the population"],
)
def test_r0_counts_the_susceptibles_as_the_file_defines_them(parts, r0):
    assert et.analyze(load(sbml(*POPULATION, RECOVERY, *parts), ["I"])).r0.value == pytest.approx(r0)


def test_a_progression_written_as_two_reactions_is_not_an_infection():
    parts = reaction("infection", "S -> E", "beta*S*I"), reaction("a", "E ->", "2*E"), reaction("b", "-> I", "2*E")
    study = load(sbml(*SIR, species("E", 0), *parts), ["E", "I"])
    assert study.model.new_infections == {"E": beta * S * I, "I": 0}
    assert ("E", "I") in [(flow.source, flow.target) for flow in study.model.flows]


def test_fixed_cells_that_absorb_a_virus_are_the_source_of_infection():
    parts = reaction("infection", "S + V -> I", "beta*S*V"), reaction("release", "I -> I + 10 V", "I")
    text = sbml(*SIR, species("S", 0.9, **FIXED), species("V", 0.01), *parts)
    study = load(text, ["I", "V"])
    assert study.model.new_infections == {"I": beta * S * V, "V": 0}
    assert_matches_roadrunner(text, study)


def test_rate_rules_become_equations():
    rules = rule("S", "-beta*S*I", "rate"), rule("I", "beta*S*I - gamma*I", "rate"), rule("R", "gamma*I", "rate")
    text = sbml(*POPULATION, parameter("I", 0.1), *rules)
    study = load(text, ["I"])
    assert study.model.flows_inferred
    assert study.model.new_infections == {"I": beta * S * I}
    assert_matches_roadrunner(text, study)


def test_a_counter_leaves_the_reactions_as_flows():
    study = load(sbml(*SIR, parameter("cases", 0), rule("cases", "beta*S*I", "rate")))
    values = run(study)
    assert not study.model.flows_inferred
    np.testing.assert_allclose(values["cases"], 0.9 - values["S"], atol=1e-9)


AMOUNT = {"hasOnlySubstanceUnits": "true"}
WITH_ID = reaction("recovery", "I -> 2 R", "gamma*I").replace('species="R"', 'id="n" species="R"')
MODELS = {
    "size": (compartment("town", 2.5),),
    "initial amount": (compartment("town", 2.5), species("S", initialAmount=2)),
    "amounts": (compartment("town", 2.5), species("S", 0.9, **AMOUNT), species("I", initialAmount=0.1, **AMOUNT)),
    "two sizes": (compartment("ward", 0.2), species("R", 0.3, compartment="ward")),
    "assigned size": (initially("town", "4*gamma"), species("S", initialAmount=2), initially("I", "0.2*S")),
    "stoichiometry": (reaction("recovery", "2 I -> 0.5 R", "gamma*I"),),
    "stoichiometry by id": (WITH_ID, parameter("twice"), rule("twice", "2*n*I")),
    "assigned stoichiometry": (WITH_ID, initially("n", "beta + 1")),
    "conversion factor": (parameter("c", 3, constant="true"), species("R", 0, conversionFactor="c")),
    "fixed sink": (species("R", 0.2, **FIXED), reaction("waning", "R -> S", "0.1*R")),
    "species as a total": (species("N", **FIXED), rule("N", "S + I"), reaction("infection", "S -> I", "beta*S*I/N")),
    "rate of a reaction": (parameter("incidence"), rule("incidence", "100*infection")),
    "seasons": (rule("beta", "1.5*(1 + 0.3*cos(2*pi*time/4))"),),
    "piecewise": (rule("beta", "piecewise(2, time < 1, 0.2, time < 3 && gamma > 0, 1)"),),
    "functions": (
        function("mass", "lambda(k, S, k*S)"),
        function("contact", "lambda(I, S, k, mass(k*S, I + 0.1))"),
        reaction("infection", "S -> I", "contact(S, I, beta)"),
    ),
    "total at the start": (parameter("N"), initially("N", "S + 2*I"), reaction("infection", "S -> I", "beta*S*I/N")),
    "rule at the start": (
        parameter("burden"),
        rule("burden", "3*I + time + 1"),
        initially("gamma", "burden/2"),
        initially("R", "burden"),
    ),
}


@pytest.mark.parametrize("parts", MODELS.values(), ids=MODELS)
def test_trajectories_match_roadrunner(parts):
    assert_matches_roadrunner(sbml(*SIR, *parts))


def test_the_models_conversion_factor_applies_to_species_without_their_own():
    parts = parameter("c", 3, constant="true"), parameter("d", 2, constant="true")
    assert_matches_roadrunner(sbml(*SIR, *parts, species("R", 0, conversionFactor="d"), model='conversionFactor="c"'))


@pytest.mark.parametrize("growth", [rule("town", "0.3", "rate"), rule("town", "2 + time/2")])
def test_species_in_a_growing_compartment_are_kept_as_amounts(growth):
    parts = compartment("town", 2, constant="false"), species("F", 3, **FIXED), reaction("feed", "-> S", "0.1*F")
    text = sbml(*SIR, *parts, growth)
    study = load(text)
    assert "amounts, not concentrations: F, I, R, S" in study.warnings[-1]
    assert_matches_roadrunner(text, study, amounts=("S", "I", "R"))


def test_local_parameters_shadow_global_ones_and_get_names_of_their_own():
    parts = (
        reaction("infection", "S -> I", "beta*k*S*I", beta=3, k=1),
        reaction("recovery", "I -> R", "k*m*I", k=2, m=0.1),
    )
    text = sbml(*SIR, *parts, parameter("k_recovery", 7))
    study = load(text)
    assert study.parameters == {
        **{"beta": 1.5, "gamma": 0.5, "k_recovery": 7},
        **{"beta_infection": 3, "k_infection": 1, "k_recovery_": 2, "m": 0.1},
    }
    assert_matches_roadrunner(text, study)


def test_an_id_named_t_is_not_time():
    study = load(sbml(*SIR, parameter("t", 2), parameter("t_", 5), parameter("y"), rule("y", "t*time + t_")))
    np.testing.assert_allclose(run(study)["y"], 2 * TIMES + 5)
    assert "renamed t__" in study.warnings[0]


def test_a_total_computed_at_the_start_follows_the_initial_value(tmp_path):
    path = tmp_path / "model.xml"
    path.write_text(sbml(*SIR, parameter("N"), initially("N", "S + I"), parameter("y"), rule("y", "N + 0*time")))
    study = et.load(path, values={"S_initial": 5})
    assert study.initial_values()["S"] == 5
    np.testing.assert_allclose(run(study)["y"], 5.1)
    assert "set S_initial" in study.warnings[0]


X = 0.4
FORMULAS = {
    **{f"{name}(x)": getattr(maths, name)(X) for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sqrt")},
    "sec(x) + 10*csc(x) + 100*cot(x)": 1 / maths.cos(X) + 10 / maths.sin(X) + 100 / maths.tan(X),
    "sech(x) + 10*csch(x) + 100*coth(x)": 1 / maths.cosh(X) + 10 / maths.sinh(X) + 100 / maths.tanh(X),
    "arcsinh(-x) + 10*arccosh(1 + x) + 100*arctanh(x)": maths.asinh(-X) + 10 * maths.acosh(1.4) + 100 * maths.atanh(X),
    "arccsch(-x) + 10*arcsech(x) + 100*arccoth(1/x)": maths.asinh(-2.5) + 10 * maths.acosh(2.5) + 100 * maths.atanh(X),
    "ln(x) + 10*log10(x) + 100*log(2, x)": maths.log(X) + 10 * maths.log10(X) + 100 * maths.log2(X),
    "1/tan(x) + 1/log10(x)": 1 / maths.tan(X) + 1 / maths.log10(X),
    "root(3, x)": X ** (1 / 3),
    "1 - (x - 2) - -x": 3,
    "1/(2/x)/(x*4)": 0.125,
    "(-x)^2 - x^2 + 2^-x + (x^2)^3 + x^(2^3)": 2**-X + X**6 + X**8,
    "abs(-x) + min(x, 1, 2) + max(x, 3)": 3.8,
    "exponentiale*pi*avogadro": maths.e * maths.pi * 6.02214179e23,
    "(x > 0) + 2*(x >= 1) + 4*(x == 0.4) + 8*(x != 0.4) + 16*(0 < x < 0.3)": 5,
    "xor(x > 0, x > 0.1, x > 0.2) + 2*xor(x > 0, true) + 4*implies(x > 1, false) + 8*!(x > 0 || x > 1)": 5,
    "piecewise(1, x - 0.4, 2, x, 3)": 2,
    '<apply><plus/><cn type="rational">1<sep/>8</cn><cn type="e-notation">-2.5<sep/>-3</cn></apply>': 0.1225,
    "<apply><plus/><apply><times/></apply><apply><plus/></apply><apply><plus/><ci>x</ci></apply></apply>": 1.4,
    "piecewise(" + "".join(f"{k}, x < {k / 250}, " for k in range(150)) + "0)": 101,
}


@pytest.mark.parametrize(("formula", "expected"), FORMULAS.items(), ids=[text[:30] for text in FORMULAS])
def test_formulas_keep_their_value(formula, expected):
    study = load(sbml(*SIR, parameter("x", X), parameter("y"), rule("y", formula)))
    value = study.model.quantity("y").subs({symbol(name): exact(value) for name, value in study.parameters.items()})
    assert float(value) == pytest.approx(expected, rel=1e-12)


def test_a_sum_nested_in_pairs_is_not_too_deep():
    nested = "<apply><plus/>" * 150 + "<ci>gamma</ci>" + "<ci>gamma</ci></apply>" * 150
    assert load(sbml(*SIR, rule("beta", nested))).model.quantity("beta") == 151 * symbol("gamma")


@pytest.mark.parametrize(("level", "version"), [(2, 1), (2, 4), (3, 1)])
def test_other_levels_read_alike(level, version):
    text = sbml(*SIR, compartment("town", 2, spatialDimensions=3), reaction("recovery", "I -> 2 R", "k*I", k=0.3))
    document = libsbml.readSBMLFromString(text)
    assert document.setLevelAndVersion(level, version, False)
    assert load(libsbml.writeSBMLToString(document)).model.rates == load(text).model.rates


def test_stoichiometry_math_of_level_2():
    document = libsbml.readSBMLFromString(sbml(*SIR, compartment("town", 1, spatialDimensions=3)))
    document.setLevelAndVersion(2, 4, False)
    product = document.getModel().getReaction("recovery").getProduct(0)
    product.createStoichiometryMath().setMath(libsbml.parseL3Formula("beta"))
    assert load(libsbml.writeSBMLToString(document)).model.rates[2] == beta * symbol("gamma") * I


@pytest.mark.parametrize(("seconds", "unit"), [(86400, "day"), (604800, "week"), (31536000, "year"), (3600, None)])
def test_names_and_the_time_unit_are_kept(seconds, unit):
    definition = (
        '<unitDefinition id="u"><listOfUnits>'
        f'<unit kind="second" exponent="1" scale="2" multiplier="{seconds / 100}"/></listOfUnits></unitDefinition>'
    )
    study = load(sbml(*SIR, definition, species("S", 1, name="Anfällige"), model='name="Grippe" timeUnits="u"'))
    assert (study.name, study.labels, study.clock.unit) == ("Grippe", {"S": "Anfällige"}, unit)


@pytest.mark.parametrize(
    ("part", "warning"),
    [
        (f"<constraint>{math('S > 0')}</constraint>", "constraint is not checked"),
        (parameter("unused"), "Left out unused"),
        (compartment("town", None), "town has no size, so 1 is used"),
        (rule("beta", "piecewise(1, time < 2, 3, time >= 2)"), "has no otherwise"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(part, warning):
    (said,) = load(sbml(*SIR, part)).warnings
    assert warning in said


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_files_saved_on_windows_read_alike(tmp_path, encoding):
    text = sbml(*SIR, species("S", 0.9, name="β-Gruppe"))
    path = tmp_path / "model.xml"
    path.write_bytes(("\n" + text.replace("UTF-8", "UTF-16")).replace("\n", "\r\n").encode(encoding))
    study = et.load(path, infected=["I"])
    assert (study.model.rates, study.labels) == (load(text).model.rates, {"S": "β-Gruppe"})
    assert "initialConcentration" in study.document.place("compartments", "S").text


def test_a_package_that_is_declared_and_never_used_does_no_harm():
    root = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
    assert load(sbml(*SIR, root=root)).compartments == ("S", "I", "R")
