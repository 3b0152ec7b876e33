"""Steps, ramps and series, against closed forms: with I' = r(t) I, log I is the integral of r."""

import datetime

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ENGINES, ode

import epithresh as et
from epithresh.engine import taylor
from epithresh.engine.integration import Solver, integrate


def growth(rate, parameters=None, **more):
    named = {"r": rate} | (parameters or {})
    return ode("I", {"I": 1, "S": 1}, named, {"I": "r*I", "S": "0"}, **more)


def log_cases(study, times, engine, **parameters):
    run = et.simulate(study, times=times, engine=engine, parameters=parameters or None)
    assert run.engine == engine
    return np.log(run.values["I"])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("step(2, 1, -1)", [1, 2, 1, -2]),
        ("ramp(1, 3, 0, 2)", [0, 0.5, 2, 8]),
        ("ramp(2, 2, 1, -1)", [1, 2, 1, -2]),
        ("if(and(t > 2, t < 2.001), 1000, 0)", [0, 0, 1, 1]),
        ("min(1, ramp(1, 3, 0, 2))", [0, 0.5, 1.5, 4.5]),
        ("abs(t - 2)", [1.5, 2, 2.5, 10]),
        ("step(2, 0, exp(2 - t))", [0, 0, 1 - np.exp(-1), 1 - np.exp(-4)]),
        ({"times": [1, 2, 4], "values": [1, 0, -1]}, [1, 2, 2, 0]),
        ({"times": [1, 2, 4], "values": [1, 0, -1], "before": 0}, [0, 1, 1, -1]),
        ({"times": [1, 2, 4], "values": [1, 0, 2], "between": "linear", "before": 3}, [3, 3.5, 4, 9.5]),
        ({"times": [-5, "a"], "values": ["a", "-a"]}, [2, 4, 2, -4]),
    ],
)
def test_the_integral_of_a_changing_rate(rate, expected, engine):
    assert log_cases(growth(rate, {"a": 2}), [1, 2, 3, 6], engine) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_row_switches_at_its_own_time_and_has_exact_sensitivities(engine):
    study = growth("step(T, a, 0) + c", {"T": 1, "a": 0.5, "c": {"times": [2.5], "values": [0.1], "before": 0}})
    switch, times = np.linspace(-1.03, 7, 70)[:, None], np.array([1.0, 3.0, 5.0])
    p = np.column_stack([switch, np.full(70, 0.5)])
    found = integrate(study.model, p, times, Solver(engine), varied=(0, 1))
    exposed = np.clip(switch, 0, times)
    cases = np.exp(0.5 * exposed + 0.1 * np.maximum(times - 2.5, 0))
    assert found.states[:, :, 0] == pytest.approx(cases, rel=1e-9)
    assert found.sensitivities[:, :, 0, 0] == pytest.approx(0.5 * cases * (exposed == switch), rel=1e-8, abs=1e-9)
    assert found.sensitivities[:, :, 1, 0] == pytest.approx(exposed * cases, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_row_that_blows_up_leaves_its_neighbours_solved(engine):
    study = ode("I", {"I": 1}, {"T": 1, "a": 0.1}, {"I": "step(T, a, 0)*I^2"})
    rates, switch = np.where(np.arange(40) % 7 == 3, 5.0, 0.1), np.linspace(1, 2, 40)
    found = integrate(study.model, np.column_stack([switch, rates]), np.array([0.1, 3.0]), Solver(engine, steps=500))
    assert (found.solved == (rates < 1)).all()
    assert found.states[found.solved, 1, 0] == pytest.approx(1 / (1 - 0.1 * switch[found.solved]), rel=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_vaccination_history_against_scipy_piece_by_piece(engine):
    years, coverage = np.arange(2004, 2025), np.random.default_rng(0).uniform(size=21)
    series = {"times": years.tolist(), "values": coverage.tolist(), "between": "linear", "before": 0}
    equations = {"S": "0.02*(1 - v) - b*S*I - 0.02*S", "I": "b*S*I - 0.1*I"}
    study = ode("I", {"S": 0.5, "I": 0.02}, {"b": 0.3, "v": series}, equations, start=1990)

    def rates(t, x):
        v = np.interp(t, years, coverage, left=0)
        return [0.02 * (1 - v) - 0.3 * x[0] * x[1] - 0.02 * x[0], 0.3 * x[0] * x[1] - 0.1 * x[1]]

    state = [0.5, 0.02]
    for span in zip([1990, *years], [*years, 2030], strict=True):
        state = solve_ivp(rates, span, state, rtol=1e-12, atol=1e-14).y[:, -1]
    run = et.simulate(study, times=[2030], engine=engine)
    assert (run.engine, run.states[0, 0]) == (engine, pytest.approx(state, rel=1e-8))


@pytest.mark.parametrize("engine", ENGINES)
def test_infection_imported_from_nothing(engine):
    study = ode("I", {"I": 0}, {"a": 2}, {"I": "step(1, 0, a) - I"})
    found = integrate(study.model, np.array([[2.0], [3.0]]), np.array([2.0]), Solver(engine, steps=500))
    assert found.states[:, 0, 0] == pytest.approx(np.array([2, 3]) * (1 - np.exp(-1)), rel=1e-9)


@pytest.mark.skipif(taylor.library() is None, reason="no heyoka")
def test_series_with_other_numbers_share_one_compiled_model():
    log_cases(growth({"times": [1, 2], "values": [1, 3]}), [3], "heyoka")
    compiled = taylor.solver_for.cache_info().misses
    assert log_cases(growth({"times": [0, 0.5, 2], "values": [4, 0, 1]}), [3], "heyoka") == pytest.approx([3])
    assert taylor.solver_for.cache_info().misses == compiled


def test_r0_is_taken_as_of_a_stated_date():
    contact = {"times": [datetime.date(2020, 3, 1), datetime.date(2020, 3, 11)], "values": [3, 1], "between": "linear"}
    model = "I", {"S": 1, "I": 0}, {"b": contact, "g": 2}, {"S": "-b*S*I", "I": "b*S*I - g*I"}
    clock = {"start": datetime.date(2020, 2, 1), "time_unit": "day"}
    assert et.analyze(ode(*model, **clock)).r0.value == pytest.approx(1.5)
    later = et.analyze(ode(*model, **clock, as_of=datetime.date(2020, 3, 6)))
    assert later.r0.value == pytest.approx(1)
    assert "as of 2020-03-06" in later.warnings[0]


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("step(t - 3, 0, 1)", "without t"),
        ("step(3)", "step(time, before, after)"),
        ("ramp(3, 1, 0, 1)", "ends before it begins"),
        ({"times": [1, 1], "values": [1, 2]}, "do not rise"),
        ({"times": [1], "values": [1, 2]}, "1 times and 2 values"),
        ({"times": [1], "value": [1]}, 'Did you mean "values"'),
        ({"times": ["I"], "values": [1]}, "changes over time"),
    ],
)
def test_mistakes_are_named(rate, message):
    with pytest.raises(et.InputError, match=r"study.toml:\d+") as caught:
        growth(rate)
    assert message in str(caught.value)
