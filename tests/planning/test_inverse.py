"""The least lever and the cheapest mix, against closed forms and brute force."""

import json
import math

import numpy as np
import pytest
from planning_support import QUICK, decay, india, measured_decay
from scipy.stats import norm
from support import DATA, ode, run

import epithresh as et
from epithresh.planning.cheapest import cheapest

LAMBDA, MU, SIGMA, NU1, NU2 = 0.0121, 0.0069, 0.0024, 0.9, 0.05


def paper(beta=5):
    return et.load(DATA / "hbv.toml", values={"beta": beta})


def only(result):
    (answer,) = result.answers
    return answer


def test_the_command_gives_the_critical_vaccination_rate():
    done = run("plan", DATA / "hbv.toml", "--set", "beta=5", "--lever", "nu1=0:5", "--json", "--engine", "scipy")
    (answer,) = json.loads(done.stdout)["answers"]
    assert answer["values"]["nu1"] == pytest.approx(5 * LAMBDA / (SIGMA + NU2 + MU) - MU, rel=1e-10)
    assert answer["status"] == "reached"


def test_each_lever_alone_rising_or_falling():
    result = et.plan(paper(), levers={"nu2": (0, 1e6), "beta": (0, 10), "sigma": (0, 0.003)}, **QUICK)
    treatment, transmission, too_weak = result.answers
    assert treatment.values["nu2"] == pytest.approx(5 * LAMBDA / (NU1 + MU) - SIGMA - MU, rel=1e-9)
    assert transmission.values["beta"] == pytest.approx((NU1 + MU) * (SIGMA + NU2 + MU) / LAMBDA, rel=1e-9)
    assert (too_weak.status, too_weak.values) == ("unreachable", {"sigma": 0.003})
    # 4.4445595 must not be rounded up.
    assert "beta at 4.44455 or less" in str(result)


def test_nothing_needs_doing_and_nothing_can_be_done():
    result = et.plan(paper(0.95), levers={"nu1": (0, 5)}, **QUICK)
    assert only(result).status == "already_met"
    assert only(result).values["nu1"] == pytest.approx(0.95 * LAMBDA / (SIGMA + NU2 + MU) - MU, rel=1e-9)
    assert "nothing more needs doing" in str(result)
    result = et.plan(paper(), levers={"nu1": (0, 1)}, **QUICK)
    assert only(result).levels["R0"].value == pytest.approx(5 * LAMBDA / (1 + MU) / (SIGMA + NU2 + MU))
    assert "nothing within the bounds is enough" in str(result)


def test_a_lever_that_helps_only_within_a_narrow_window():
    parameters = {"x": 0, "g": "0.1 + 1e-6 - 0.1*(x - 0.707)^2"}
    result = et.plan(decay(parameters), levers={"x": (0, 1)}, **QUICK)
    assert only(result).values["x"] == pytest.approx(0.707 - math.sqrt(1e-5), rel=1e-8)
    assert not only(result).steady
    assert "harms over another" in result.warnings[0]


def test_herd_immunity_through_an_initial_value():
    equations = {"S": "-b*S*I", "I": "b*S*I - I", "V": "0"}
    study = ode("I", {"S": "0.999 - p", "I": 0.001, "V": "p"}, {"b": 4, "p": 0}, equations)
    assert only(et.plan(study, levers={"p": (0, 0.9)}, **QUICK)).values["p"] == pytest.approx(0.75)


def test_a_target_with_a_ramp_and_a_factor():
    targets = {"tenth": {"observable": "I", "at_most": 0.1, "relative_to": 0, "by": 6}}
    study = decay(targets=targets, levers={"g": {"max": 9, "factor": True, "start": 2, "end": 4}})
    assert only(et.plan(study, **QUICK)).values["g"] == pytest.approx(1 + (math.log(10) - 1.2) / 0.9, rel=1e-8)


