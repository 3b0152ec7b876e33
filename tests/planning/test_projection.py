"""Projections against closed forms, and against models with the same changes written in by hand."""

import csv
import datetime
import json
import math

import numpy as np
import pytest
import tomli_w
from planning_support import QUICK, decay, india, measured_decay
from scipy.stats import norm
from support import ENGINES, ode, reference, run, study_of

import epithresh as et
from epithresh.engine.integration import Solver
from epithresh.planning.ensemble import Ensemble
from epithresh.planning.projection import projected


def course(result, scenario, name="I"):
    return result.scenarios[scenario].trajectories[name].value


@pytest.mark.parametrize("engine", ENGINES)
def test_steps_ramps_totals_and_dates_equal_their_closed_forms(engine):
    scenarios = {"step": {"g": {"to": 0.6, "start": 2}}, "ramp": {"g": {"factor": 2, "start": 2, "end": 6}}}
    targets = {"tenth": {"observable": "I", "at_most": 0.1, "relative_to": 1, "by": 7}}
    result = et.project(decay(scenarios=scenarios, targets=targets), until=20, engine=engine)
    t, since = result.time, np.maximum(result.time - 2, 0)
    extra = np.where(since < 4, since**2 / 8, since - 2)
    assert course(result, "status_quo") == pytest.approx(1000 * np.exp(-0.2 * t), rel=1e-8)
    assert course(result, "step") == pytest.approx(1000 * np.exp(-0.2 * t - 0.3 * since), rel=1e-8)
    assert course(result, "ramp") == pytest.approx(1000 * np.exp(-0.2 * t - 0.3 * extra), rel=1e-8)

    usual, step = result.scenarios["status_quo"], result.scenarios["step"]
    averted = 100 * math.exp(-0.4) * ((1 - math.exp(-3.6)) / 0.2 - (1 - math.exp(-9)) / 0.5)
    assert usual.counts["infections"].total.value == pytest.approx(500 * (1 - math.exp(-4)), rel=1e-8)
    assert step.counts["infections"].averted.value == pytest.approx(averted, rel=1e-8)
    assert (usual.r0.value, step.r0.value) == pytest.approx((1 / 3, 1 / 6))
    assert usual.targets["tenth"].first_met.value == pytest.approx(1 + math.log(10) / 0.2)
    assert step.targets["tenth"].stays_met.value == pytest.approx(2 + (math.log(10) - 0.2) / 0.5)
    assert (usual.targets["tenth"].verdict, step.targets["tenth"].verdict) == ("missed", "met")
    assert step.targets["tenth"].probability is None
    assert "file's values alone" in str(result)


def sir(parameters, **more):
    equations = {"S": "m*(1 - cover) - force*S - m*S", "I": "force*S - (g + m)*I"}
    values = {"b": 3, "g": 1, "m": 0.1, "cover": 0.2} | parameters
    return ode("I", {"S": 0.4, "I": 0.02}, values, equations, definitions={"force": "b*I"}, **more)


SERIES = {"times": [0, 4, 12], "values": [0.1, 0.3, 0.7], "between": "linear"}
PULSE = {"time": 5, "set": {"S": "S*(1 - cover)"}}


@pytest.mark.parametrize(
    ("parameters", "events", "changes", "by_hand", "events_by_hand"),
    [
        (
            {"cover": SERIES},
            [],
            {"cover": {"to": 0.5, "start": 3, "end": 7}},
            {"old": SERIES, "cover": "old + (0.5 - old)*ramp(3, 7, 0, 1)"},
            [],
        ),
        (
            {"cover": SERIES},
            [],
            {"cover": {"at_least": 0.5, "start": 3}},
            {"old": SERIES, "cover": "if(t < 3, old, max(old, 0.5))"},
            [],
        ),
        (
            {"k": 1, "b": "3*k*g", "g": "step(1, 1, 1.2)"},
            [],
            {"b": {"factor": 0.5, "start": 3}, "g": {"factor": 2, "start": 4}, "k": {"at_most": 0.9, "start": 6}},
            {"g": "step(1, 1, 1.2)*step(4, 1, 2)", "b": "3*step(6, 1, 0.9)*g*step(3, 1, 0.5)"},
            [],
        ),
        (
            {},
            [{"time": 2, "set": {"b": 4, "g": "b/2"}}, PULSE | {"time": 3}, PULSE],
            {"b": {"factor": 0.5, "start": 3}, "cover": {"to": 0.6, "start": 5}},
            {"b": "step(2, 3, 4)*step(3, 1, 0.5)", "g": "step(2, 1, 1.5)", "cover": "step(5, 0.2, 0.6)"},
            [PULSE | {"time": 3}, PULSE],
        ),
    ],
)
def test_a_change_starts_from_whatever_the_parameter_would_have_been(
    parameters, events, changes, by_hand, events_by_hand
):
    study = sir(parameters, events=events, scenarios={"x": changes}, projection={"start": 3})
    result, written = et.project(study, until=15, **QUICK), sir(by_hand, events=events_by_hand)
    for scenario, same in (("status_quo", study), ("x", written)):
        expected = et.simulate(same, times=result.time, **QUICK).values
        for name in "SI":
            assert course(result, scenario, name) == pytest.approx(expected[name], rel=1e-7)
        assert result.scenarios[scenario].r0.value == pytest.approx(et.analyze(same.at(15), budget=0).r0.value)


