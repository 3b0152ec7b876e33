"""Projections and plans written in the notation of groups, on two groups that decay apart."""

import math

import pytest
import tomli_w
from planning_support import QUICK

import epithresh as et
from epithresh.errors import InputError
from epithresh.model.document import read_toml
from epithresh.model.groups import expand_groups
from epithresh.model.loading import build_study
from epithresh.model.quantity_plan import read_quantities


def study_of(tables):
    return build_study(expand_groups(read_toml(tomli_w.dumps(tables), "study.toml")))


def grouped(**more):
    """I = 1000 exp((b - g) t) in each group."""
    return study_of(
        {
            "infected": ["I"],
            "groups": {"age": ["0-4", "5+"]},
            "compartments": {"I": 1000},
            "parameters": {"b": 0.3, "g": [0.1, 0.9]},
            "definitions": {"leaving": "g*I"},
            "equations": {"I": "b*I - leaving"},
            "new_infections": {"I": "b*I"},
        }
        | more
    )


def test_targets_counts_and_changes_take_sums_brackets_and_lists():
    study = grouped(
        projection={"until": 2, "count": {"cures": "sum(g*I)"}, "show": ["I", "leaving"]},
        scenarios={"cure": {"g": {"to": [0.5, 0.8], "start": 0}}, "young": {"g": {"factor": {"0-4": 5}}}},
        targets={"share": {"observable": "I[0-4]/sum(I)", "at_most": 0.7, "by": 2}},
    )
    result = et.project(study, **QUICK)
    cure, young, old = result.scenarios["cure"], math.exp(-0.4), math.exp(-1)
    assert cure.counts["cures"].total.value == pytest.approx(2500 * (1 - young) + 1600 * (1 - old), rel=1e-6)
    assert cure.targets["share"].level.value == pytest.approx(young / (young + old), rel=1e-6)
    assert list(cure.trajectories) == ["I", "leaving_0_4", "leaving_5plus"]
    assert list(result.scenarios["young"].changes) == ["g_0_4"]
    assert "I[0-4]/sum(I) at most 0.7" in str(result)


def test_a_count_is_never_taken_of_totals_unasked():
    with pytest.raises(InputError, match="I differs by age"):
        et.project(grouped(projection={"until": 2, "count": {"pairs": "b*I*I"}}), **QUICK)


def test_a_quantity_of_one_run_takes_sums():
    (own,) = read_quantities(grouped(), ["x = sum(g) - g[5+]"])
    assert str(own.expression) == "g_0_4"


def test_bounds_by_group():
    point = {"observable": "I", "time": 1, "value": 1500}
    study = grouped(fit={"estimate": {"g": {"min": 0, "max": [1, 2]}}, "data": [point]})
    assert [(each.name, each.upper) for each in study.fit.estimates] == [("g_0_4", 1), ("g_5plus", 2)]


def test_a_group_that_is_ahead_does_not_pay_for_one_that_is_behind():
    result = et.plan(grouped(), levers={"g": (0, 1), "b": (0.2, 0.3)}, costs={"g": 1, "b": 100}, **QUICK)
    (answer,) = result.answers
    assert answer.values["g"] == pytest.approx(0.3, rel=1e-6)
    assert answer.cost == pytest.approx((0.3 - 0.1) / 2, rel=1e-5)
    assert "in each group" in str(result)


def test_a_lever_for_one_group():
    (answer,) = et.plan(grouped(), levers={"g[0-4]": (0, 1)}, **QUICK).answers
    assert answer.values == {"g_0_4": pytest.approx(0.3)}
