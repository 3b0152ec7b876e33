import csv
import io
import json
import tomllib
import warnings

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri
from support import DATA, ode, run, study_of

import epithresh as et
from epithresh.engine.arrays import with_columns
from epithresh.engine.integration import Solver
from epithresh.inference import sampler, sampling
from epithresh.inference.diagnostics import Mixing, gap_in, summarise
from epithresh.inference.mixtures import Mixture
from epithresh.inference.objective import Objective
from epithresh.inference.sampling import sample_posterior
from epithresh.reporting.samples import as_csv, as_netcdf


def between(low, high, prior="uniform"):
    return {"min": low, "max": high, "prior": prior}


def direct(estimate, measured, start=1, rate="0", r0="a"):
    """A study whose data are given expressions of a and b, each with a value and sd, and whose R0 is another."""
    data = [{"observable": f"y{i}", "time": 1, "value": v, "sd": sd} for i, (v, sd) in enumerate(measured.values())]
    return ode(
        "I",
        {"S": 1, "I": 0, "X": start},
        {"a": 0.5, "b": 0.5},
        {"S": f"1 - S - ({r0})*S*I", "I": f"({r0})*S*I - I", "X": rate},
        observables={f"y{i}": text for i, text in enumerate(measured)},
        disease_free={"X": 1},
        fit={"estimate": estimate, "data": data},
    )


def quantiles_of(grid, density):
    below = cumulative_trapezoid(density, grid, initial=0)
    return np.interp([0.025, 0.5, 0.975], below / below[-1], grid)


def ends(summary):
    return [summary.lower, summary.median, summary.upper]


def india(prior):
    model, study = (tomllib.loads((DATA / f"{name}.toml").read_text()) for name in ("hbv", "india"))
    fit = study["fit"]
    estimate = {
        name: bounds | {"prior": prior if bounds["min"] else "uniform"} for name, bounds in fit["estimate"].items()
    }
    fit = {"estimate": estimate, "data": [point | {"sd": 0.05 * point["value"]} for point in fit["data"]]}
    return model | {key: value for key, value in study.items() if key != "model"} | {"fit": fit}


@pytest.fixture(scope="module")
def india_posterior():
    return et.posterior(study_of(india("log-uniform")), quantities=["critical(nu1)", "1 - 1/R0"])


def test_india_matches_importance_sampling_under_both_priors(india_posterior):
    result, other = india_posterior, india_posterior.other_prior
    assert result.r0.probability_above_one == pytest.approx(0.354, abs=0.04)
    assert ends(result.r0) == pytest.approx([0.296, 0.856, 1.38], rel=0.08)
    assert set(other.priors.values()) == {"uniform"}
    assert other.r0.probability_above_one == pytest.approx(0.013, abs=0.01)
    assert ends(other.r0) == pytest.approx([0.256, 0.341, 0.86], rel=0.08)
    assert (result.verdict, other.side) == ("undetermined", "below")
    assert "R0" in result.moved_by_prior and "R2015" not in result.moved_by_prior
    assert "The conclusion depends on the prior" in repr(result)
    assert result._repr_html_().count("<img") == 3


def test_derived_quantities_follow_each_draw(india_posterior):
    draws = india_posterior.draws
    assert draws["1 - 1/R0"] == pytest.approx(1 - 1 / draws["R0"])
    defined = np.isfinite(draws["critical(nu1)"])
    assert ((draws["nu1"] < draws["critical(nu1)"]) == (draws["R0"] > 1))[defined].all()
    assert india_posterior.quantities["critical(nu1)"].undefined == pytest.approx(1 - defined.mean())


def test_the_best_measurement_narrows_a_planted_truth_far_more_than_the_worst(india_posterior):
    study = india_posterior.study  # Its own values reproduce its data, and are the truth.
    ranked, truth = et.design(study, posterior=india_posterior).candidates, et.analyze(study).r0.value

    def width_after(measurement):
        tables, time = india("log-uniform"), measurement.time or 2015
        tables["observables"] |= {"new": measurement.name}
        value = et.simulate(study_of(tables), times=[time]).values["new"].item()
        point = {"observable": "new", "time": time, "value": value, "noise": measurement.noise, "sd": measurement.scale}
        tables["fit"]["data"].append(point)
        low, high = np.quantile(sample_posterior(study_of(tables), samples=1000).r0, [0.025, 0.975])
        assert low < truth < high
        return high - low

    assert width_after(ranked[0]) < 0.5 * width_after(ranked[-1])


