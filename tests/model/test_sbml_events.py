"""Events triggered by time."""

import numpy as np
import pytest
from model.test_sbml_support import (
    SIR,
    TIMES,
    assert_matches_roadrunner,
    compartment,
    event,
    initially,
    load,
    parameter,
    rule,
    run,
    sbml,
    species,
)

import epithresh as et

EVENTS = {
    "parameter": (event("time >= 1", beta="0.2"),),
    "sides swapped": (event("2 < time", beta="beta/2", gamma="beta"),),
    "compartments": (event("time > 1", S="S/2", R="R + S/2"),),
    "listed out of order": (event("time > 3", beta="3*beta"), event("time > 1", beta="beta - 1")),
    "time as a parameter": (parameter("day", 2), event("time - 1 >= day", beta="time/10")),
    "time through a rule": (parameter("weeks"), rule("weeks", "time/7"), event("weeks >= 0.25", beta="0")),
    "negated": (event("!(time < 2)", beta="0"),),
    "window": (event("time >= 1 && time < 4", beta="0.1"),),
    "guard that holds": (parameter("on", 1), event("on == 1 && time > 1", beta="0.1", I="0.5")),
    "guard that fails": (parameter("on", 0), event("on == 1 && time > 1", beta="0.1", I="0.5")),
    "delay": (event("time > 1", delay="3*gamma", beta="0.1"),),
    "delay with late values": (event("time > 1", delay="2", early="false", S="S + I"),),
    "priorities": (
        event("time > 1", priority="1", early="false", beta="beta + 1"),
        event("time > 1", priority="2", early="false", beta="beta/10"),
    ),
    "parameter from the state": (event("time > 1", gamma="3*I"), event("time > 2", beta="gamma")),
    "computed parameter": (initially("beta", "4*gamma"), event("time > 1", beta="beta/4")),
    "back to the first value": (
        parameter("first"),
        initially("first", "beta"),
        event("time > 1", beta="0"),
        event("time > 3", beta="first"),
    ),
    "fixed species": (species("S", 0.9, boundaryCondition="true"), event("time > 1", S="0.1")),
}


@pytest.mark.parametrize("parts", EVENTS.values(), ids=EVENTS)
def test_trajectories_match_roadrunner(parts):
    assert_matches_roadrunner(sbml(*SIR, *parts))


def test_resizing_a_compartment_keeps_the_amounts():
    parts = compartment("town", 2, constant="false"), event("time > 1", town="5"), event("time > 3", I="0.2")
    assert_matches_roadrunner(sbml(*SIR, *parts), amounts=("S", "I", "R"))


def firing_time(*parts):
    """When a switch is turned on, from how long it has been on at time 10. None if it never is."""
    study = load(sbml(parameter("on", 0), parameter("since", 0), rule("since", "on", "rate"), *parts))
    since = run(study, np.array([10.0]))["since"][0]
    return round(10 - since, 6) if since else None


@pytest.mark.parametrize(
    ("trigger", "options", "expected"),
    [
        ("time >= 0", {}, None),
        ("time >= 0", {"initial": "false"}, 0),
        ("time > 0", {}, 0),
        ("time > -2", {}, None),
        ("time > -2", {"initial": "false", "delay": "3"}, 3),
        ("time >= zero", {}, None),
        ("time > zero", {}, 0),
        ("time < 5", {}, None),
        ("time < 5", {"initial": "false"}, 0),
        ("zero == 0", {"initial": "false"}, 0),
        ("true", {}, None),
        ("time == 4", {}, 4),
        ("time > 2 && time > 4", {}, 4),
        ("time > 4 && time < 2", {}, None),
        ("time > 1 && time < 2", {"delay": "3"}, 4),
        ("time > 1 && time < 2", {"delay": "3", "persistent": "false"}, None),
        ("time > 1 && time < 6", {"delay": "3", "persistent": "false"}, 4),
    ],
)
def test_an_event_fires_when_its_trigger_turns_true(trigger, options, expected):
    assert firing_time(parameter("zero", 0), event(trigger, **options, on="1")) == expected


def test_guards_times_and_first_values_answer_to_set(tmp_path):
    def text(on, day, beta):
        values = parameter("on", on), parameter("day", day), parameter("beta", beta)
        return sbml(*SIR, *values, *EVENTS["back to the first value"], event("on == 1 && time > day", gamma="0"))

    path = tmp_path / "model.xml"
    path.write_text(text(0, 2, 1.5))
    assert_matches_roadrunner(text(1, 4, 3), et.load(path, values={"on": 1, "day": 4, "beta": 3}))


def test_an_event_that_only_records_is_left_out_with_what_follows_from_it():
    parts = parameter("peak", 0), parameter("wait"), rule("wait", "time - peak"), event("S < gamma/beta", peak="time")
    study = load(sbml(*SIR, *parts))
    assert "and with it peak, wait" in study.warnings[0]
    assert list(run(study, TIMES)) == ["S", "I", "R"]
    assert "peak" not in study.parameters


def test_an_open_order_is_pointed_out():
    (warning,) = load(sbml(*SIR, event("time > 1", beta="1"), event("time > 1", beta="2"))).warnings
    assert "the order matters" in warning