@pytest.mark.parametrize("ratio", [16, 17, 1, 1000])
def test_the_cheapest_mix_equals_its_closed_form(ratio):
    """With A Q = beta lambda, the cost A + ratio Q is least at A = sqrt(ratio beta lambda). No lever is cut back."""
    product = 5 * LAMBDA
    a = np.clip(math.sqrt(ratio * product), NU1 + MU, product / (SIGMA + NU2 + MU))
    nu1, nu2 = a - MU, product / a - SIGMA - MU
    levers = {"nu1": (0, 5), "nu2": (0, 1)}
    answer = only(et.plan(paper(), levers=levers, costs={"nu1": 1, "nu2": ratio}, **QUICK))
    assert answer.cost == pytest.approx(nu1 - NU1 + ratio * (nu2 - NU2), rel=1e-7)
    assert answer.values == pytest.approx({"nu1": nu1, "nu2": nu2}, rel=1e-4)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_cheapest_mix_for_two_targets_is_no_dearer_than_brute_force(seed):
    """One target has diminishing returns and the other rising ones, and z helps by falling."""
    generator = np.random.default_rng(seed)
    costs, a, b = generator.uniform(0.5, 2, (3, 3)).tolist()
    first = f"{a[0]}*x/(1 + x) + {a[1]}*y/(1 + y) + {a[2]}*(1 - z)/(2 - z)"
    second = f"{b[0]}*x^2 + {b[1]}*y^2 + {b[2]}*(1 - z)^2"
    targets = {key: {"observable": text, "at_least": 1, "by": 0.1} for key, text in (("a", first), ("b", second))}
    levers = {name: {"min": 0, "max": 1, "cost": cost} for name, cost in zip("xyz", costs, strict=True)}
    study = decay({"x": 0, "y": 0, "z": 1}, targets=targets, levers=levers)
    answer = only(et.plan(study, targets=["a", "b"]))

    def passes(u):
        return ((u / (1 + u)) @ a >= 1 - 1e-9) & (u**2 @ b >= 1 - 1e-9)

    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * 3), axis=-1).reshape(-1, 3)
    found = np.array([answer.values["x"], answer.values["y"], 1 - answer.values["z"]])
    assert passes(found)
    assert answer.cost == pytest.approx(found @ costs)
    assert answer.cost <= (grid[passes(grid)] @ costs).min() + 1e-6


def test_levers_that_suffice_only_together_go_equally_far():
    result = et.plan(decay({"b": 0.7}), levers={"b": (0.4, 0.7), "g": (0.3, 0.6)}, **QUICK)
    assert [answer.status for answer in result.answers] == ["unreachable", "unreachable", "reached"]
    assert result.answers[-1].values == pytest.approx({"b": 0.5, "g": 0.5})


def test_a_posterior_gives_the_known_quantile_and_keeps_the_fitted_past():
    """I(10) = 1000 exp(1 - 5 g - 5 v) for a lever v on g from time 5, and the fitted g is normal."""
    study = measured_decay(targets={"low": {"observable": "I", "at_most": 1000 * math.exp(-3), "by": 10}})
    posterior = et.posterior(study)
    for probability in (0.5, 0.9):
        answer = only(et.plan(study, levers={"g": (0, 2)}, probability=probability, fit=posterior))
        assert answer.values["g"] == pytest.approx(0.8 - norm.ppf(1 - probability, 0.3, 0.02), abs=0.004)
        assert abs(answer.chance.probability - probability) < 6 * answer.chance.error < 0.15

    # Lowering b does just as much as raising g, so the cheaper is used up first.
    mix = only(et.plan(study, levers={"g": (0, 2), "b": (0, 0.1)}, costs={"g": 3, "b": 1}, fit=posterior))
    rate = 0.7 - norm.ppf(0.1, 0.3, 0.02)
    assert mix.values == pytest.approx({"g": rate, "b": 0}, abs=0.004)
    assert mix.cost == pytest.approx(0.1 + 3 * (rate - 0.3), abs=0.02)