def test_combined_scenarios_and_groups(tmp_path):
    text = tomli_w.dumps(
        {
            "infected": ["I"],
            "groups": {"age": ["young", "old"]},
            "compartments": {"I": [10, 20]},
            "parameters": {"g": [0.1, 0.2], "k": 1},
            "flows": [{"from": "I", "rate": "k*g*I"}],
            "scenarios": {"a": {"g": {"factor": 2, "start": 1}}, "b": {"k": 3}, "c": {"k": 0}},
            "projection": {"start": 1, "combine": {"both": ["a", "b"]}, "leave_out": ["c"]},
        }
    )
    (tmp_path / "s.toml").write_text(text)
    result = et.project(tmp_path / "s.toml", until=2, **QUICK)
    assert list(result.scenarios) == ["status_quo", "a", "b", "both"]
    assert course(result, "both")[-1] == pytest.approx(10 * math.exp(-0.7) + 20 * math.exp(-1.4))


def test_plain_scenarios_hold_from_the_outset_without_data_and_keep_a_fitted_past():
    scenarios = {"faster": {"g": 0.5}, "larger": {"g": 0.5, "I": 2000}}
    result = et.project(decay(scenarios=scenarios), until=10, **QUICK)
    assert course(result, "faster")[-1] == pytest.approx(1000 * math.exp(-4))
    assert course(result, "larger")[-1] == pytest.approx(2000 * math.exp(-4))

    result = et.project(measured_decay(scenarios=scenarios), until=10, evaluate=True, **QUICK)
    assert course(result, "faster")[-1] == pytest.approx(1000 * math.exp(-1 - 2))
    assert list(result.left_out) == ["larger"]


def test_a_target_can_be_met_and_lost_and_met_again():
    targets = {
        "low": {"observable": "cos(t)", "at_most": 0, "by": 6},
        "set": {"observable": "g", "at_least": 90, "unit": "percent", "by": 4},
    }
    scenarios = {"x": {"g": {"to": 0.9, "start": 4}}}
    found = et.project(decay(targets=targets, scenarios=scenarios), until=10, **QUICK).scenarios
    low = found["x"].targets["low"]
    assert (low.first_met.value, low.stays_met.value) == pytest.approx((math.pi / 2, 5 * math.pi / 2), abs=1e-3)
    assert low.verdict == "missed"
    assert (found["x"].targets["set"].verdict, found["x"].targets["set"].first_met.value) == ("met", pytest.approx(4))
    assert found["status_quo"].targets["set"].first_met.value == math.inf


def test_a_posterior_gives_the_known_probability_and_paired_differences():
    targets = {"low": {"observable": "I", "at_most": 1000 * math.exp(-2.1), "by": 10}}
    scenarios = {"slight": {"b": {"factor": 0.99}}}
    result = et.project(measured_decay(targets=targets, scenarios=scenarios), until=11, samples=12_000)
    usual, count = result.scenarios["status_quo"].targets["low"], result.scenarios["slight"].counts["infections"]
    assert abs(usual.probability - norm.sf(0.31, 0.3, 0.02)) < 4 * usual.error < 0.08
    assert usual.verdict == "undetermined"
    assert usual.first_met.value == pytest.approx(10.5, abs=0.15)
    assert usual.first_met.upper == math.inf
    assert usual.first_met.not_by_end == pytest.approx(norm.cdf(0.1 + 2.1 / 11, 0.3, 0.02), abs=0.05)
    # Each draw gains about 1%, which is far less than the totals differ between draws.
    assert 0 < count.averted.lower < count.averted.upper < (count.total.upper - count.total.lower) / 10
    assert result.to_dict()["scenarios"]["status_quo"]["targets"]["low"]["first_met"]["upper"] is None


