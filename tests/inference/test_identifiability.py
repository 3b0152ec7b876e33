import json

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from support import DATA, ode, run

import epithresh as et
from epithresh.inference import freedom
from epithresh.inference.power_series import series_null_space

SIR = {"S": "-b*S*I/N", "I": "b*S*I/N - g*I", "R": "g*I"}
SEIR = {"S": "-b*S*I/N", "E": "b*S*I/N - s*E", "I": "s*E - g*I", "R": "g*I"}
TWO = {"X": "-(k01 + k21)*X + k12*Y", "Y": "k21*X - (k02 + k12)*Y"}
RATES = {"k01": 0.3, "k21": 0.2, "k12": 0.1, "k02": 0.05}


def measured(equations, start, parameters, estimated, outputs, times=range(1, 41, 2), error=0.02, bounds=None, **more):
    """A study whose data are the model's own values, and which is then scored there without a search."""
    infected = "E I" if "E" in start else "I" if "I" in start else next(iter(start))
    observables = {f"y{i}": text for i, text in enumerate(outputs.split(";"))}
    tables = {"observables": observables} | more
    values = et.simulate(
        ode(infected, start, parameters, equations, **tables), times=list(times), engine="scipy"
    ).values
    data = [
        {"observable": y, "time": list(times), "value": values[y].tolist(), "sd": error * abs(values[y]).max()}
        for y in observables
    ]
    ranges = {name: (parameters[name] / 10, parameters[name] * 10) for name in estimated.split()} | (bounds or {})
    estimate = {name: {"min": low, "max": high} for name, (low, high) in ranges.items()}
    return ode(infected, start, parameters, equations, fit={"estimate": estimate, "data": data}, **tables)


def identified(*arguments, quantities=(), **options):
    study = measured(*arguments, **options)
    return et.identify(study, fit=et.fit(study, evaluate=True), quantities=quantities)


def statuses(result, level):
    return {name: getattr(each, level) for name, each in result.quantities.items()}


def free(result, level="structural"):
    return {name for name, status in statuses(result, level).items() if status == "free"}


@pytest.fixture(params=["series", "numerical"])
def method(request, monkeypatch):
    """The two methods share nothing but the model, so each checks the other."""
    if request.param == "numerical":
        monkeypatch.setattr(freedom, "series_null_space", lambda *_: None)
    return request.param


@pytest.mark.parametrize(("seed", "engine"), [(0, "auto"), (1, "auto")])
def test_india(india, seed, engine):
    result = et.identify(india, seed=seed, engine=engine, starts=10, quantities=["at(prevalence, 2020)"])
    assert (result.determined, result.free, result.r0_determined) == (3, 2, False)
    assert result.structural.determined == 5 and result.quantities["R0"].structural == "determined"
    assert result.quantities["at(prevalence, 2020)"].data == "determined"
    # A step along a free direction leaves the fit as it was, and the same step in one parameter does not.
    for direction in result.directions[:2]:

        def misfit(changes, at=direction.at):
            moved = india.with_values({name: value * (1 + 1e-3 * changes.get(name, 0)) for name, value in at.items()})
            return np.array([point.model / point.data for point in et.fit(moved, evaluate=True).comparison])

        assert direction.cause == "data" and len(direction.changes) == 4
        alone = max(np.abs(misfit({name: c}) - misfit({})).max() for name, c in direction.changes.items())
        assert np.abs(misfit(direction.changes) - misfit({})).max() < 0.01 * alone


@pytest.mark.parametrize("population", [1e3, 1.4e9])
def test_reporting_fraction_and_population_size(method, population):
    start = {"S": "N*(1 - i0)", "I": "N*i0", "R": 0}
    parameters = {"b": 0.6, "g": 0.2, "N": population, "rho": 0.1, "i0": 0.002}
    result = identified(
        SIR, start, parameters, "b g N rho i0", "rho*b*S*I/N", quantities=["at(R, 30)", "rho*at(R, 30)"]
    )
    assert (result.structural.determined, result.determined, result.r0_determined) == (4, 4, True)
    assert method in result.structural.evidence
    assert free(result) == {"N", "rho", "at(R, 30)"}
    assert result.data.combinations == ("rho*N",)
    assert result.directions[0].changes["N"] == approx(-result.directions[0].changes["rho"])
    assert result.directions[0].moves == ("at(R, 30)",)


def test_a_known_number_of_first_cases_separates_them():
    parameters = {"b": 0.6, "g": 0.2, "N": 1000, "rho": 0.1}
    assert not free(identified(SIR, {"S": "N - 1", "I": 1, "R": 0}, parameters, "b g N rho", "rho*I"))


def test_mass_action_gives_a_ratio_and_products(method):
    equations = {"S": "-b*S*I", "I": "b*S*I - g*I"}
    parameters = {"b": 6e-10, "g": 0.2, "S0": 1e9, "I0": 1e6, "rho": 0.1}
    result = identified(equations, {"S": "S0", "I": "I0"}, parameters, "b g S0 I0 rho", "rho*I", bounds={"b": (0, 1)})
    assert free(result) == {"b", "S0", "I0", "rho"} and result.r0_determined
    assert len(result.data.combinations) == 3 and "b/rho" in result.data.combinations


