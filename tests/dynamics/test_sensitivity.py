import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import lambertw
from support import ENGINES, closed_sir, ode, open_sir, reference, study_of

import epithresh as et
from epithresh.dynamics.indices import partial_rank_correlations, sobol_indices


def values(result):
    return [estimate.value for estimate in result.prcc.values()]


def test_prcc_of_r0_matches_a_million_samples(hbv):
    result = et.sensitivity(hbv, samples=20_000)
    assert values(result) == approx([0.939, 0.939, -0.313, -0.107, -0.938, -0.916], abs=0.02)
    assert (result.failed, result.below_threshold, result.non_monotone) == (0, 20_000, ())
    assert all(estimate.lower < estimate.value < estimate.upper for estimate in result.prcc.values())


@pytest.mark.parametrize("engine", ENGINES)
def test_the_endemic_level_matches_its_closed_form_in_every_sample(hbv, engine):
    result = et.sensitivity(hbv.with_values({"beta": 5}), output="I", samples=20_000, sobol=False, engine=engine)
    recruitment, beta, mu, sigma, nu1, nu2 = result.inputs.T
    level = np.maximum(recruitment / (sigma + nu2 + mu) - (nu1 + mu) / beta, 0)
    assert result.outputs == approx(level, rel=1e-7, abs=1e-12)
    assert result.below_threshold == (level == 0).sum() == (result.outputs == 0).sum()
    assert values(result) == approx([0.863, 0.829, -0.200, -0.067, -0.827, -0.821], abs=0.02)


def test_the_final_size_of_an_outbreak():
    result = et.sensitivity(closed_sir(), output="S", samples=60, sobol=False)
    r0 = result.inputs[:, 0] / result.inputs[:, 1]
    assert result.outputs == approx(-1000 / r0 * lambertw(-0.999 * r0 * np.exp(-r0)).real, rel=1e-6)


def test_under_bistability_the_long_run_depends_on_the_start():
    study = study_of(reference("sis-vaccination")[0])
    options = {"output": "I", "samples": 30, "spread": 0.02, "sobol": False}
    assert et.sensitivity(study, **options).outputs.min() > 5e5
    few = et.sensitivity(study.with_values({"S": 56_000, "I": 100, "V": 943_900}), **options)
    assert not few.outputs.any()
    assert np.isnan(values(few)).all()
    assert "every sample" in few.warnings[0]


def test_samples_that_oscillate_are_counted_and_do_not_spoil_the_rest():
    result = et.sensitivity(study_of(reference("sirws-boosting")[0]), output="I", samples=40, vary={"nu": (0.5, 4)})
    assert np.isnan(result.outputs).tolist() == (result.inputs[:, 0] > 2.064).tolist()
    assert result.failed == np.isnan(result.outputs).sum() > 0
    assert (result.prcc["nu"].value, result.sobol) == (approx(-1), None)


def test_a_zero_parameter_is_held_and_a_hump_is_pointed_out():
    result = et.sensitivity(open_sir("b*exp(-30*(c - 1)^2)*S*I/(1 + z*I)", {"c": 1, "z": 0}), samples=500)
    assert np.isnan(result.prcc["z"].value)
    assert result.non_monotone == ("c",)
    assert abs(result.prcc["c"].value) < 0.2 < result.sobol["c"].first_order.lower


def test_prcc_over_time_changes_sign_after_the_peak():
    result = et.sensitivity(closed_sir(), output="I", until=80, samples=200, sobol=False)
    series = result.over_time.prcc["b"]
    assert series[0] > 0.9 and series[-1] < -0.5
    assert series[-1] == result.prcc["b"].value


def test_the_seed_alone_decides_the_samples(hbv):
    first, again, other = (
        et.sensitivity(hbv, samples=100, seed=s, workers=w).to_dict() for s, w in [(1, 1), (1, 2), (2, 1)]
    )
    assert first == again
    assert first["prcc"] != other["prcc"]


def test_prcc_is_the_correlation_of_rank_residuals():
    generator = np.random.default_rng(0)
    inputs = generator.uniform(size=(50, 3))
    output = np.maximum(inputs @ [1, -2, 0.3] + 0.2 * generator.normal(size=50), -0.5)
    ranks = stats.rankdata(np.column_stack([inputs, output]), axis=0)
    others = np.column_stack([np.ones(50), ranks[:, 1:3]])
    left = ranks[:, [0, 3]] - others @ np.linalg.lstsq(others, ranks[:, [0, 3]])[0]
    assert partial_rank_correlations(inputs, output[:, None])[0, 0] == approx(np.corrcoef(left.T)[0, 1])


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(points):
        x, y, z = (np.pi * (2 * points - 1)).T
        return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)

    found = sobol_indices(ishigami, 3, 4096, np.random.default_rng(0))
    for indices, first, total in zip(found, [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437], strict=True):
        assert indices.first_order.lower < first < indices.first_order.upper < first + 0.06
        assert indices.total.lower < total < indices.total.upper < total + 0.06


def test_ranges_may_switch_on_flows_that_are_off_in_the_file():
    equations = {"S": "w*V - v*S - b*S*I", "V": "v*S - w*V", "I": "b*S*I - I", "R": "I"}
    study = ode("I", {"S": 0.99, "V": 0, "I": 0.01, "R": 0}, {"b": 5, "v": 0, "w": 0}, equations)
    result = et.sensitivity(study, vary={"v": (0.1, 0.3), "w": (0.01, 0.03)}, samples=30, sobol=False)
    assert result.outputs == approx(5 * result.inputs[:, 1] / result.inputs.sum(axis=1))
