"""The hepatitis B paper's theory, as numbers and as formulas."""

import pytest
from pytest import approx
from support import value_of

import epithresh as et
from epithresh.model.printing import to_text


def test_numbers(hbv, india):
    low, high = et.analyze(hbv), et.analyze(hbv.with_values({"beta": 5}))
    assert (low.r0.value, high.r0.value) == approx((0.2137444665, 1.1249708763), abs=5e-11)
    assert list(low.disease_free.state.values()) == approx([0.013342, 0, 1.740281], abs=5e-7)
    assert (low.disease_free.stable, high.disease_free.stable, low.endemic) == (True, False, ())
    (endemic,) = high.endemic
    assert list(endemic.state.values()) == approx([0.011860, 0.022667, 1.711212], abs=5e-7)
    assert endemic.stable and high.endemic_complete and low.endemic_complete
    threshold = low.threshold
    assert (threshold.parameter, threshold.direction) == ("beta", "forward")
    assert (threshold.value, threshold.a, threshold.b) == approx((4.4445595041, -0.2906190083, 0.0133421546), abs=5e-11)
    assert low.critical["nu1"] == approx(0.95 * 0.0121 / 0.0593 - 0.0069, rel=1e-12)
    assert low.critical["sigma"] is None
    assert et.analyze(india, budget=0).r0.value == approx(1.1744281941, abs=5e-11)


@pytest.fixture(scope="module")
def analysis():
    return et.analyze("hbv-india")


def test_formulas_are_as_short_as_the_papers(analysis):
    formulas = analysis.formulas
    found = [formulas.r0, formulas.endemic.state["S"], formulas.endemic.state["I"], formulas.critical["nu1"]]
    found += [
        formulas.normal_form.critical,
        formulas.normal_form.a,
        formulas.normal_form.b,
        *formulas.at_endemic.factors[0],
    ]
    wanted = [
        "beta*lambda/(A*Q)",
        "Q/beta",
        "A*(R0 - 1)/beta",
        "beta*lambda/Q - mu",
        "A*Q/lambda",
        "-Q^2/lambda",
        "lambda/A",
    ]
    assert [to_text(formula.compact) for formula in found] == [*wanted, "A*R0", "A*Q*(R0 - 1)"]
    assert analysis.r0.formula == "beta*lambda/((mu + nu1)*(mu + nu2 + sigma))"


def test_routh_hurwitz_conditions_are_the_papers_and_are_proved(analysis):
    values = dict(analysis.study.parameters)
    mu, r0 = values["mu"], analysis.r0.value
    a, q = values["nu1"] + mu, values["sigma"] + values["nu2"] + mu
    wanted = [a * r0 + mu, a * (q * (r0 - 1) + mu * r0), mu * a * q * (r0 - 1)]
    assert analysis.endemic[0].characteristic == approx([1, *wanted])
    wanted.append(q * a**2 * r0 * (r0 - 1) + mu * a * r0 * (a * r0 + mu))
    conditions = analysis.formulas.at_endemic.conditions
    assert [value_of(condition.formula, values) for condition in conditions] == approx(wanted)
    compact = [value_of(to_text(c.formula.compact), values | {"A": a, "Q": q, "R0": r0}) for c in conditions]
    assert compact == approx(wanted)
    assert all(condition.proved for condition in (*conditions, *analysis.formulas.at_disease_free.conditions))
    assert analysis.formulas.endemic.exists_above_one
    assert analysis.formulas.normal_form.always == "forward"


def test_positivity_and_the_feasible_region(analysis):
    assert [boundary.evidence for boundary in analysis.invariance.boundaries.values()] == ["proved"] * 3
    (population,) = analysis.invariance.populations
    assert (population.bound, population.evidence) == ("lambda/mu", "proved")