def test_a_poor_fit_gets_no_verdict():
    study = measured_decay(5000, targets={"low": {"observable": "I", "at_most": 5000, "by": 10}})
    result = et.project(study, samples=500)
    assert result.scenarios["status_quo"].targets["low"].verdict is None
    assert "Do not rely on" in str(result)


def test_a_compatible_set_gives_the_ranges_that_profiles_find_and_no_probability():
    targets = {"low": {"observable": "prevalence", "at_most": 1, "unit": "percent", "by": 2035}}
    study = india(targets=targets)
    profile = et.profile(study, quantities=["level=at(prevalence, 2035)", "cases=total(beta*S*I, 2023, 2035)"])
    usual = et.project(study).scenarios["status_quo"]
    for key, found in (("level", usual.targets["low"].level), ("cases", usual.counts["infections"].total)):
        interval = profile.intervals[key]
        assert (found.lower, found.upper) == pytest.approx((interval.lower.value, interval.upper.value), rel=2e-3)
    assert (usual.targets["low"].holds_for, usual.targets["low"].probability) == ("some", None)


def test_failed_solves_are_counted_and_settle_nothing():
    study = ode(
        "I", {"I": 1}, {"a": 0}, {"I": "a*I^2 - I"}, targets={"low": {"observable": "I", "at_most": 0.5, "by": 5}}
    )
    result = projected(study, Ensemble("compatible", np.array([[0.0], [0.1], [3.0]])), 5.0, Solver("scipy"))
    usual = result.scenarios["status_quo"]
    assert (usual.failed, usual.targets["low"].verdict) == (1, "undetermined")
    assert any("1 of the 3" in warning for warning in result.warnings)
    with pytest.raises(et.ComputationError, match="could not be solved"):
        et.project(study.with_values({"a": 3}), **QUICK)


def test_a_campaign_that_empties_a_compartment_and_a_model_without_a_threshold():
    equations = {"S": "-S*sqrt(I) - doses", "I": "S*sqrt(I) - I"}
    study = ode("I", {"S": 0.1, "I": 1}, {"doses": 0}, equations, scenarios={"x": {"doses": 0.2}})
    result = et.project(study, until=1, **QUICK)
    assert "S fell below zero" in result.warnings[0]
    assert result.scenarios["status_quo"].r0 is None


def test_a_deadline_may_lie_in_the_past_or_beyond_the_end():
    targets = {key: {"observable": "I", "at_most": 200, "by": by} for key, by in (("past", 1), ("beyond", 9))}
    result = et.project(decay(targets=targets, projection={"start": 2}), until=4, **QUICK)
    past, beyond = result.scenarios["status_quo"].targets.values()
    assert (past.level.value, beyond.level.value) == pytest.approx(1000 * np.exp([-0.2, -1.8]))
    assert (past.verdict, beyond.verdict, beyond.first_met.value, result.time[-1]) == ("missed", "met", math.inf, 4)


def test_infections_of_hosts_and_vectors_are_not_added_together():
    counts = et.project(study_of(reference("vector-host")[0]), until=5, **QUICK).scenarios["status_quo"].counts
    assert len(counts) == 2


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"to": 90}, "runs backwards"),
        ({"to": 0.15}, "write at_least = 0.15"),
        ({"to": 0.5, "start": 30}, "when the projection has ended"),
    ],
)
def test_likely_slips_are_pointed_out(change, warning):
    flows = [
        {"to": "S", "rate": "0.1*(1 - cover)"},
        {"from": "S", "to": "I", "rate": "3*S*I"},
        {"from": "S", "rate": "0.1*S"},
        {"from": "I", "rate": "I"},
    ]
    tables = {"infected": ["I"], "compartments": {"S": 0.4, "I": 0.02}, "parameters": {"cover": 0.2}, "flows": flows}
    result = et.project(study_of(tables | {"scenarios": {"x": {"cover": change}}}), until=1, **QUICK)
    assert warning in " ".join(result.warnings)


