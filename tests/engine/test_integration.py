import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from support import ENGINES, closed_sir, ode, open_sir, reference, study_of

import epithresh as et
from epithresh.engine import taylor
from epithresh.engine.integration import Solver, integrate

pytestmark = pytest.mark.parametrize("engine", ENGINES)
LOGISTIC = ode("I", {"I": "start"}, {"b": 1.0, "K": 1.0, "start": 0.01}, {"I": "b*I*(1 - I/K)"})


@pytest.mark.parametrize("rtol", [1e-5, 1e-9, 1e-12])
def test_every_row_is_within_the_tolerance_of_a_closed_form(engine, rtol):
    rates, times = np.linspace(0.1, 3, 70), np.array([4.0, 0.0, 9.0, 4.0])
    run = et.simulate(LOGISTIC, times=times, parameters={"b": rates}, rtol=rtol, engine=engine)
    assert run.states.shape == (70, 4, 1)
    assert run.values["I"] == approx(1 / (1 + 99 * np.exp(-np.outer(rates, times))), rel=rtol, abs=0)


def test_one_case_in_a_billion_keeps_its_accuracy(engine):
    def log_infected(_, y):
        return [-0.5 * y[0] * np.exp(y[1]), 0.5 * y[0] - 0.25]

    times = [40, 80, 120, 400]
    wanted = solve_ivp(log_infected, (0, 400), [1 - 1e-9, np.log(1e-9)], "DOP853", times, rtol=1e-13, atol=1e-13)
    run = et.simulate(closed_sir(1e9), times=times, rtol=1e-8, engine=engine)
    assert run.values["I"] == approx(1e9 * np.exp(wanted.y[1]), rel=1e-7, abs=0)


def test_an_epidemic_returns_from_a_deep_trough_on_time(engine):
    def log_infected(_, y):
        return [1 - 0.02 * y[0] * np.exp(y[1]) - 0.001 * y[0], 0.02 * y[0] - 5.001]

    times = np.arange(10.0, 500, 10)
    wanted = solve_ivp(log_infected, (0, 500), [990, np.log(10)], "DOP853", times, rtol=1e-13, atol=1e-13).y[1]
    study = open_sir(more_parameters={"b": 0.02, "g": 5, "m": 0.001, "L": 1}).with_values({"S": 990})
    reached = wanted[np.minimum.accumulate(wanted) > -500]
    assert reached.min() < -100
    assert np.log(et.simulate(study, times=times[: len(reached)], engine=engine).values["I"]) == approx(
        reached, abs=1e-5
    )


def differences_agree(study, times, engine):
    p, solver = study.vector, Solver(engine, rtol=1e-13)
    exact = integrate(study.model, p[None], times, solver, varied=tuple(range(len(p))), scales=p[None]).sensitivities[0]
    up, down = (integrate(study.model, p * (1 + step * np.eye(len(p))), times, solver).states for step in (1e-5, -1e-5))
    assert np.abs(exact).max() > 0
    assert exact == approx(((up - down) / 2e-5).swapaxes(0, 1), rel=1e-6, abs=1e-9 * np.abs(exact).max())


def test_sensitivities_agree_with_finite_differences(engine, india):
    differences_agree(india, np.array([2020.0, 2023.0]), engine)
    differences_agree(study_of(reference("hbv-carriers")[0]), np.array([5.0]), engine)


def test_sensitivities_to_the_times_of_switches_and_events(engine):
    events = [{"time": "T", "set": {"S": "S*(1 - c)", "R": "R + c*S", "g": "2*g"}}]
    study = open_sir("if(t < U, b, b/2)*S*I", {"T": 4.5, "U": 2.5, "c": 0.3}, events=events)
    differences_agree(study, np.array([3.0, 9.0]), engine)


def test_a_short_pulse_is_not_stepped_over(engine):
    for pulse, area in [
        ("if(and(t > 500, t < 500.001), 1000, 0)", 1),
        ("max(0, 1 - abs(t - 500))", 1),
        ("exp(-(t - 500)^2)", np.pi**0.5),
    ]:
        run = et.simulate(ode("", {"x": 1}, {}, {"x": pulse}), times=[1000], engine=engine)
        assert run.values["x"] == approx([1 + area], rel=1e-8)


def test_bad_rows_are_marked_and_leave_the_others_alone(engine):
    study = ode("x", {"x": "start"}, {"a": -1.0, "start": 1.0}, {"x": "a*x^2"})
    rows = {"a": [-1, 5, np.nan, -2, -1], "start": [1, 1, 1, 1, -1]}
    run = et.simulate(study, times=[1], parameters=rows, engine=engine)
    assert (run.solved.tolist(), run.failed) == ([True, False, False, True, False], 3)
    assert run.values["x"][run.solved, 0] == approx([1 / 2, 1 / 3], rel=1e-10)
    assert "3 of 5" in run.warnings[-1]


def test_stiff_rows_are_solved(engine):
    study = ode("", {"x": 1, "y": 0}, {"k": 1.0}, {"x": "-x", "y": "k*(x - y)"})
    k = np.array([2, 1e9, 3])
    run = et.simulate(study, times=[5], parameters={"k": k}, engine=engine)
    assert run.values["y"][:, 0] == approx(k / (k - 1) * (np.exp(-5) - np.exp(-5 * k)), rel=1e-8)


def test_a_fractional_power_survives_a_compartment_that_empties(engine):
    run = et.simulate(ode("", {"x": 1, "y": 0}, {}, {"x": "-sqrt(x)", "y": "sqrt(x)"}), times=[1, 3], engine=engine)
    assert run.values["x"] == approx([0.25, 0], abs=1e-8)


def test_a_compartment_driven_below_zero_is_pointed_out(engine):
    run = et.simulate(ode("", {"S": 1, "V": 0}, {"v": 1}, {"S": "-v", "V": "v"}), until=2, engine=engine)
    assert "S fell below zero" in run.warnings[0]


def test_results_do_not_depend_on_the_number_of_workers(engine, india):
    options = {"times": [2023], "parameters": {"beta": np.linspace(0.1, 2, 1500)}, "engine": engine}
    assert np.array_equal(*(et.simulate(india, workers=workers, **options).states for workers in (1, 3)))


def test_scipy_takes_over_where_heyoka_is_absent(engine, india, monkeypatch):
    before = et.simulate(india, until=2023, engine=engine)
    monkeypatch.setattr(taylor, "library", lambda: None)
    after = et.simulate(india, until=2023)
    assert after.engine == "scipy"
    assert after.states == approx(before.states, rel=1e-10)


def test_quick_slow_and_stiff_rows_share_a_batch(engine):
    study = ode("", {"x": 1, "y": 0}, {"k": 2.0}, {"x": "-x", "y": "k*(x - y)"})
    k, times = np.where(np.arange(80) % 9, 2.0, np.geomspace(50, 1e7, 80)), np.array([1.0, 3, 5])
    for wanted in (times, np.linspace(0.5, 5, 10)):
        exact = (k / (k - 1))[:, None] * (np.exp(-wanted) - np.exp(-np.outer(k, wanted)))
        assert et.simulate(study, times=wanted, parameters={"k": k}, engine=engine).values["y"] == approx(
            exact, rel=1e-7
        )