def test_seir_from_incidence():
    parameters = {"b": 0.9, "s": 0.4, "g": 0.2, "N": 1e5, "rho": 0.3, "e0": 1e-3, "i0": 2e-3}
    start = {"S": "N*(1 - e0 - i0)", "E": "N*e0", "I": "N*i0", "R": 0}
    assert free(identified(SEIR, start, parameters, "b s g e0 i0 N rho", "rho*s*E")) == {"N", "rho"}


def test_a_parameter_that_never_reaches_the_output():
    equations = SIR | {"R": "g*I - w*R"}
    result = identified(equations, {"S": 990, "I": 10, "R": 0}, {"b": 0.6, "g": 0.2, "w": 0.1, "N": 1000}, "b g w", "I")
    assert free(result) == {"w"} and result.directions[0].changes == {"w": 1}
    assert "w can change alone" in str(result)


def test_a_parameter_that_cancels(method):
    start = {"S": "0.99*N", "I": "0.01*N", "R": 0}
    assert identified(SIR, start, {"b": 0.6, "g": 0.2, "N": 1000}, "N", "I/N").determined == 0


def test_only_a_sum_and_a_product_enter():
    equations = {"S": "-c*(1 - q)*S*I", "I": "c*(1 - q)*S*I - g*I - d*I"}
    result = identified(equations, {"S": 0.99, "I": 0.01}, {"c": 2, "q": 0.6, "g": 0.2, "d": 0.05}, "c q g d", "I")
    assert free(result) == {"c", "q", "g", "d"} and result.r0_determined
    assert {frozenset(d.changes) for d in result.directions} == {frozenset("cq"), frozenset("gd")}
    assert set(result.data.combinations) == {"d + g", "c*(1 - q)"}


@pytest.mark.parametrize(
    ("estimated", "outputs", "rank", "combinations"),
    [
        ("k01 k21 k12 k02", "X", 3, {"k01 + k21", "k02 + k12", "k12*k21"}),
        ("k01 k21 k12", "X", 3, set()),
        ("k01 k21 k12 k02", "X;Y", 4, set()),
    ],
)
def test_two_compartments(estimated, outputs, rank, combinations):
    result = identified(TWO, {"X": 1, "Y": 0}, RATES, estimated, outputs)
    assert (result.determined, set(result.data.combinations)) == (rank, combinations)


def test_the_three_levels_are_kept_apart():
    equations = {"S": "-c*q*S*I", "I": "c*q*S*I - g*I"}
    model = equations, {"S": 0.99, "I": 0.01}, {"c": 2, "q": 0.3, "g": 0.2}, "c q g", "I"
    one, early, full = identified(*model, times=[5]), identified(*model, times=[1, 2, 3]), identified(*model)
    assert [d.cause for d in one.directions] == ["structural", "data"]
    assert [d.cause for d in early.directions] == ["structural", "practical"]
    assert [(r.quantities["R0"].data, r.quantities["R0"].practical) for r in (one, early, full)] == [
        ("free", "free"),
        ("determined", "weak"),
        ("determined", "determined"),
    ]


def test_points_that_add_nothing_are_not_counted():
    start, parameters = {"S": 990, "I": 10, "R": 0}, {"b": 0.6, "g": 0.2, "N": 1000}
    result = identified(SIR, start, parameters, "b g", "I;2*I;S + I + R", times=[0, 5])
    assert (result.points, result.determined, result.structural.determined) == (6, 1, 2)


def test_margins_are_those_of_linear_regression():
    times = np.arange(1.0, 9)
    result = identified({"X": "v"}, {"X": "a"}, {"a": 2, "v": 1}, "a v", "X", times=times.tolist())
    design = np.column_stack([np.ones(8), times])
    expected = 1.959964 * 0.2 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert [result.quantities[name].margin for name in "av"] == approx(expected, rel=1e-5)


@pytest.mark.parametrize("rate", [0, 1e-17])
def test_an_estimate_of_zero_hides_nothing_in_principle(rate):
    equations = {"X": "-(k + u)*X + r*Y", "Y": "u*X - r*Y"}
    parameters = {"k": 0.2, "u": rate, "r": 0.3}
    result = identified(equations, {"X": 1, "Y": 0}, parameters, "k r", "X", bounds={"u": (0, 1)})
    assert result.determined == 3 and result.quantities["r"].practical == "weak"


@pytest.mark.parametrize(("level", "rank"), [("N*(1 - g/b)", 1), (500, 2)])
def test_a_start_at_equilibrium(method, level, rank):
    """Always there, only the ratio shows. There by chance, both rates show in principle, but not in these data."""
    result = identified({"I": "b*(N - I)*I/N - g*I"}, {"I": level}, {"b": 0.4, "g": 0.2, "N": 1000}, "b g", "I")
    assert result.determined == rank and result.practical.determined == 1
    assert result.data.combinations == (("b/g",) if rank == 1 else ())