def test_arviz_and_spreadsheets_read_the_draws(india_posterior, tmp_path):
    rows = list(csv.DictReader(io.StringIO(as_csv(india_posterior).decode())))
    assert [float(row["R0"]) for row in rows if row["prior"] == "study"] == india_posterior.sample.r0.tolist()
    (tmp_path / "draws.nc").write_bytes(as_netcdf(india_posterior))
    assert (tmp_path / "draws.nc").read_bytes() == as_netcdf(india_posterior)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = pytest.importorskip("arviz")
        data = arviz.from_netcdf(tmp_path / "draws.nc")
    assert (data["posterior"]["R0"].values == india_posterior.draws["R0"]).all()
    assert (data["posterior_other_prior"]["nu1"].values == india_posterior.other_prior.draws["nu1"]).all()
    # ArviZ 1 opens the file with this function.
    with pytest.importorskip("xarray").open_datatree(tmp_path / "draws.nc") as tree:
        assert tree["posterior"]["beta"].dims == ("chain", "draw")
    assert float(arviz.rhat(data, var_names=["R0"])["R0"]) < 1.01
    assert 0.5 < float(arviz.ess(data, var_names=["R0"])["R0"]) / india_posterior.diagnostics.effective_samples < 3


def test_a_normal_posterior_its_probability_and_its_bands():
    study = direct({"a": between(0, 100)}, {"a*X": (1.1, 0.1)})
    result = et.posterior(study, workers=1)
    assert ends(result.r0) == pytest.approx(1.1 + 0.1 * ndtri([0.025, 0.5, 0.975]), abs=0.02)
    assert result.r0.probability_above_one == pytest.approx(0.8413, abs=0.025)
    assert result.r0.probability_before_data == pytest.approx(0.99, abs=0.01)
    assert result.other_prior is None and "prior was not checked" in repr(result)
    (band,) = result.bands
    (repeat,) = band.points
    assert [band.upper[-1], repeat.upper] == pytest.approx([1.1 + 0.196, 1.1 + 0.196 * 2**0.5], abs=0.03)
    assert et.posterior(study, workers=2).to_dict() == result.to_dict() != et.posterior(study, seed=1).to_dict()
    assert (sample_posterior(study).p == result.sample.p).all()


def test_a_sharp_posterior_in_very_wide_bounds_matches_quadrature():
    times, tables = list(range(1, 41)), ({"S": 9990, "I": 10}, {"b": 0.6, "g": 0.25})
    equations = {"S": "-b*S*I/1e4", "I": "b*S*I/1e4 - g*I"}
    means = et.simulate(ode("I", *tables, equations), times=times).values["I"].ravel()
    data = [{"observable": "I", "time": times, "value": np.random.default_rng(0).poisson(means).tolist()}]
    fit = {"noise": "poisson", "estimate": {"b": between(1e-4, 200), "g": between(1e-4, 200)}, "data": data}
    study = ode("I", *tables, equations, fit=fit, disease_free={"S": 1e4})
    result = et.posterior(study, samples=2000)
    b, g = np.linspace(0.59, 0.61, 101), np.linspace(0.24, 0.26, 101)
    p = with_columns(study.vector, [0, 1], np.dstack(np.meshgrid(b, g)).reshape(-1, 2))
    density = np.exp(-Objective(study, study.fit.estimates, Solver()).costs(p)).reshape(101, 101)
    for name, exact in (("b", quantiles_of(b, density.sum(axis=0))), ("g", quantiles_of(g, density.sum(axis=1)))):
        assert ends(result.parameters[name]) == pytest.approx(exact, abs=0.07 * np.ptp(exact))
    assert result.verdict == "above" and not result.moved_by_prior


def test_separate_sharp_modes_get_their_own_weights():
    # The roots are 0.2, 0.6 and 3, and each holds mass in inverse proportion to the slope there.
    measured = {"(a - 0.2)*(a - 0.6)*(a - 3)*X": (0, 1e-5), "b*X": (0.3, 1e-4)}
    draws = sample_posterior(direct({"a": between(0, 5), "b": between(0, 5)}, measured))
    masses = 1 / np.array([0.4 * 2.8, 0.4 * 2.4, 2.8 * 2.4])
    assert np.histogram(draws.r0, [0, 0.4, 1, 5])[0] / len(draws.r0) == pytest.approx(masses / masses.sum(), abs=0.03)
    assert draws.diagnostics.reliable


def test_values_that_make_an_initial_value_negative_are_impossible():
    draws = sample_posterior(direct({"a": between(0, 4)}, {"X": (0.5, 100)}, start="1 - a"), samples=2000)
    assert np.quantile(draws.r0, [0.1, 0.5, 1]) == pytest.approx([0.1, 0.5, 1], abs=0.04)
    assert draws.diagnostics.unsolved == pytest.approx(0.75, abs=0.04)


def test_a_limit_on_steps_never_cuts_off_values_that_fit(monkeypatch):
    # The best fits are quick to solve, and the upper tail is not.
    monkeypatch.setattr(sampling, "_STEP_LIMITS", (12, None))
    study = direct({"a": between(0, 200)}, {"a + 0*X": (0, 60)}, start=2, rate="a*(1 - X)")
    slow = (
        Objective(study, study.fit.estimates, Solver("scipy", 1e-7))
        .limited(12)
        .costs(np.array([[1.0, 0.5], [100.0, 0.5]]))
    )
    assert np.isinf(slow).tolist() == [False, True]
    assert (sample_posterior(study, samples=500, engine="scipy").r0 > 100).mean() == pytest.approx(0.095, abs=0.03)


