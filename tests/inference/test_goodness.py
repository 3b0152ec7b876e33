"""Residuals, AIC, the statement that a fit is poor, and prediction of held-out data."""

import numpy as np
import pytest
from support import ode

import epithresh as et
from epithresh.reporting.outline import sections_of
from epithresh.reporting.report import figure_files

TIMES = np.arange(40.0)
NOISE = np.random.default_rng(3).standard_normal(40)


def line(values, **data):
    """I = a + b t, so that the fit is a linear regression."""
    estimate = {"a": {"min": 1, "max": 1e3}, "b": {"min": -2, "max": 20}}
    estimate |= {"s": {"min": 0.01, "max": 100}} if data.get("sd") == "s" else {}
    entry = {"observable": "I", "time": TIMES.tolist(), "value": values.tolist()} | data
    return ode("I", {"I": "a"}, {"a": 50, "b": 1, "s": 1}, {"I": "b"}, fit={"estimate": estimate, "data": [entry]})


def test_residuals_and_aic_are_those_of_the_regression():
    values = 100 + 2 * TIMES + 3 * NOISE
    residuals = values - np.polyval(np.polyfit(TIMES, values, 1), TIMES)
    fitted = et.fit(line(values, sd="s"), starts=5)
    assert [row.residual for row in fitted.comparison] == pytest.approx(residuals / residuals.std(), abs=1e-5)
    assert fitted.aic == pytest.approx(40 * np.log(2 * np.pi * residuals.var()) + 40 + 2 * 3)
    assert not fitted.poor_fit


@pytest.mark.parametrize(
    ("values", "data", "reason"),
    [
        (100 + 2 * TIMES + 3 * NOISE, {"sd": 1}, "scatter more"),
        (100 + 0.1 * TIMES**2 + NOISE, {"sd": "s"}, "long stretches"),
        (100 + 60 * np.sin(TIMES), {"noise": "relative"}, "is off by"),
    ],
)
def test_a_poor_fit_is_called_poor(values, data, reason):
    fitted = et.fit(line(values, **data), starts=5)
    assert fitted.poor_fit
    assert any(reason in warning for warning in fitted.warnings)
    assert "The fit is poor" in " ".join(sections_of(fitted)[0].findings)


def test_modelled_series_are_noticed_unless_weighted_down():
    values = 100.5 + 2 * TIMES + 0.001 * TIMES**2
    assert any("far smoother" in warning for warning in et.fit(line(values, sd=5), starts=2).warnings)
    assert not any("far smoother" in w for w in et.fit(line(values, sd=5, weight="1/40"), starts=2).warnings)


def test_held_out_data_are_predicted_from_the_earlier_alone():
    values = 100 + 2 * TIMES + 3 * NOISE + 40 * (TIMES >= 35)
    fitted = et.fit(line(values, sd=3), starts=5, hold_out=20)
    held, design = fitted.hold_out, np.vander(TIMES, 2)
    expected = np.polyval(np.polyfit(TIMES[:20], values[:20], 1), TIMES[20:])
    leverage = np.einsum("ij,jk,ik->i", design[20:], np.linalg.inv(design[:20].T @ design[:20]), design[20:])
    assert [point.model for point in held.points] == pytest.approx(expected)
    assert [p.upper - p.lower for p in held.points] == pytest.approx(2 * 1.96 * 3 * np.sqrt(1 + leverage), rel=0.06)
    assert held.covered == sum(p.lower <= p.data <= p.upper for p in held.points) <= 15
    assert fitted.estimates == pytest.approx(et.fit(fitted.study, starts=5).estimates)
    assert {"hold-out", "residuals"} <= figure_files(sections_of(fitted), ["png"], dpi=30).keys()


@pytest.mark.parametrize("time", [0, 40])
def test_holding_out_all_or_nothing_is_refused(time):
    with pytest.raises(et.InputError, match="nothing to fit or nothing to predict"):
        et.fit(line(100 + TIMES, sd=1), hold_out=time)


def test_a_point_outside_its_published_interval_is_missed_even_within_wider_noise():
    values = 50 + TIMES + 3 * (TIMES == 7)
    study = line(values, sd=5, lower=(values - 1).tolist(), upper=(values + 1).tolist())
    assert [row.time for row in et.fit(study, evaluate=True).comparison if row.missed] == [7]
