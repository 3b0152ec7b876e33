"""Grouped studies against their ungrouped forms, closed forms, and equations written with NumPy."""

import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from scipy.integrate import solve_ivp
from support import DATA, reference

import epithresh as et
from epithresh.errors import InputError
from epithresh.theory.analysis import equilibrium_setting

AGES = ["0-4", "5-64", "65+"]
SIR = {
    "infected": ["I"],
    "groups": {"age": AGES},
    "compartments": {"S": [100, 200, 300], "I": 1, "R": 0},
    "parameters": {"beta": [0.3, 0.2, 0.1], "gamma": 0.1},
    "definitions": {"N": "S + I + R"},
    "flows": [
        {"from": "S", "to": "I", "rate": "beta*S*sum(I)/sum(N)"},
        {"from": "I", "to": "R", "rate": "gamma*I"},
    ],
}


@pytest.fixture
def load(tmp_path):
    def loaded(base=SIR, values=None, **changes):
        merged = {k: base[k] | v if isinstance(v, dict) and k in base else v for k, v in changes.items()}
        (tmp_path / "study.toml").write_text(tomli_w.dumps(base | merged), "utf-8")
        return et.load(tmp_path / "study.toml", values=values)

    return loaded


def test_six_age_groups_give_the_reference_answers():
    path, (_, expected) = DATA / "age-six-groups.toml", reference("age-six-groups-multigroup")
    found = et.analyze(path)
    assert found.r0.value == pytest.approx(expected["r0"], rel=1e-9)
    (endemic,) = found.endemic
    for state, wanted in ((endemic, expected["endemic"][0]["state"]), (found.disease_free, expected["disease_free"])):
        assert {name.replace("_", ""): value for name, value in state.state.items()} == pytest.approx(wanted, rel=1e-8)
    for name, value in found.r0.elasticities.items():
        assert value == pytest.approx(expected["elasticities"][name.replace("_", "")], abs=1e-8)
    for key in "ab":
        assert getattr(found.threshold, key) == pytest.approx(expected["bifurcation"][key], rel=1e-6)
    assert len(path.read_text()) < len((DATA / "models/age-six-groups-multigroup.toml").read_text()) / 4


@pytest.mark.parametrize("widths", [{}, {"widths": [3, 7]}])
def test_identical_groups_reproduce_the_ungrouped_model(load, widths):
    plain = {
        "infected": ["I"],
        "compartments": {"S": 594, "I": 6, "R": 0},
        "parameters": {"beta": 0.4, "gamma": 0.1, "mu": 0.02},
        "equations": {"S": "mu*(I + R) - beta*S*I/600", "I": "beta*S*I/600 - (gamma + mu)*I", "R": "gamma*I - mu*R"},
    }
    whole = load(plain)
    split = load(
        plain,
        groups={"age": {"labels": AGES} | widths, "sex": ["f", "m"]},
        compartments={"S": 99, "I": 1},
        equations={name: text.replace("*I/600", "*sum(I)/600") for name, text in plain["equations"].items()},
    )
    assert list(split.parameters) == ["beta", "gamma", "mu"]
    one, many = (et.simulate(study, until=80).values for study in (whole, split))
    for name in "SIR":
        np.testing.assert_allclose(many[name], one[name], rtol=1e-8)
    assert equilibrium_setting(split)[1].value == pytest.approx(0.4 / 0.12, rel=1e-9)


def test_ageing_conserves_people_and_infects_nobody(load):
    study = load(
        groups={"age": {"labels": AGES, "widths": [5, "2*w"], "no_ageing": ["cases"]}},
        parameters={"w": 30},
        compartments={"cases": 0},
        flows=[*SIR["flows"], {"to": "cases", "rate": "beta*S*sum(I)/sum(N)"}],
        observables={"people": "sum(N)", "young": "N[0-4]"},
    )
    run = et.simulate(study, until=50)
    np.testing.assert_allclose(run.values["people"], 603, rtol=1e-10)
    np.testing.assert_allclose(run.values["young"], 101 * np.exp(-run.time / 5), rtol=1e-7)
    assert (np.diff(run.values["cases_0_4"]) > 0).all()
    assert {flow.source[0] for flow in study.model.flows if flow.infection} == {"S"}


