import numpy as np
import pytest
from pytest import approx
from support import ode, reference, study_of, value_of

import epithresh as et


def test_the_papers_diagram_and_plane_follow_its_closed_forms(hbv):
    result = et.bifurcate(hbv, vary={"beta": (0, 10), "nu1": (0, 2)})
    recruitment, mu, q = 0.0121, 0.0069, 0.0593
    free, endemic = result.branches
    assert endemic.infected == approx(recruitment / q - (0.9 + mu) / endemic.values, abs=1e-10)
    assert (endemic.values[0], endemic.values[-1]) == approx((4.4445595041, 10))
    assert all(endemic.stable)
    assert free.stable == tuple(free.values[1:] <= endemic.values[0])
    assert free.leading_eigenvalue == approx(np.maximum(-mu, q * (result.r0_curve.r0 - 1)), abs=1e-12)

    plane = result.map
    assert plane.r0.values == approx(np.outer(recruitment / q / (plane.r0.second + mu), plane.r0.first))
    assert plane.curve.first == approx((plane.curve.second + mu) * q / recruitment)
    assert plane.curve.slope == approx(q / recruitment)
    assert plane.curve.regular
    beta, nu = np.meshgrid(plane.endemic.level.first[1:], plane.endemic.level.second)
    level = np.maximum(recruitment / q - (nu + mu) / beta, 0)
    assert plane.endemic.level.values[:, 1:] == approx(level, abs=1e-10)
    assert plane.endemic.by_first[:, 1:] == approx((level > 0) * (nu + mu) / beta**2)
    assert plane.endemic.by_second[:, 1:] == approx((level > 0) * -1 / beta)
    assert plane.formulas.level_derivatives == {"beta": "(mu + nu1)/beta^2", "nu1": "-1/beta"}
    assert value_of(plane.formulas.critical["nu1"], hbv.parameters) == approx(plane.critical["nu1"])


def test_a_backward_bifurcation_gives_its_bistable_range_and_the_r0_to_reach():
    tables, expected = reference("sis-vaccination")
    result = et.bifurcate(study_of(tables), vary={"beta": (10, 120)}, budget=0)
    (fold,), critical = expected["bifurcation"]["folds"], expected["bifurcation"]["critical_value"]
    assert result.bistable == (approx((fold, critical)),)
    assert (result.persistence.value, result.persistence.r0) == approx((fold, fold / critical))
    assert not et.bifurcate(study_of(tables), vary={"beta": (35, 120)}, budget=0).persistence.at_fold


def test_a_closed_branch_that_meets_no_other_is_found():
    equations = {"I": "I*(0.5 - (I - 2)^2 - (p - 3)^2)"}
    result = et.bifurcate(ode("I", {"I": 1}, {"p": 1}, equations, new_infections={"I": "0.5*I"}), vary={"p": (1, 5)})
    assert [fold.value for fold in result.folds] == approx([3 - 0.5**0.5, 3 + 0.5**0.5])
    assert len(result.branches) == 2


def test_two_hopf_points_within_one_step_are_both_found():
    growth = "(1e-6 - (p - 2.03)^2)"
    equations = {"I": "I*(1 - I)", "x": f"{growth}*(x - 1) - (y - 1)", "y": f"(x - 1) + {growth}*(y - 1)"}
    study = ode("I", {"I": 1, "x": 1, "y": 1}, {"p": 1}, equations, new_infections={"I": "2*I"})
    result = et.bifurcate(study, vary={"p": (1, 3)}, budget=0)
    assert [(point.value, point.frequency) for point in result.hopf] == [approx((2.029, 1)), approx((2.031, 1))]


def test_fold_and_hopf_curves_agree_with_diagrams_across_them():
    study = study_of(reference("sir-saturated-treatment")[0])
    curves = et.bifurcate(study, vary={"lambda": (0.002, 0.03), "alpha": (0.2, 0.8)}, budget=0).map.special_curves
    assert sorted(curve.kind for curve in curves) == ["fold", "hopf"]
    for curve in curves:
        for i in (len(curve.first) // 4, 3 * len(curve.first) // 4):
            across = et.bifurcate(
                study.with_values({"alpha": curve.second[i]}), vary={"lambda": (0.002, 0.03)}, budget=0
            )
            assert approx(curve.first[i]) in [
                point.value for point in (across.folds if curve.kind == "fold" else across.hopf)
            ]


@pytest.mark.parametrize("vary", [{}, {"beta": (2, 1)}, {"betta": (0, 1)}, {"beta": (0, np.inf)}])
def test_bad_ranges(hbv, vary):
    with pytest.raises(et.InputError):
        et.bifurcate(hbv, vary=vary)


def test_a_range_that_begins_where_a_flow_is_off_has_one_branch():
    equations = {"S": "m - b*S*(I + e*T) - m*S", "I": "b*S*(I + e*T) - (u + m)*I", "T": "u*I - (g + m)*T"}
    study = ode("I T", {"S": 0.9, "I": 0.1, "T": 0}, {"b": 2, "e": 0.5, "u": 1, "g": 0.2, "m": 0.02}, equations)
    result = et.bifurcate(study, vary={"u": (0, 5)}, budget=0)
    assert (result.folds, result.hopf, result.branch_points, result.bistable) == ((), (), (), ())
    _, branch = result.branches
    assert branch.states["T"] == approx(branch.values * branch.states["I"] / 0.22, abs=1e-12)


def test_a_second_strain_invades_where_secondary_infections_exist():
    equations = {"S": "m - (f1 + f2 + m)*S"}
    for k, other in ("12", "21"):
        equations[f"I{k}"] = f"f{k}*S - (1 + m)*I{k}"
        equations[f"R{k}"] = f"I{k} - (c*f{other} + m)*R{k}"
        equations[f"J{k}"] = f"c*f{k}*R{other} - (1 + m)*J{k}"
    start, forces = dict.fromkeys(equations, 0.1), {f"f{k}": f"b{k}*(I{k} + J{k})" for k in "12"}
    study = ode("I1 I2 J1 J2", start, {"b1": 2, "b2": 3.06, "c": 0.5, "m": 0.02}, equations, definitions=forces)
    result = et.bifurcate(study, vary={"b1": (0.5, 6)}, budget=0)
    assert result.invasions == approx((1.02,))
    assert [point.value for point in result.branch_points] == approx([1.02 / (1 / 3 + 0.5 * (2 / 3) / 1.02)])
    assert len(result.branches) == 4