def test_a_balance_that_floating_point_only_nearly_keeps():
    equations = {"X": "L - m*X + c*(X - 1000)"}
    result = identified(equations, {"X": 1000}, {"L": "1000/70", "m": "1/70", "c": 0.01}, "c", "X")
    assert result.structural.determined == 0 and "series" in result.structural.evidence


@pytest.mark.parametrize(
    ("rate", "found"),
    [
        ("a*(c*X)^1.5", {"a", "c"}),
        ("a*exp(c + X/9)*X", {"a", "c"}),
        ("a*X^c", set()),
        ("a*X*(2 + sin(c*X))", set()),
        ("a*X*(sin(c*X)^2 + cos(c*X)^2)", {"c"}),
        ("a*X*(tanh(c*X) + 2/(exp(2*c*X) + 1))", {"c"}),
        ("X*(log(a*X + 9*a) - log(c*X + 9*c))", {"a", "c"}),
    ],
)
def test_rates_that_are_not_rational(rate, found):
    result = identified({"X": f"-0.1*{rate}"}, {"X": 1}, {"a": 1.6, "c": 1.3}, "a c", "X", times=[1, 2, 4])
    assert free(result) == found and "series" in result.structural.evidence


def test_a_rate_that_changes_after_the_data_end():
    equations = {key: text.replace("b*", "step(T, b, b2)*") for key, text in SIR.items()}
    model = equations, {"S": 990, "I": 10, "R": 0}, {"b": 0.6, "b2": 0.3, "g": 0.2, "N": 1000, "T": 12}
    early = identified(*model, "b b2 g", "I", times=range(1, 10), quantities=["at(R0, 20)"])
    assert not free(early) and free(early, "data") == {"b2", "at(R0, 20)"}
    assert identified(*model, "b b2 g T", "I").determined == 4


def test_a_jump_that_the_solution_sets_off():
    result = identified({"X": "-if(X > c, a, 0.05)*X"}, {"X": 1}, {"a": 0.2, "c": 0.3}, "a c", "X")
    assert result.determined == 2 and result.practical.determined is None


def test_without_a_gap_there_is_no_answer():
    """Fourteen close decay rates from one curve: all are determined, but floating point cannot show that."""
    equations = {f"X{i}": f"-k{i}*X{i}" for i in range(14)}
    rates = {f"k{i}": 0.1 + 0.001 * i for i in range(14)}
    bounds = dict.fromkeys(rates, (0.09, 0.12))
    result = identified(equations, dict.fromkeys(equations, 1), rates, "", " + ".join(equations), bounds=bounds)
    assert result.structural.determined == 14
    assert result.determined is None and 3 < result.data.at_least < 14
    assert "could not be decided" in str(result)


def test_a_parameter_that_shows_only_at_the_end_of_a_long_chain():
    equations = {"X0": "-k*X0"} | {f"X{i}": f"k*X{i - 1} - k*X{i}" for i in range(1, 24)}
    equations["X23"] += " - u*v*X23^2"
    study = ode("X0", dict.fromkeys(equations, 0) | {"X0": 1}, {"k": 1, "u": 2, "v": 3}, equations)
    found = series_null_space(study.model, [sp.Symbol("X23", real=True)], study.vector, [0, 1, 2])
    assert found.basis.T / found.basis[1] == approx(np.array([[0, 1, -1]]))


def test_totals_with_a_reporting_fraction_and_estimated_noise():
    data = {"observable": "cases", "time": list(range(0, 42, 7)), "value": [9, 41, 48, 13, 2, 1], "period": 7}
    data |= {"reporting": "rho", "noise": "negative-binomial", "dispersion": "k"}
    parameters = {"b": 0.6, "N": 1000, "rho": 0.1, "k": 20, "g": 0.25}
    estimate = {name: {"min": parameters[name] / 5, "max": parameters[name] * 5} for name in ("b", "N", "rho", "k")}
    start, fit = {"S": "0.99*N", "I": "0.01*N", "R": 0}, {"estimate": estimate, "data": [data]}
    study = ode("I", start, parameters, SIR, observables={"cases": "b*S*I/N"}, fit=fit)
    result = et.identify(study, starts=2)
    assert (result.noise_parameters, result.free, result.data.combinations) == (("k",), 1, ("rho*N",))
    assert result.quantities["R0"].practical == "determined"


def test_the_command():
    done = run("identify", DATA / "india.toml", "--starts", 5, "--quantity", "nu=critical(nu1)", "--json")
    found = json.loads(done.stdout)
    assert (found["determined"], found["free"], found["r0_determined"]) == (3, 2, False)
    assert found["quantities"]["nu"]["data"] == "free"


def test_the_fit_of_another_study_is_refused(india):
    other = measured(TWO, {"X": 1, "Y": 0}, RATES, "k01", "X")
    with pytest.raises(et.InputError, match="another study"):
        et.identify(india, fit=et.fit(other, evaluate=True))


def test_a_fit_with_the_same_unknowns_but_other_data_is_refused():
    study, other = (measured(TWO, {"X": 1, "Y": 0}, RATES, "k01", output) for output in "XY")
    with pytest.raises(et.InputError, match="another study"):
        et.identify(study, fit=et.fit(other, evaluate=True))
