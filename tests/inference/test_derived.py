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


TIMES = np.arange(1.0, 7)
LINE = np.array([2.1, 1.8, 2.2, 1.9, 2.3, 2.0])


@pytest.fixture(scope="module")
def line():
    """X = a + v t with normal noise, whose compatible set is an exact ellipse around v = 0.014."""
    data = [{"observable": "X", "time": TIMES.tolist(), "value": LINE.tolist(), "sd": 0.2}]
    estimate = {"a": {"min": 0.5, "max": 5}, "v": {"min": -0.3, "max": 0.5}}
    study = ode("X", {"X": "a"}, {"a": 2, "v": 0.1, "c": 3}, {"X": "v"}, fit={"estimate": estimate, "data": data})
    design = np.column_stack([np.ones(6), TIMES])
    angles = np.linspace(0, 2 * np.pi, 400_001)
    root = 1.959963985 * 0.2 * np.linalg.cholesky(np.linalg.inv(design.T @ design))
    edge = np.linalg.lstsq(design, LINE)[0][:, None] + root @ [np.cos(angles), np.sin(angles)]
    return study, et.fit(study, starts=3), edge


def test_intervals_against_the_edge_of_the_ellipse(line):
    study, fitted, (a, v) = line
    expected = {
        "at(X, 12)": a + 12 * v,
        "total(X, 2, 4)": 2 * a + 6 * v,
        "v/a": v / a,
        "-a^2": -(a**2),
        "1e-12*v": 1e-12 * v,
        "1e5 + v": 1e5 + v,
        "exp(200*v)": np.exp(200 * v),
    }
    result = et.profile(study, fit=fitted, quantities=list(expected))
    for name, values in expected.items():
        ends = result.intervals[name].lower, result.intervals[name].upper
        assert [end.status for end in ends] == ["crossed", "crossed"]
        shift = 1e5 * (name == "1e5 + v")
        assert [end.value - shift for end in ends] == approx([values.min() - shift, values.max() - shift], 1e-4, 0)
        assert [end.parameters["a"] for end in ends] == approx(a[[values.argmin(), values.argmax()]], rel=1e-3)
    assert not any("gap" in warning for warning in result.warnings)


def test_intervals_of_quantities_without_a_value_everywhere(line):
    study, fitted, (a, v) = line
    result = et.profile(study, fit=fitted, quantities=["sqrt(-v)", "sqrt(v) + a", "log(v - 9)", "1/v", "c"])
    lower, upper = result.intervals["sqrt(-v)"].lower, result.intervals["sqrt(-v)"].upper
    assert lower.value < 1e-4 and lower.status != "crossed" and np.isnan(result.best["sqrt(-v)"])
    assert (upper.value, upper.status) == (approx(np.sqrt(-v.min()), rel=1e-5), "crossed")
    # This end lies where the quantity ceases to exist. It may be missed, but must not be claimed wrongly.
    lower, least = result.intervals["sqrt(v) + a"].lower, (np.sqrt(v[v > 0]) + a[v > 0]).min()
    assert lower.status == "unfinished" or lower.value == approx(least, rel=1e-3)
    assert "log(v - 9)" not in result.intervals and "no value" in str(result)
    assert sum("no value for some" in warning for warning in result.warnings) == 2
    assert result.intervals["1/v"].lower.value < -1e9 and result.intervals["1/v"].upper.value > 1e9
    assert [result.intervals["c"].lower.value, result.intervals["c"].upper.value] == approx([3, 3])


def test_india_quantities_agree_with_the_interval_of_r0(india):
    result = et.profile(india, starts=10, quantities=["herd = 1 - 1/R0", "ratio = beta/critical(beta)"])
    for name, ends in {"herd": [1 - 1 / 0.260370, 1 - 1 / 1.483737], "ratio": [0.260370, 1.483737]}.items():
        assert [result.intervals[name].lower.value, result.intervals[name].upper.value] == approx(ends, rel=1e-5)
    assert "outnumber the data points (3)" in str(result)
