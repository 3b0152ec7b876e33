import itertools
import time

import numpy as np
import pytest
from pytest import approx
from support import closed_sir, ode, open_sir, reference, study_of, value_of

import epithresh as et
from epithresh.theory.analysis import equilibrium_setting
from epithresh.theory.budget import Budget
from epithresh.theory.completeness import exact_endemic_states
from epithresh.theory.endemic import endemic_states

SIR = {"S": 990, "I": 10, "R": 0}


def warned(analysis, words):
    return any(words in warning for warning in analysis.warnings)


def test_infected_immigration_has_no_r0_but_has_an_equilibrium():
    equations = {"S": "9 - b*S*I - m*S", "I": "1 + b*S*I - g*I", "R": "0.19*I - m*R"}
    analysis = et.analyze(ode("I", SIR, {"b": 0.001, "g": 0.2, "m": 0.01}, equations))
    assert (analysis.r0.value, analysis.disease_free) == (None, None)
    assert warned(analysis, "no disease-free state")
    assert [state.state["I"] for state in analysis.endemic] == approx([np.roots([0.0002, -0.008, -0.01]).max()])


def test_a_model_that_depends_on_time_is_frozen_at_its_start():
    analysis = et.analyze(open_sir("b*(1 + cos(t)/2)*S*I", start=2))
    assert analysis.r0.value == approx((1 + np.cos(2) / 2) / 0.21)
    assert warned(analysis, "depends on time")


def test_counters_are_set_aside():
    equations = {"S": "10 - b*S*I - m*S", "I": "b*S*I - g*I", "C": "b*S*I", "D": "m*S"}
    analysis = et.analyze(ode("I", {"S": 990, "I": 10, "C": 10, "D": 0}, {"b": 0.001, "g": 0.2, "m": 0.01}, equations))
    assert (analysis.counters, analysis.disease_free.stable) == (("C", "D"), False)
    assert [(state.state, state.stable) for state in analysis.endemic] == [(approx({"S": 200, "I": 40}), True)]


def test_a_closed_population_is_wholly_susceptible_unless_told_otherwise():
    assert et.analyze(closed_sir().with_values({"S": 699, "R": 300})).r0.value == approx(2)
    for given in ({"R": 300}, {"S": 700}):
        analysis = et.analyze(closed_sir(disease_free=given))
        assert analysis.disease_free.state == approx({"S": 700, "I": 0, "R": 300})
        assert analysis.r0.value == approx(1.4)


def test_vaccination_does_not_empty_a_closed_population_before_r0_is_measured():
    equations = {"S": "-b*S*I - v*S", "I": "b*S*I - g*I", "R": "g*I + v*S"}
    analysis = et.analyze(ode("I", SIR, {"b": 0.001, "g": 0.2, "v": 0.01}, equations))
    assert analysis.r0.value == approx(5)
    assert warned(analysis, "is an equilibrium")


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (open_sir("b*S*I^0.8"), "derivative"),
        (open_sir(removal="-g*I"), "every case leaves"),
        (ode("I", {"S": 9, "I": 1}, {}, {"S": "0.1*S - S*I", "I": "S*I - I"}), "does not settle"),
    ],
)
def test_no_number_is_given_where_the_method_does_not_apply(study, words):
    analysis = et.analyze(study)
    assert analysis.r0.value is None
    assert words in analysis.r0.status


def test_a_flow_that_does_not_stop_at_zero_is_found():
    equations = {"S": "1 - b*S*I - m*S", "I": "b*S*I - g*I", "R": "g*I - m*R - 0.1*S"}
    analysis = et.analyze(ode("I", SIR, {"b": 0.001, "g": 0.2, "m": 0.01}, equations))
    assert analysis.invariance.boundaries["R"].counterexample["R"] == 0
    assert warned(analysis, "R can become negative")


def test_the_formula_takes_the_branch_that_applies_without_infection():
    analysis = et.analyze(open_sir(more_parameters={"K": 20}, removal="g*min(I, K)"))
    assert analysis.r0.formula == "b*L/(m*(g + m))"


def test_a_proportion_gets_no_critical_value_above_one():
    study = open_sir("(1 - p*e)*b*S*I", {"p": 0.5, "e": 0.9})
    assert et.analyze(study, budget=0).critical["p"] == approx(0.79 / 0.9)
    equations = {"S": "(1 - p)*L - b*S*I - m*S", "V": "p*L - e*b*V*I - m*V", "I": "b*(S + e*V)*I - g*I"}
    leaky = ode(
        "I", {"S": 9, "V": 0, "I": 1}, {"p": 0.5, "e": 0.5, "b": 0.001, "g": 0.2, "m": 0.01, "L": 10}, equations
    )
    assert et.analyze(leaky, budget=0).critical["p"] is None


@pytest.mark.parametrize(
    ("name", "values", "status"),
    [
        ("seir-demography", {"beta": 50}, "proved"),
        ("vector-host", {"beta_s": 0.01}, "proved"),
        ("hbv-vaccination", {"beta": 0.1}, "proved"),
        ("cholera-siwr", {"gamma": 3}, "proved"),
        ("sis-vaccination", {}, "does not hold"),
        ("sis-vaccination", {"beta": 20}, "not established"),
        ("sir-saturated-treatment", {"lambda": 0.003}, "not established"),
        ("sirs-nonlinear", {"k": 5}, "not established"),
        ("seir-demography", {}, "does not hold"),
    ],
)
def test_global_stability(name, values, status):
    study = study_of(reference(name)[0]).with_values(values)
    verdict = et.analyze(study, budget=3).global_stability
    assert verdict.status == status
    if verdict.weights:
        run = et.simulate(study.with_values({"S": 0.01}), until=5, engine="scipy")
        assert (np.diff(sum(weight * run.values[key] for key, weight in verdict.weights.items())) < 0).all()