def test_every_compatible_fit_needs_no_more_than_the_profile_of_the_critical_rate():
    study = india()
    rates = {"nu1": "beta*lambda/(sigma + nu2 + mu) - mu", "nu2": "beta*lambda/(nu1 + mu) - sigma - mu"}
    profile = et.profile(study, quantities=[f"most_{name}={text}" for name, text in rates.items()])
    result = et.plan(study, levers={"nu1": (0, 1), "nu2": (0, 2)})
    for answer, name in zip(result.answers, rates, strict=True):
        assert answer.values[name] == pytest.approx(profile.intervals[f"most_{name}"].upper.value, rel=1e-3)
    assert result.probability is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no lever"),
        ({"levers": {"betta": (0, 1)}}, "Did you mean"),
        ({"levers": {"nu1": None}}, "no bounds"),
        ({"levers": {"nu1": (1, 0)}}, "reversed"),
        ({"levers": {"nu1": (-1, 1)}}, "runs backwards"),
        ({"levers": {"N": (0, 1)}}, "not a parameter"),
        ({"levers": {"R2015": (0, 0.5)}}, "no rate depends on R2015"),
        ({"levers": {"nu1": (0, 1), "nu2": (0, 1)}, "costs": {"nu1": 1}}, "nu2 has no cost"),
        ({"levers": {"nu1": (0, 1)}, "costs": {"nu2": 1}}, "unknown lever"),
        ({"levers": {"nu1": (0, 1)}, "targets": ["deaths"]}, "unknown target"),
        ({"levers": {"nu1": (0, 1)}, "probability": 90}, "such as 0.9"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(et.InputError, match=message):
        et.plan(india(), evaluate=True, **options, **QUICK)


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("seed", [1, 7, 22])
def test_the_search_copes_with_costs_of_very_different_sizes(size, seed):
    generator = np.random.default_rng(seed)
    costs, a, b = generator.uniform(0.5, 2, (3, size))
    costs *= 10 ** generator.uniform(-1, 1, size)

    def score(spent):
        u = spent / costs
        return 1 - 3 / size * np.minimum(u / (1 + u) @ a, u**2 @ b)

    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 21)] * size), axis=-1).reshape(-1, size) * costs
    found = cheapest(score, costs, costs, 1e-9, generator)
    assert score(found[None])[0] < 1e-12
    assert found.sum() <= grid[score(grid) <= 0].sum(axis=1).min() * (1 + 1e-6)


@pytest.mark.parametrize(
    ("boost", "rate", "persists"), [(3, 0.8, True), (3, 1.2, True), (3, 2, False), (0, 0.8, False)]
)
def test_an_infection_that_outlasts_r0_below_one(boost, rate, persists):
    """Endemic states solve (1 + k I)(1 - I) = g. For k = 3 a stable one lasts up to g = 4/3, though R0 = 1/g."""
    equations = {"S": "g*I - (1 + k*I)*S*I", "I": "(1 + k*I)*S*I - g*I"}
    study = ode("I", {"S": 0.5, "I": 0.5}, {"k": boost, "g": rate}, equations)
    result = et.plan(study, levers={"g": (0.5, 3)}, **QUICK)
    assert only(result).persists is persists
    assert ("a stable endemic state remains" in " ".join(str(result).split())) is persists
    assert ("nothing more needs doing" in str(result)) is (rate == 2)


@pytest.mark.parametrize(("rate", "warned"), [("0.5 + 0.2*sin(t)", True), ("step(-1, 0.1, 0.5)", False)])
def test_r0_for_rates_that_go_on_changing(rate, warned):
    result = et.plan(decay({"b": rate}), levers={"g": (0.1, 2)}, **QUICK)
    assert only(result).values["g"] == pytest.approx(0.5)
    assert any("go on changing" in text for text in result.warnings) is warned


def test_a_share_that_is_immune_at_the_outset():
    def answer(start="1 - v", **more):
        equations = {"S": "-3*S*I", "I": "3*S*I - I", "R": "I"}
        study = ode("I", {"S": start, "I": 0, "R": f"1 - ({start})"}, {"v": 0.1}, equations, **more)
        return et.plan(study, levers={"v": (0, 0.9)}, **QUICK)

    assert "[disease_free]" in answer().warnings[-1]
    for start in ("1 - v", "1"):
        assert only(answer(start, disease_free={"S": "1 - v", "R": "v"})).values["v"] == pytest.approx(2 / 3)
