import numpy as np
import pytest
from scipy.special import ndtr
from support import ode

import epithresh as et
from epithresh.inference.noise import NOISE_MODELS
from epithresh.inference.preposterior import Preposterior, error_of
from epithresh.model.design_plan import default_candidates, read_candidates


def study_with(candidates=None, data=None, estimate=None, noise=None):
    """R0 is a + b. The data give each of those directly, and X stays at 1."""
    data = data or [
        {"observable": f"seen_{n}", "time": 1, "value": 0.5, "sd": sd} for n, sd in (("a", 0.1), ("b", 0.03))
    ]
    return ode(
        "I",
        {"S": 1, "I": 0, "X": 1},
        {"a": 0.5, "b": 0.5, "c": 1},
        {"S": "1 - S - (a + b)*S*I", "I": "(a + b)*S*I - I", "X": "0"},
        observables={"seen_a": "a*X", "seen_b": "b*X", "lost": "log(2 - t)*a*X"},
        disease_free={"X": 1},
        fit={"estimate": estimate or {name: {"min": 0, "max": 5} for name in "ab"}, "data": data}
        | ({"noise": noise} if noise else {}),
        **({"design": {"candidates": candidates}} if candidates else {}),
    )


@pytest.fixture(scope="module")
def sampled():
    return et.posterior(study_with())


def test_gains_match_the_closed_form_for_normal_distributions(sampled):
    candidates = [
        {"parameter": "c"},
        {"parameter": "b", "sd": 0.03},
        {"observable": "seen_a", "time": [2, 3], "sd": 0.05},
    ]
    result = et.design(study_with(candidates), posterior=sampled)
    assert [(each.name, each.as_good_as_best) for each in result.candidates] == [
        ("seen_a", True),
        ("seen_a", True),
        ("b", False),
        ("c", False),
    ]
    before, after = 0.1**2 + 0.03**2, 1 / (0.1**-2 + 0.05**-2) + 0.03**2
    best = result.candidates[0]
    assert best.narrowing == pytest.approx(1 - np.sqrt(after / before), abs=0.03)
    assert best.chance_settled == pytest.approx(2 * ndtr(-1.96 * np.sqrt(after / (before - after))), abs=0.04)
    assert result.candidates[-1].narrowing == pytest.approx(0, abs=1e-12)
    assert "cannot be told apart" in repr(result) and "<img" in result._repr_html_()


def test_a_very_precise_measurement_promises_no_more_than_it_can_give(sampled):
    result = et.design(
        study_with([{"parameter": name, "sd": sd} for name, sd in (("a", 1e-12), ("b", 1e-300))]), posterior=sampled
    )
    exact = 1 - np.array([0.03, 0.1]) / np.hypot(0.1, 0.03)
    assert [each.narrowing for each in result.candidates] == pytest.approx(exact, abs=0.04)
    assert all(each.understated for each in result.candidates)


def test_the_stated_error_is_about_the_real_one():
    generator, widths, errors = np.random.default_rng(0), [], []
    for seed in range(30):
        x, y = generator.normal(size=(2, 1500))
        found = Preposterior(x + y, seed).after(x, NOISE_MODELS["normal"], 0.5).width
        widths.append(found[0])
        errors.append(error_of(found))
    assert 0.7 < np.mean(errors) / np.std(widths) < 1.6
    assert np.mean(widths) == pytest.approx(3.92 * np.sqrt(1.2), rel=0.02)


def test_a_count_is_worth_what_its_size_says():
    rate = np.random.default_rng(0).gamma(50, 1 / 50, 8000)
    analysis = Preposterior(rate, 0)
    after = analysis.after(150 * rate, NOISE_MODELS["poisson"], np.inf)
    assert after.width[0] / analysis.now.width[0] == pytest.approx(np.sqrt(50 / 200), abs=0.02)


def test_says_when_the_prior_decides_the_ranking():
    # A uniform prior leaves a the wider of the two, and a log-uniform one pushes it far below b.
    estimate = {"a": {"min": 1e-30, "max": 1.5}, "b": {"min": 0.5, "max": 1.5}}
    data = [{"observable": "X", "time": 1, "value": 1, "sd": 1}]
    result = et.design(study_with([{"parameter": n, "sd": 0.05} for n in "ab"], data, estimate), samples=1000)
    assert [(each.name, each.other_prior.rank) for each in result.candidates] == [("a", 2), ("b", 1)]
    assert result.depends_on_prior and "ranking depends on the prior" in repr(result)


def test_data_with_no_noise_model_get_a_stated_assumption():
    data = [{"observable": f"seen_{name}", "time": 1, "value": 0.5, "weight": "1/2"} for name in "ab"]
    result = et.design(study_with(data=data), samples=2000)
    assert result.assumed_error == 0.05 and "assumes a standard deviation of 5%" in " ".join(repr(result).split())
    assert result.width == pytest.approx(3.92 * 0.025 * 2**0.5, rel=0.08)


def test_a_measurement_that_has_no_value_is_left_out_with_a_warning(sampled):
    result = et.design(study_with([{"observable": "lost", "time": [0, 3]}]), posterior=sampled)
    assert [each.time for each in result.candidates] == [0]
    assert "lost were left out" in result.warnings[-1]


def test_a_posterior_of_other_data_is_refused(sampled):
    with pytest.raises(et.InputError, match="another study"):
        et.design(study_with(data=[{"observable": "X", "time": 1, "value": 1, "sd": 1}]), posterior=sampled)


def test_a_further_point_is_measured_as_its_series_was():
    data = [{"observable": "seen_a", "time": [0, 4], "value": [1, 2], "period": 4, "reporting": "c"}]
    study = study_with([{"observable": "seen_a", "time": 20}], data, noise="poisson")
    (listed,), default = read_candidates(study), default_candidates(study)[0]
    assert (listed.period, default.period, listed.noise, default.noise) == ((20, 24), (10, 14), "poisson", "poisson")
    assert listed.expression == study.fit.observations[0].expression


@pytest.mark.parametrize(
    ("candidate", "words"),
    [
        ({"sd": 1}, "either an observable or a parameter"),
        ({"observable": "seen", "time": 1}, 'Did you mean "seen_'),
        ({"observable": "a", "time": 1}, 'parameter = "a"'),
        ({"parameter": "I"}, 'observable = "I"'),
        ({"parameter": "a", "time": 1}, "without a time"),
        ({"observable": "I"}, "has no time"),
        ({"observable": "I", "time": -1}, "before the start"),
        ({"parameter": "a", "sd": 0}, "above 0"),
        ({"parameter": "a", "relative_sd": 10}, "write 0.1"),
        ({"parameter": "a", "sd": 1, "relative_sd": 0.1}, "Keep one"),
        ({"parameter": "a", "precision": 1}, 'unknown key "precision"'),
    ],
)
def test_a_bad_candidate_is_refused_on_loading(candidate, words):
    with pytest.raises(et.InputError, match=rf"(?s)study.toml:\d+: .*{words}"):
        study_with([candidate])


def test_a_target_that_cannot_vary_is_not_said_to_need_better_measurements(sampled):
    result = et.design(study_with(), posterior=sampled, target="2*c")
    assert (result.candidates, result.width) == ((), 0)
    assert "does not vary" in " ".join(repr(result).split())


@pytest.mark.parametrize("when", [{"time": [2, 20300]}, {"time": 2, "period": 1e9}])
def test_a_measurement_absurdly_far_ahead_is_refused(when):
    with pytest.raises(et.InputError, match="times as far from the start"):
        read_candidates(study_with([{"observable": "seen_a"} | when]))
