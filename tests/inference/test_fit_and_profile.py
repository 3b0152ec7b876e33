import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import solve_ivp
from support import ENGINES, SHARED, ode

import epithresh as et

INDIA = {
    "beta": (0.353577, "crossed", 1.841145, "crossed"),
    "nu1": (0.001, "bound", 0.055468, "crossed"),
    "nu2": (0.300508, "crossed", 1, "bound"),
    "sigma": (0.00303112, "crossed", 0.00662240, "crossed"),
    "R2015": (0, "bound", 0.3, "bound"),
    "R0": (0.260370, "crossed", 1.483737, "crossed"),
}


def india_objective(beta, nu1, nu2, sigma, R2015):
    """The paper's J, written out and solved by SciPy."""
    mu = 1 / 71.56

    def derivative(_, y):
        s, i, r = y
        return [
            0.0145414309 - beta * s * i - (nu1 + mu) * s,
            (beta * s - sigma - nu2 - mu) * i,
            nu1 * s + nu2 * i - mu * r,
        ]

    s, i, r = solve_ivp(derivative, (0, 8), [0.983 - R2015, 0.017, R2015], "DOP853", [5, 8], rtol=1e-12, atol=1e-15).y
    share = i / (s + i + r)
    return np.mean(
        (np.array([share[0] / 0.018, beta * s[1] * share[1] / 0.0060272, sigma * share[1] / 5.61e-5]) - 1) ** 2
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_the_objective_at_the_printed_parameters(india, engine):
    assert et.fit(india, evaluate=True, engine=engine).objective == approx(4.02454e-8, abs=5e-14)


@pytest.mark.parametrize(("seed", "engine"), [*((seed, "auto") for seed in range(5)), (5, "scipy")])
def test_india_intervals(india, seed, engine):
    fitted = et.fit(india, seed=seed, engine=engine)
    assert fitted.objective < 1e-16 and india_objective(**fitted.estimates) < 1e-16
    assert fitted.unique is False
    result = et.profile(india, fit=fitted, seed=seed, engine=engine)
    assert result.verdict == "undetermined"
    for name, wanted in INDIA.items():
        lower, upper = result.intervals[name].lower, result.intervals[name].upper
        assert (lower.value, upper.value) == approx(wanted[::2], rel=1e-3)
        assert (lower.status, upper.status) == wanted[1::2]
        for end in (lower, upper):
            assert end.value == approx(end.r0 if name == "R0" else end.parameters[name])
            ratio = india_objective(**end.parameters) / result.threshold
            assert ratio == approx(1, abs=1e-4) if end.status == "crossed" else ratio <= 1 + 1e-4
    assert result.intervals["beta"].upper.at_bounds == {"nu2": "upper", "R2015": "upper"}
    assert result.curves["nu1"].r0_range[0] < 1


def test_a_multiple_of_a_round_off_minimum_is_not_used(india):
    result = et.profile(india, threshold_multiple=10, starts=20)
    assert any("round-off" in warning for warning in result.warnings)
    assert 0.353577 < result.intervals["beta"].lower.value < 0.37
    assert result.verdict == "undetermined"


TIMES = np.arange(1.0, 9)


def growth(noise, values, estimate=None, data=None, **fit):
    """I = start*exp((b - g) t), with R0 = b/g."""
    entry = {"observable": "I", "time": TIMES.tolist(), "value": list(map(float, values))} | (data or {})
    bounds = {name: {"min": low, "max": high} for name, (low, high) in (estimate or {"b": (0.01, 3)}).items()}
    tables = {"new_infections": {"I": "b*I"}, "fit": {"noise": noise, "estimate": bounds, "data": [entry]} | fit}
    return ode("I", {"I": "start"}, {"b": 0.7, "g": 0.5, "start": 20}, {"I": "b*I - g*I"}, **tables)


@pytest.mark.parametrize("engine", ENGINES)
def test_log_normal_intervals_are_those_of_linear_regression(engine):
    logs = np.log(20) + 0.3 * TIMES + 0.1 * np.random.default_rng(0).normal(size=8)
    study = growth("log-normal", np.exp(logs), {"b": (0.01, 3), "start": (1, 100)}, {"sd": 0.1})
    result = et.profile(study, starts=5, engine=engine)
    slope, margin = stats.linregress(TIMES, logs).slope, stats.norm.ppf(0.975) * 0.1 / np.sqrt(8 * TIMES.var())
    for name, scale in (("b", 1), ("R0", 2)):
        ends = result.intervals[name].lower.value, result.intervals[name].upper.value
        assert ends == approx((scale * (slope + 0.5 - margin), scale * (slope + 0.5 + margin)), rel=1e-6)
    assert result.verdict == "above"


@pytest.mark.parametrize(
    ("noise", "data", "log_density"),
    [
        ("poisson", {}, stats.poisson.logpmf),
        ("normal", {"sd": 4}, lambda y, mean: stats.norm.logpdf(y, mean, 4)),
        ("log-normal", {"sd": 0.2}, lambda y, mean: stats.lognorm.logpdf(y, 0.2, scale=mean)),
    ],
)
def test_likelihoods_are_complete_and_maximised(noise, data, log_density):
    counts, weights = np.array([25, 28, 40, 41, 60, 61, 85, 95]), np.array([1, 1, 2, 1, 0, 1, 0.5, 1])
    fitted = et.fit(growth(noise, counts, data=data | {"weight": weights.tolist()}), starts=5)

    def negative_log_likelihood(b):
        return -weights @ log_density(counts, 20 * np.exp((b - 0.5) * TIMES))

    b = fitted.estimates["b"]
    assert fitted.objective == approx(negative_log_likelihood(b), rel=1e-9)
    assert fitted.objective < min(negative_log_likelihood(b + 1e-5), negative_log_likelihood(b - 1e-5))
    assert fitted.unique and fitted.r0 == approx(2 * b)


def test_counts_of_zero_and_a_verdict_of_below():
    result = et.profile(growth("poisson", [14, 8, 6, 3, 3, 0, 1, 0]), starts=5)
    assert result.verdict == "below"
    assert result.best["b"] < 0.15


def test_r0_reaches_its_own_limit_when_the_data_do_not_bind():
    result = et.profile(growth("relative", 20 * np.exp(0.2 * TIMES), {"b": (0.69, 0.71)}, threshold=1), starts=5)
    lower, upper = result.intervals["R0"].lower, result.intervals["R0"].upper
    assert (lower.value, lower.status, upper.value, upper.status) == approx((1.38, "bound", 1.42, "bound"))


def test_only_the_difference_of_two_rates_is_determined():
    study = growth("relative", 20 * np.exp(0.2 * TIMES), {"b": (0.01, 3), "g": (0.1, 1)}, threshold=1e-12)
    result = et.profile(study, starts=10)
    assert (result.intervals["R0"].lower.value, result.intervals["R0"].upper.value) == approx((1.2, 3), rel=1e-5)
    assert result.intervals["R0"].upper.at_bounds == {"g": "lower"}


def test_separate_optima_are_both_covered_and_the_gap_is_named():
    entry = {"observable": "x", "time": 1, "value": 2, "sd": 0.01}
    fit = {"noise": "normal", "estimate": {"a": {"min": -3, "max": 3}}, "data": [entry]}
    result = et.profile(ode("", {"x": 1}, {"a": 1}, {"x": "a^2"}, fit=fit), starts=1)
    reach = np.sqrt(1 + 0.01 * stats.norm.ppf(0.975))
    assert (result.intervals["a"].lower.value, result.intervals["a"].upper.value) == approx((-reach, reach))
    assert any("gap" in warning for warning in result.warnings)


def test_a_threshold_that_nothing_meets_and_a_poor_fit_are_said_plainly():
    zigzag = [100, 10] * 4
    with pytest.raises(et.ComputationError, match="No parameter set meets"):
        et.profile(growth("relative", zigzag, threshold=1e-6), starts=3)
    assert any("scatter more" in warning for warning in et.fit(growth("poisson", zigzag), starts=3).warnings)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the reference material")
def test_the_boarding_school_outbreak():
    study = et.load(SHARED / "studies" / "boarding-school.toml")
    fitted = et.fit(study, starts=20)
    assert (*fitted.estimates.values(), fitted.objective) == approx((1.689435, 0.476116, 76.289077), abs=1e-6)
    interval = et.profile(study, fit=fitted).intervals["R0"]
    assert (interval.lower.value, interval.upper.value) == approx((3.398205, 3.708266), abs=1e-6)


def test_a_rate_of_a_billionth_is_found_within_bounds_of_0_to_1():
    model = "I", {"S": 1e8, "I": 20}, {"b": 0.5, "g": 0.5}, {"S": "-b*S*I", "I": "b*S*I - g*I"}
    times = np.arange(10.0, 150, 10)
    planted = et.simulate(ode(*model), times=times, parameters={"b": 3e-9, "g": 0.1}).values["I"]
    data = [{"observable": "I", "time": times.tolist(), "value": planted.tolist(), "sd": 0.1}]
    fit = {"noise": "log-normal", "estimate": {name: {"min": 0, "max": 1} for name in "bg"}, "data": data}
    assert et.fit(ode(*model, fit=fit), starts=10).estimates == approx({"b": 3e-9, "g": 0.1}, rel=1e-6, abs=0)
