import numpy as np
import pytest
from pytest import approx
from support import ENGINES, ode, open_sir

import epithresh as et
from epithresh.engine.integration import Solver
from epithresh.inference.derived import derived_quantities


def decay(**more):
    return ode("I", {"I": "I0"}, {"k": 0.3, "I0": 50}, {"I": "-k*I"}, observables={"deaths": "k*I"}, **more)


def linearised(study, text, p, engine="auto"):
    (quantity,) = derived_quantities(study, [text], Solver(engine))
    values, gradient = quantity.with_gradient(p, list(range(p.shape[1])), np.ones(p.shape))
    assert quantity.values(p) == approx(values, nan_ok=True)
    return values, gradient


def by_complex_step(formula, p):
    return np.column_stack([formula(*(p + 1e-30j * step).T).imag * 1e30 for step in np.eye(p.shape[1])])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("log(2)/k", lambda k, i: np.log(2) / k),
        ("at(I, 4)/at(I, 0) - 1", lambda k, i: np.exp(-4 * k) - 1),
        ("at(t*I/at(deaths, 1), 3)", lambda k, i: 3 * np.exp(-2 * k) / k),
        ("total(deaths, 1, 3) + at(I, 3)", lambda k, i: i * np.exp(-k)),
    ],
)
def test_readings_and_their_derivatives(text, formula, engine):
    p = np.array([[0.3, 50], [1.1, 2]])
    values, gradient = linearised(decay(), text, p, engine)
    assert values == approx(formula(*p.T), rel=1e-8)
    assert gradient == approx(by_complex_step(formula, p), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("1 - 1/R0", lambda b, g, m, L: 1 - m * (g + m) / (b * L)),
        ("critical(g)", lambda b, g, m, L: b * L / m - m),
        ("b/critical(b)", lambda b, g, m, L: b * L / m / (g + m)),
        ("at(R0*S, 0)", lambda b, g, m, L: 990 * b * L / m / (g + m)),
    ],
)
def test_thresholds_and_their_derivatives(text, formula):
    p = np.array([[0.001, 0.2, 0.01, 10], [1e-4, 3, 0.02, 15]])
    values, gradient = linearised(open_sir(), text, p)
    assert values == approx(formula(*p.T), rel=1e-9)
    assert gradient == approx(by_complex_step(formula, p), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("text", ["critical(g)", "max(critical(g), 0)", "log(R0 - 1)"])
def test_a_quantity_without_a_value_is_nan(text):
    values, _ = linearised(open_sir(), text, np.array([[0.001, 0.2, 0.01, 10], [1e-6, 0.2, 0.01, 10]]))
    assert np.isfinite(values[0]) and np.isnan(values[1])


def test_r0_as_of_a_time():
    study = open_sir("if(t < 5, b, b/4)*S*I")
    assert linearised(study, "at(R0, 9)/R0", study.vector[None])[0] == approx([0.25])


def test_the_ways_to_name_a_quantity():
    table = {"half_life": "log(2)/k", "Left in March": "at(I, 2020-03-01)"}
    study = decay(quantities=table, definitions={"stay": "1/k"}, start="2020-02-27", time_unit="day")
    found = derived_quantities(study, ["half_life", "stay", "twice = 2*half_life", " k*I0 ", "R0"], Solver())
    assert {q.name: q.values(study.vector[None])[0] for q in found} == approx(
        {"half_life": np.log(2) / 0.3, "Left in March": 50 * np.exp(-0.9), "stay": 1 / 0.3}
        | {"twice": np.log(4) / 0.3, "k*I0": 15}
    )


def test_a_parameter_named_r0_is_the_users_own():
    study = open_sir(more_parameters={"R0": 7})
    own, computed = derived_quantities(study, ["2*R0", "2*R0()"], Solver())
    assert own.values(study.vector[None]) == approx([14]) and "R0()" in own.warnings[0]
    assert computed.values(study.vector[None]) == approx([2 / 0.21]) and not computed.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("deaths", r"at\(deaths, 10\)"),
        ("at(I)", r"at\(prevalence, 2030\)"),
        ("at(I, 3,)", "wrong arguments"),
        ("at(I, 3", "not closed"),
        ("at(I, -1)", "before the start"),
        ("at(I, k)", "cannot be used"),
        ("at(I, 2020-01-01)", "starts on a date"),
        ("total(I, 3, 3)", "reversed or empty"),
        ("total(R0, 1, 3)", "cannot hold"),
        ("critical(kk)", "unknown parameter"),
        ("2 at(I, 1)", "operator is missing"),
        ("at(deatsh, 1)", 'Did you mean "deaths"'),
        ("q + 1", "defined by itself"),
        ("at(" * 30 + "I" + ", 1)" * 30, "nested"),
        ("", "ends too early"),
    ],
)
def test_a_mistake_is_reported_with_its_line(text, message):
    with pytest.raises(et.InputError, match=message) as caught:
        decay(quantities={"q": text})
    assert caught.value.place.line


@pytest.mark.parametrize(("text", "message"), [("deaths=k", "in use"), ("half", 'unknown name "half"'), (3, "text")])
def test_a_mistake_in_an_option(text, message):
    with pytest.raises(et.InputError, match=message):
        derived_quantities(decay(), [text], Solver())