TARGET = {"observable": "I", "at_most": 1, "by": 5}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"scenarios": {"x": {"gg": {"to": 1}}}}, 'unknown parameter "gg"'),
        ({"scenarios": {"x": {"g": {"too": 1}}}}, 'Did you mean "to"'),
        ({"scenarios": {"x": {"g": {"times": 2}}}}, "factor = 0.5"),
        ({"scenarios": {"x": {"g": {"to": 1, "factor": 2}}}}, "exactly one"),
        ({"scenarios": {"x": {"g": {"to": 1, "start": 5, "end": 4}}}}, "not a duration"),
        ({"scenarios": {"x": {"g": {"to": 1, "start": -1}}}}, "before the start of the study"),
        ({"scenarios": {"x": {"I": {"to": 1}}}}, r"\[\[events\]\]"),
        ({"scenarios": {"x": {"g": {"to": 1}}}, "report": {"scenario": "x"}}, "changes over time"),
        ({"scenarios": {"x": {"g": 1}, "y": {"g": 2}}, "projection": {"combine": {"z": ["x", "y"]}}}, "as does"),
        ({"projection": {"combine": {"z": ["x"]}}}, "unknown scenario"),
        ({"projection": {"start": 5, "until": 5}}, "must end after"),
        ({"projection": {"count": {"deaths": "d*I"}}}, 'unknown name "d"'),
        ({"targets": {"x": TARGET | {"at_least": 0}}}, "either at_most or at_least"),
        ({"targets": {"x": TARGET | {"relative_to": 6}}}, "base year"),
        ({"targets": {"x": TARGET | {"relative_to": 0, "at_most": 95}}}, "a fall of 95%"),
        ({"targets": {"x": TARGET | {"observable": "R0"}}}, "--target R0"),
        ({"targets": {"x": 3}}, "a table"),
        ({"levers": {"g": {}}}, "no bounds"),
        ({"levers": {"g": {"min": 1, "max": 0}}}, "reversed"),
        ({"levers": {"g": {"max": 1, "cost": 0}}}, "above 0"),
    ],
)
def test_bad_tables_are_refused_at_their_line(tables, message):
    with pytest.raises(et.InputError, match=message) as caught:
        decay(**tables)
    assert caught.value.place.line


def test_the_command_with_dates_json_and_csv(tmp_path):
    day = datetime.date
    scenarios = {"=cut": {"g": {"to": 0.6, "start": day(2020, 3, 3)}}}
    study = decay(start=day(2020, 3, 1), time_unit="day", scenarios=scenarios)
    (tmp_path / "s.toml").write_text(et.export(study, to="toml"))
    done = run("project", "s.toml", "--until", "2020-03-11", "--json", "-o", "s.csv", "--engine", "scipy", cwd=tmp_path)
    found = json.loads(done.stdout)["scenarios"]["=cut"]["trajectories"]["I"]["value"][-1]
    assert found == pytest.approx(1000 * math.exp(-0.4 - 4))
    last = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))[-1]
    assert (last["scenario"], last["date"], float(last["value"])) == ("'=cut", "2020-03-11", found)
    with pytest.raises(et.InputError, match="--until"):
        et.project(study)


def test_a_near_miss_is_not_rounded_onto_its_target():
    target = {"observable": "I", "at_most": 0.1, "relative_to": 0, "by": 11.5}
    assert "10.03%" in str(et.project(decay(targets={"fall": target}), **QUICK))


def test_scenarios_are_compared_where_there_is_nothing_to_count():
    study = ode("", {"A": 1}, {"k": 1}, {"A": "-k*A"}, scenarios={"fast": {"k": 2}})
    assert "With “fast”, A is 0.135 at time 1." in str(et.project(study, until=1, **QUICK))


def test_dates_for_a_whole_scenario_are_sent_to_their_place():
    with pytest.raises(et.InputError, match=r"give the dates under \[projection\]"):
        decay(scenarios={"late": {"start": 5, "b": 0}})


def test_the_fit_of_a_study_that_starts_from_other_values_is_refused():
    study = measured_decay()
    with pytest.raises(et.InputError, match="another study"):
        et.project(study, until=10, fit=et.fit(study.with_values({"I": 10}), evaluate=True))
