"""Likelihoods against scipy.stats, totals against closed forms, and their gradients against differences."""

import datetime

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from support import ENGINES, closed_sir, ode

import epithresh as et
from epithresh.engine.integration import Solver
from epithresh.inference.objective import Objective

TIMES, COUNTS = np.arange(8.0), np.array([210, 95, 120, 31, 44, 0, 20, 3])
BOUNDS = {"g": {"min": 0.01, "max": 5}, "A": {"min": 1, "max": 1e4}, "s": {"min": 1e-3, "max": 1e3}}
DENSITIES = {
    "normal": lambda y, m, s: stats.norm.logpdf(y, m, s),
    "log-normal": lambda y, m, s: stats.lognorm.logpdf(y, s, scale=m),
    "negative-binomial": lambda y, m, s: stats.nbinom.logpmf(y, s, s / (s + m)),
}


def decay(*data, estimate=BOUNDS, **more):
    """I = A exp(-g t), and the flow out of it."""
    parameters, fit = {"g": 0.4, "A": 300, "s": 2, "rho": 0.5}, {"estimate": estimate, "data": list(data)}
    return ode("I", {"I": "A"}, parameters, {"I": "-g*I"}, observables={"out": "g*I"}, fit=fit, **more)


def series(noise, scale="s", **more):
    values = COUNTS + (noise == "log-normal")
    key = "dispersion" if noise == "negative-binomial" else "sd"
    return {"observable": "I", "time": TIMES.tolist(), "value": values.tolist(), "noise": noise, key: scale} | more


@pytest.mark.parametrize("noise", DENSITIES)
@pytest.mark.parametrize("scale", ["s", 2])
def test_the_objective_is_the_full_negative_log_likelihood(noise, scale):
    entry = series(noise, scale, weight=2)
    expected = -2 * DENSITIES[noise](entry["value"], 300 * np.exp(-0.4 * TIMES), 2).sum()
    assert et.fit(decay(entry), evaluate=True).objective == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("noise", DENSITIES)
def test_the_sum_of_squares_has_the_value_and_gradient_of_the_objective(noise):
    study = decay(series(noise, observable="out", period=1, reporting="rho"), series("poisson", 1))
    objective = Objective(study, study.fit.estimates, Solver())
    points = np.random.default_rng(1).uniform(0.2, 0.7, (20, 3))

    def costs(at):
        return objective.costs(objective.box.parameters(at))

    residuals, jacobian = objective.residuals(points)
    slopes = np.column_stack([(costs(points + h) - costs(points - h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    assert (residuals**2).sum(axis=1) == pytest.approx(costs(points), rel=1e-7)
    error = 2 * np.einsum("rt,rtk->rk", residuals, jacobian) - slopes
    assert (np.abs(error) < 1e-5 * np.abs(slopes).max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize("noise", DENSITIES)
def test_estimated_noise_and_its_interval_agree_with_nelder_mead(noise):
    entry = series(noise)

    def best(s=None):
        def cost(x):
            g, size, scale = np.exp(x)
            return -DENSITIES[noise](entry["value"], size * np.exp(-g * TIMES), s or scale).sum()

        return minimize(cost, np.log([0.4, 200, 3]), method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})

    study, expected = decay(entry), best()
    fitted = et.fit(study, starts=10)
    assert fitted.objective == pytest.approx(expected.fun, abs=1e-7)
    assert list(fitted.estimates.values()) == pytest.approx(np.exp(expected.x), rel=1e-4)
    interval = et.profile(study, fit=fitted).intervals["s"]
    for end in (interval.lower, interval.upper):
        assert best(end.value).fun - expected.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-4)


@pytest.mark.parametrize("noise", [*DENSITIES, "poisson"])
def test_replicates_have_the_stated_spread(noise):
    study = decay(series(noise, 0.5))
    drawn = Objective(study, (), Solver()).replicate(np.tile(study.vector, (20_000, 1)), np.random.default_rng(0))
    first = np.log(drawn[:, 0]) if noise == "log-normal" else drawn[:, 0]
    spread = {"poisson": 300**0.5, "negative-binomial": (300 + 300**2 / 0.5) ** 0.5}.get(noise, 0.5)
    assert first.std() == pytest.approx(spread, rel=0.05)
    assert first.mean() == pytest.approx(np.log(300) if noise == "log-normal" else 300, rel=0.03)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("times", "settings", "spans"),
    [
        (["2020-02-15", "2020-04-30"], {"period": "month"}, [(31, 60), (91, 121)]),
        (["2020-01-07", "2020-01-21"], {"period": "week", "time_marks": "end"}, [(0, 7), (14, 21)]),
        (["2020-01-01", "2020-01-08"], {"period": "week"}, [(0, 7), (7, 14)]),
        (["2020-03-31"], {"period": "quarter", "time_marks": "end"}, [(0, 91)]),
        (["2020-04-01"], {"period": "year"}, [(91, 456)]),
        ([2, 6], {"period": 2, "time_marks": "end"}, [(0, 2), (4, 6)]),
    ],
)
def test_totals_cover_their_own_periods_even_with_gaps(times, settings, spans, engine):
    entry = {"observable": "out", "time": times, "value": [1] * len(times), "noise": "poisson", "reporting": "rho"}
    study = decay(entry | settings, start=datetime.date(2020, 1, 1), time_unit="day").with_values({"g": 0.01})
    expected = [150 * (np.exp(-0.01 * a) - np.exp(-0.01 * b)) for a, b in spans]
    assert [row.model for row in et.fit(study, evaluate=True, engine=engine).comparison] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"period": 3}, "overlap"),
        ({"period": "fortnight"}, "the period cannot be"),
        ({"period": 1, "time_marks": "end"}, "before the start"),
        ({"dispersion": 0}, "cannot be 0"),
        ({"dispersion": "k"}, 'unknown parameter "k"'),
        ({"noise": "poisson"}, "go together"),
        ({"reporting": "rhoo"}, 'Did you mean "rho"'),
        ({"value": [0.5] * 8}, "whole counts"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(et.InputError, match=message):
        decay(series("negative-binomial") | change)


def test_estimated_noise_cannot_reach_zero():
    with pytest.raises(et.InputError, match="must stay above 0"):
        decay(series("normal"), estimate={"s": {"min": 0, "max": 1}})


@pytest.mark.parametrize(
    ("observable", "values", "expected"),
    [
        ("R", [1, 4, 9], "are cumulative"),
        ("ever", [1, 4, 9], "are cumulative"),
        ("I", [1, 2, 4, 4, 9, 20, 25, 27], "never fall"),
        ("I", [1, 4, 9], None),
        ("I", [1, 2, 4, 3, 9, 20, 25, 27], None),
    ],
)
def test_cumulative_counts_bring_a_warning(observable, values, expected):
    data = {"observable": observable, "time": list(range(1, len(values) + 1)), "value": values, "noise": "poisson"}
    warnings = closed_sir(observables={"ever": "N - S"}, fit={"data": [data]}).warnings
    assert [expected in warning for warning in warnings] == ([True] if expected else [])