def test_crossed_groups_with_mixing_movement_and_a_reservoir_match_numpy(load):
    generator = np.random.default_rng(0)
    c, m, s0 = generator.uniform(0, 2, (3, 3)), generator.uniform(0, 0.2, (2, 2)), generator.uniform(50, 99, (3, 2))
    mu, births, width = np.array([0.01, 0.02, 0.05]), np.array([2.0, 3.0]), np.array([5.0, 60.0])
    study = load(
        {"infected": ["I", "W"]},
        groups={
            "age": {"labels": AGES, "widths": width.tolist(), "compartments": ["S", "I"]},
            "region": {"labels": ["north", "south"], "compartments": ["S", "I"]},
        },
        compartments={"S": s0.tolist(), "I": {"north": 1, "others": 0}, "W": 0},
        parameters={"mu": mu.tolist(), "births": births.tolist(), "gamma": 0.7},
        matrices={"c": c.tolist(), "m": m.tolist()},
        flows=[
            {"to": "S[0-4]", "rate": "births"},
            {"from": "S", "to": "I", "rate": "S*(sum(c*I/(S + I), age) + 0.001*W + 0.01*sum(transpose(m)*I, region))"},
            {"from": "I[5-64, 65+]", "to": "S", "rate": "gamma*I"},
            {"from": "S", "to": "S", "across": "region", "rate": "m*S"},
            {"from": "I[south]", "to": "I[north]", "rate": "m[south, north]*I"},
            {"from": "I", "rate": "mu*I"},
            {"to": "W", "rate": "sum(mu*I, 0-4, 65+) + sum(I[north]) + I[0-4, south]"},
            {"from": "W", "rate": "W"},
        ],
    )

    def rates(_, x):
        (s, i), w = x[:12].reshape(2, 3, 2), x[12]
        new, back = s * (c @ (i / (s + i)) + 0.001 * w + 0.01 * i @ m), np.array([[0], [0.7], [0.7]]) * i
        ds = back - new + s @ m - s * m.sum(axis=1)
        di = new - back - mu[:, None] * i + m[1, 0] * i[:, [1]] * [1, -1]
        ds[0] += births
        for size, change in ((s, ds), (i, di)):
            change[:2] -= size[:2] / width[:, None]
            change[1:] += size[:2] / width[:, None]
        return [*ds.ravel(), *di.ravel(), (mu[:, None] * i)[[0, 2]].sum() + i[:, 0].sum() + i[0, 1] - w]

    wanted = solve_ivp(rates, (0, 10), [*s0.ravel(), *[1, 0] * 3, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    names = [f"{x}_{age}_{place}" for x in "SI" for age in ("0_4", "5_64", "65plus") for place in ("north", "south")]
    values = et.simulate(study, times=[10]).values
    np.testing.assert_allclose([values[name][0] for name in (*names, "W")], wanted, rtol=1e-8)


def test_a_sum_of_what_is_alike_counts_every_group(load):
    study = load(parameters={"n": 7}, compartments={"R": "sum(n)"})
    assert study.initial_values()["R_65plus"] == 21


def test_grouped_names_work_in_every_table(load):
    study = load(
        values={"beta_5_64": 0.25},
        infected=["I[0-4, 5-64]", "I_65plus"],
        observables={"share": "I/N"},
        scenarios={"a": {"beta[65+]": 0.5, "beta": 0.05}, "b": {"beta": {"0-4": 1}, "S": [1, 2, 3]}},
        events=[{"time": 1, "set": {"S[0-4, 65+]": "S/2"}}],
        disease_free={"R": 0},
        new_infections={"I": "beta*S*sum(I)/sum(N)"},
        labels={"beta": "contact", "S": "susceptible"},
        sources={"beta": ["x", "y", "z"]},
        quantities={"late": "at(share, 5)", "limit": "critical(beta[0-4])"},
        report={"vary": {"beta[0-4]": [0, 1]}, "sensitivity": [{"output": "I"}, {"output": "share"}]},
        fit={
            "estimate": {"beta_0_4": {"min": 0, "max": 9}, "beta": {"min": 0, "max": 1}},
            "data": [
                {"observable": "share", "time": [1, 2], "value": {"0-4": [0.1, 0.2], "65+": [0.3, 0.4]}},
                {"observable": "I", "time": 1, "value": 5},
                {"observable": "I[5-64]", "time": 1, "value": 6},
            ],
        },
    )
    assert study.parameters == {"beta_0_4": 0.3, "beta_5_64": 0.25, "beta_65plus": 0.1, "gamma": 0.1}
    assert study.infected == tuple(study.model.new_infections) == ("I_0_4", "I_5_64", "I_65plus")
    a, b = (study.scenario(name) for name in "ab")
    assert (list(a.parameters.values()), list(b.parameters.values())) == ([0.05, 0.05, 0.5, 0.1], [1, 0.25, 0.1, 0.1])
    assert b.initial_values()["S_65plus"] == 3
    assert {name: str(new) for name, new in study.model.events[0].changes.items()} == {
        "S_0_4": "S_0_4/2",
        "S_65plus": "S_65plus/2",
    }
    assert len(study.model.disease_free) == 3
    assert (study.labels["beta_0_4"], study.labels["S"]) == ("contact, 0-4", "susceptible")
    assert study.sources["beta_5_64"] == "y"
    assert study.document.tables["quantities"]["late_65plus"] == "at(share_65plus, 5)"
    assert list(study.report.vary) == ["beta_0_4"]
    assert [output for output, _ in study.report.sensitivity] == ["I", "share_0_4", "share_5_64", "share_65plus"]
    assert [estimate.upper for estimate in study.fit.estimates] == [9, 1, 1]
    assert [(point.observable, point.value) for point in study.fit.observations][1::2] == [
        ("share_0_4", 0.2),
        ("share_65plus", 0.4),
        ("I_5_64", 6),
    ]


def test_a_series_is_one_value(load):
    series = {"times": [0, 5], "values": [0.3, 0.0]}
    study = load(parameters={"beta": {"0-4": series, "others": 0.2}, "gamma": series})
    assert list(study.parameters) == ["beta_5_64", "beta_65plus"]
    assert {"beta_0_4", "gamma"} <= study.model.definitions.keys()


def test_a_study_that_builds_on_another_may_change_one_group(load, tmp_path):
    load()
    (tmp_path / "other.toml").write_text('model = "study.toml"\n[parameters]\nbeta_65plus = 0.7\n')
    assert list(et.load(tmp_path / "other.toml").parameters.values()) == [0.3, 0.2, 0.7, 0.1]


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("1,2,3\n4,5,6\n7,8,9\n", False),
        (",65+,0-4,5-64\n5-64,6,4,5\n0-4,3,1,2\n65+,9,7,8\n", False),
        ("65+;0-4;5-64\n9;7;8\n3;1;2\n6;4;5\n", False),
        ("V1,V2,V3\n1,2,3\n4,5,6\n7,8,9\n", False),
        (",kids,adults,elders\nkids,1,2,3\nadults,4,5,6\nelders,7,8,9\n", True),
    ],
)
def test_a_matrix_from_a_file(load, tmp_path, text, warned):
    (tmp_path / "c.csv").write_text(text)
    study = load(matrices={"c": {"file": "c.csv"}}, parameters={"x": [1, 10, 100]}, compartments={"R": "sum(c*x)"})
    assert list(study.initial_values().values())[-3:] == [321, 654, 987]
    assert bool(study.warnings) == warned