def test_the_condition_for_a_backward_bifurcation_is_the_known_one():
    study = study_of(reference("sir-saturated-treatment")[0])
    condition = et.analyze(study).formulas.normal_form.backward_if_positive
    p = dict(study.parameters)
    removal = p["d"] + p["epsilon"] + p["mu"] + p["r"]
    critical = removal * (removal + p["A"] * p["k"]) / (p["r"] * p["A"])
    assert (
        value_of(condition, p | {"alpha": critical * 1.001}) > 0 > value_of(condition, p | {"alpha": critical / 1.001})
    )


@pytest.mark.parametrize(
    "name", ["sis-vaccination", "sir-saturated-treatment", "sirs-nonlinear", "two-strain", "tb-treatment"]
)
def test_the_search_finds_what_exact_elimination_finds(name):
    base, generator = study_of(reference(name)[0]), np.random.default_rng(0)
    for _ in range(6):
        study = base.with_values(
            {k: float(f"{v * generator.uniform(0.6, 1.6):.3g}") for k, v in base.parameters.items()}
        )
        generation, _, system = equilibrium_setting(study)
        found = endemic_states(system, study.vector, generation.disease_free.state)
        exact = sorted(exact_endemic_states(study, system), key=lambda x: x[study.model.infected_indices].sum())
        assert np.array(found) == approx(np.array(exact), rel=1e-8)


def test_numbers_do_not_depend_on_the_budget(hbv):
    study = hbv.with_values({"beta": 5})
    none, full = et.analyze(study, budget=0), et.analyze(study)
    assert (none.r0.formula, none.endemic_complete) == (None, False)
    assert "R0" in none.algebra_unfinished
    for part in ("endemic", "disease_free", "critical", "threshold"):
        assert getattr(none, part) == getattr(full, part)
    assert (none.r0.value, none.r0.elasticities) == (full.r0.value, full.r0.elasticities)


def test_the_budget_stops_a_step_that_never_ends_and_nothing_after_it():
    def for_ever():
        while True:
            sum(range(100))

    budget = Budget(0.6)
    assert budget.attempt("endless", for_ever) is None
    assert budget.attempt("quick", lambda: 7) == 7
    time.sleep(0.15)
    assert budget.unfinished == ["endless"]


def test_a_hundred_stages_have_the_closed_form():
    stages = [f"I{i}" for i in range(100)]
    equations = {b: f"g*{a} - (g + m)*{b}" for a, b in itertools.pairwise(stages)}
    equations |= {"S": "m - b*S*T - m*S", "I0": "b*S*T - (g + m)*I0"}
    start, total = {"S": 1} | dict.fromkeys(stages, 0.001), {"T": " + ".join(stages)}
    analysis = et.analyze(
        ode(" ".join(stages), start, {"b": 2, "g": 100, "m": 0.01}, equations, definitions=total), budget=0
    )
    r0 = 2 / 0.01 * (1 - (100 / 100.01) ** 100)
    assert analysis.r0.value == approx(r0)
    assert [state.state["S"] for state in analysis.endemic] == approx([1 / r0])


def test_groups_that_share_only_a_final_compartment_keep_their_own_people():
    equations = {"D": "g*(I1 + I2)"}
    for k in "12":
        equations |= {f"S{k}": f"-b{k}*S{k}*(I1 + I2)", f"I{k}": f"b{k}*S{k}*(I1 + I2) - g*I{k}"}
    start = {"S1": 100, "I1": 900, "S2": 4000, "I2": 0, "D": 0}
    analysis = et.analyze(ode("I1 I2", start, {"b1": 0.002, "b2": 0.0001, "g": 1}, equations), budget=0)
    assert analysis.r0.value == approx(0.002 * 1000 + 0.0001 * 4000)


def test_a_predator_that_eats_infected_prey_stays_in_the_disease_free_state():
    equations = {
        "S": "S*(1 - (S + I)/100) - b*S*I - a*S*P",
        "I": "b*S*I - 0.3*I - c*I*P",
        "P": "e*a*S*P + e*c*I*P - 0.4*P",
    }
    analysis = et.analyze(
        ode("I", {"S": 30, "I": 5, "P": 5}, {"b": 0.02, "a": 0.02, "c": 0.05, "e": 0.5}, equations), budget=0
    )
    assert analysis.disease_free.state == approx({"S": 40, "I": 0, "P": 30})
    assert analysis.r0.value == approx(0.8 / 1.8)


def test_likely_slips_in_the_infection_or_recovery_term_are_pointed_out():
    slip = ode("I", {"S": 999, "I": 1}, {"b": 1, "N": 1000}, {"S": "-b*S*I/N", "I": "b*S*I - I"})
    assert warned(et.analyze(slip, budget=0), "no compartment loses")
    assert "the whole flow" in et.analyze(open_sir(removal="g"), budget=0).r0.status
