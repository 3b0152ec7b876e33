import pytest
import sympy as sp
from pytest import approx
from support import MODELS, as_equations, ode, reference, study_of

import epithresh as et
from epithresh.model.evaluation import evaluate


@pytest.mark.parametrize("name", MODELS)
def test_inferred_flows_add_up_to_the_equations(name):
    model = study_of(as_equations(reference(name)[0])).model
    point = {s: 0.3 + 0.01 * i for i, s in enumerate((*model.state_symbols, *model.parameter_symbols))}
    for compartment, rate in zip(model.compartments, model.rates, strict=True):
        net = sp.Add(*(f.rate * ((f.target == compartment) - (f.source == compartment)) for f in model.flows))
        assert evaluate(net, point) == approx(evaluate(rate, point), rel=1e-10, abs=1e-13)


VALUES = {"b": 0.6, "g": 0.2, "m": 0.02, "p": 0.3, "k": 0.5}
SEIR = {"S": 0.9, "E": 0, "I": 0.1}


@pytest.mark.parametrize(
    ("infected", "start", "equations", "r0"),
    [
        ("I", {"S": 0.9, "I": 0.1}, {"S": "m - (b*I + m)*S", "I": "(b*S - g - m)*I"}, 0.6 / 0.22),
        (
            "I B",
            {"S": 1, "I": 0, "B": 0.1},
            {"S": "m - b*S*B - m*S", "I": "b*S*B - g*I", "B": "I + p*B*(1 - B) - k*B"},
            15,
        ),
        ("I", {"I": 0.1}, {"I": "b*(1 - I)*I - g*I"}, 3),
        ("I", {"I": 0.1, "R": 0}, {"I": "b*(1 - I - R)*I - g*I", "R": "g*I - m*R"}, 3),
        ("x y", {"x": 0.1, "y": 0.1}, {"x": "b*y*(1 - x) - g*x", "y": "k*x*(1 - y) - p*y"}, 5**0.5),
        ("I", {"S": 0.9, "I": 0.1}, {"S": "m - b*S*I - m*S", "I": "k*b*S*I - g*I"}, 1.5),
        ("I", {"S": 0.5, "I": 0.1}, {"S": "k*S*(1 - S - I) - b*S*I", "I": "b*S*I - g*I"}, 3),
        (
            "E I",
            SEIR,
            {"S": "m - b*S*I - m*S", "E": "(1 - p)*b*S*I - (k + m)*E", "I": "p*b*S*I + k*E - g*I"},
            3 * (0.3 + 0.7 * 0.5 / 0.52),
        ),
        ("E I", SEIR, {"S": "m - b*S*I - m*S", "E": "b*S*I - p*b*S*I - k*E", "I": "p*b*S*I + k*E - g*I"}, 3),
    ],
)
def test_r0_from_equations_as_papers_print_them(infected, start, equations, r0):
    assert et.analyze(ode(infected, start, VALUES, equations), budget=0).r0.value == approx(r0)


def test_a_model_with_no_recognisable_infection_asks_for_it():
    arguments = "I", {"I": 1}, VALUES, {"I": "b*I - g*I"}
    with pytest.raises(et.InputError, match="new_infections"):
        et.analyze(ode(*arguments))
    assert et.analyze(ode(*arguments, new_infections={"I": "b*I"})).r0.value == approx(3)


@pytest.mark.parametrize("rate", ["v", "step(5, 0, 0.1)", "if(t > 5, 0.1, 0)"])
def test_a_flow_that_is_switched_on_later_keeps_its_direction_and_name(rate):
    equations = {"S": f"-b*S*I - {rate}*S", "I": "b*S*I - I", "V": f"{rate}*S"}
    parameters = {"b": {"times": [3], "values": [2], "before": 0}, "v": {"times": [5, 9], "values": [0, 1]}}
    flows = ode("I", {"S": 1, "I": 0.1, "V": 0}, parameters, equations).model.flows
    found = {(flow.source, flow.target, flow.infection): str(flow.written) for flow in flows}
    assert found.keys() == {("S", "I", True), ("S", "V", False), ("I", None, False)}
    assert found["S", "I", True] == "I*S*b"