def flow(rate="gamma*I", **more):
    return {"flows": [*SIR["flows"], {"from": "I", "to": "R", "rate": rate} | more]}


@pytest.mark.parametrize(
    ("changes", "message", "line"),
    [
        (flow("betta*I"), 'Did you mean "beta"', "betta"),
        (flow("gamma*I[0-5]"), 'unknown group "0-5"', "0-5"),
        (flow("gamma*I[age]"), "is a dimension", "I[age]"),
        (flow("gamma*I[0-4, 65+]"), "several groups", "65+]"),
        (flow("sum(beta*I[0-4])"), "fixed to one group", "sum(beta"),
        (flow("sum(I"), "not closed", "sum(I"),
        (flow("sum(I) I"), "operator is missing", "sum(I) I"),
        (flow("c*I") | {"matrices": {"c": [[1] * 3] * 3}}, "outside a sum", "c*I"),
        (flow(to="I"), "to itself", ""),
        (flow(to="R[0-4, 65+]"), "different groups", "R[0-4"),
        (flow(across="agee"), 'Did you mean "age"', "agee"),
        ({"parameters": {"beta": [1, 2]}}, "2 value(s) for the 3 groups", "beta"),
        ({"parameters": {"beta": {"0-4": 1}}}, "no value for 5-64, 65+", "beta"),
        ({"parameters": {"beta": [[1] * 3] * 3}}, "[matrices]", "["),
        ({"parameters": {"beta_0_4": 1}}, "already the name of beta", "beta_0_4"),
        ({"compartments": {"I": [1, -7, 1]}}, "I_5_64 is negative", "-7"),
        ({"groups": {"risk": ["a", "b", "c"]}}, "not clear which groups", "S"),
        ({"groups": {"risk": ["0_4", "b"]}}, "cannot be told from", "0_4"),
        ({"groups": {"age": {"labels": AGES, "widths": [5, 60, 20]}}}, "needs 2 width", "widths"),
        ({"groups": {"age": {"labels": AGES, "widths": [5, 0]}}}, "cannot be 0", "0"),
        ({"groups": {"age": {"labels": AGES, "width": [5, 1]}}}, 'Did you mean "widths"', "width"),
        (
            {"groups": {"age": {"labels": AGES, "compartments": ["S", "I"]}}, "compartments": {"R": "I"}},
            "one value",
            "R",
        ),
        ({"matrices": {"c": [[1, 2], [3, 4]]}}, "3 rows of 3", "["),
        ({"matrices": {"c": [[1, 2, "1) + (2"]] * 3}}, "unexpected", "1) + (2"),
        ({"scenarios": {"a": {"gamma": [1, 2, 3]}}}, "cannot take values by group", "gamma"),
        ({"report": {"vary": {"beta": [0, 1]}}}, "beta_0_4", "beta"),
        ({"fit": {"data": [{"observable": "N", "time": 1, "value": 1}]}}, "do not say which", "N"),
        ({"groups": {f"d{i}": [f"g{i}x{j}" for j in range(50 + i)] for i in range(8)}}, "the limit is 2,000", ""),
        (flow("sum(I*" * 30 + "I" + ")" * 30), "larger than the limits", "sum(I*"),
    ],
)
def test_mistakes_are_shown_at_their_line(load, changes, message, line):
    with pytest.raises(InputError) as raised:
        load(**changes)
    assert message in str(raised.value)
    assert raised.value.place.line
    assert line in raised.value.place.text