def test_no_verdict_when_sampling_fails(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_MOVES", 30)
    monkeypatch.setattr(sampler, "_MOST_MOVES", 6)
    study = direct({"a": between(0, 3), "b": between(0, 3)}, {"(a^2 + b^2)*X": (4, 1e-8)})
    result = et.posterior(study, samples=500)
    assert result.verdict is None and not result.diagnostics.reliable
    assert "sampling the posterior failed" in repr(result) and "probability that" not in repr(result)
    assert not et.design(study, posterior=result).candidates


def test_no_verdict_when_the_fit_is_poor():
    result = et.posterior(direct({"a": between(1, 9)}, {"a*X": (2, 0.1), "a*X^2": (4, 0.1)}), samples=500)
    assert result.verdict is None and result.poor_fit and result.diagnostics.reliable
    assert "No verdict" in repr(result)


def test_a_model_with_no_r0_gets_its_parameters():
    fit = {"estimate": {"k": between(0, 5)}, "data": [{"observable": "X", "time": 1, "value": 2, "sd": 0.1}]}
    study = study_of({"compartments": {"X": 0}, "parameters": {"k": 1}, "equations": {"X": "k"}, "fit": fit})
    result = et.posterior(study, samples=1000)
    assert result.r0 is None and result.verdict is None
    assert result.parameters["k"].median == pytest.approx(2, abs=0.02)
    assert "has no R0" in repr(result) and result._repr_html_().count("<img") == 2
    with pytest.raises(et.InputError, match="--target"):
        et.design(study, posterior=result)
    assert et.design(study, posterior=result, target="k").candidates[0].name == "X"


def test_each_diagnostic_fails_on_its_own_fault():
    generator = np.random.default_rng(0)
    good = generator.normal(size=(4, 250, 8))
    assert not Mixing.of([good]).problems()
    faults = {
        "runs disagree": [good + np.array([0.8, 0, 0, 0])[:, None, None], good * np.array([3, 1, 1, 1])[:, None, None]],
        "worth only": [good + np.array([0.4, 0, 0, 0])[:, None, None]],
        "stayed near": [good[:, :, :1] + 0.3 * good],
    }
    for words, cases in faults.items():
        assert all(words in " ".join(Mixing.of([good, case]).problems()) for case in cases)


def test_the_stated_error_covers_the_real_one():
    generator = np.random.default_rng(1)
    found = [summarise(generator.normal(size=(4, 100, 1)) + generator.normal(size=(4, 100, 6))) for _ in range(100)]
    for end in ("median", "upper"):
        assert 0.9 < np.mean([each.errors[end] for each in found]) / np.std([getattr(s, end) for s in found]) < 1.6


@pytest.mark.parametrize("step", [0.2, 1.0])
def test_moves_leave_the_target_unchanged(step):
    generator = np.random.default_rng(2)
    mixture = Mixture.of(np.array([1, 3]), np.array([[1.0, 0], [-1, 1]]), np.array([np.eye(2) / 4, [[2, 1], [1, 2]]]))
    points = generator.normal(size=(20_000, 2))
    for _ in range(15):
        moved, correction = mixture.propose(points, np.full(len(points), step), generator)
        taken = -generator.exponential(size=len(points)) < (points**2 - moved**2).sum(axis=1) / 2 + correction
        points[taken] = moved[taken]
    assert 0.2 < taken.mean() < 0.95
    assert points.mean(axis=0) == pytest.approx(0, abs=0.025)
    assert np.cov(points.T) == pytest.approx(np.eye(2), abs=0.04)


def test_the_command_prints_json_and_writes_draws(tmp_path):
    fit = (
        '[fit.estimate]\nbeta = {min = 0.1, max = 9}\n[[fit.data]]\nobservable = "I"\ntime = 1\nvalue = 0.3\nsd = 0.01'
    )
    (tmp_path / "s.toml").write_text(f"model = '{DATA / 'hbv.toml'}'\n{fit}")
    done = run("posterior", "s.toml", "--json", "--samples", 500, "-o", "draws.csv", cwd=tmp_path)
    assert {"probability_above_one", "median", "lower", "upper"} <= json.loads(done.stdout)["r0"].keys()
    assert (tmp_path / "draws.csv").read_text().startswith("prior,chain,draw,beta,R0\n")


def test_a_study_with_no_noise_model_is_told_what_to_add():
    with pytest.raises(et.InputError, match=r'(?s)india.toml:\d+.*noise = "normal".*sd = 0.0009'):
        et.posterior(DATA / "india.toml")


def test_two_equal_modes_pass_the_checks_and_are_pointed_out():
    result = et.posterior(direct({"a": between(0, 2)}, {"(a - 1)^2*X": (0.25, 0.02)}), samples=500)
    assert result.verdict == "undetermined"
    assert result.r0.probability_above_one == pytest.approx(0.5, abs=0.05)
    assert [text.split(" fall ")[0] for text in result.warnings if "separate groups" in text] == [
        "The draws of a",
        "The draws of R0",
    ]
    generator = np.random.default_rng(0)
    assert gap_in(generator.lognormal(0, 3, 4000)) is None
    assert gap_in(1 + 1e-16 * generator.integers(0, 4, 4000)) is None