def test_widths_that_look_like_years_in_a_study_of_days_are_flagged(load):
    assert "read as days" in load(time_unit="day", groups={"age": {"labels": AGES, "widths": [5, 60]}}).warnings[0]
    assert not load(time_unit="day", groups={"age": {"labels": AGES, "widths": ["5*365", "60*365"]}}).warnings


def test_the_documented_example_has_the_r0_of_its_next_generation_matrix(tmp_path):
    page = (Path(__file__).parents[2] / "docs/groups.md").read_text("utf-8")
    (tmp_path / "age.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0])
    leaving = np.diag([0.001 + 1 / 15, 0.002 + 1 / 50, 0.06]) - np.diag([1 / 15, 1 / 50], -1)
    n = np.linalg.solve(leaving, [10, 0, 0])
    f = 0.8 * np.array([[6, 3, 1], [1, 5, 1], [1, 3, 2]]) * np.outer(n, 1 / n)
    wanted = np.abs(np.linalg.eigvals(f @ np.linalg.inv(leaving + 2 * np.eye(3)))).max()
    assert equilibrium_setting(et.load(tmp_path / "age.toml"))[1].value == pytest.approx(wanted, rel=1e-9)


def test_a_value_is_set_for_all_groups_or_for_one(load):
    changed = load(values={"beta": 0.5, "beta[65+]": 0.7, "beta_0_4": 0.9, "gamma": 0.2})
    assert list(changed.parameters.values()) == [0.9, 0.5, 0.7, 0.2]
    with pytest.raises(InputError, match='unknown parameter or compartment "bta"'):
        load(values={"bta": 1})
