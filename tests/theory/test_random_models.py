"""Properties that hold for every model, checked on generated ones against plain NumPy and SciPy."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import fsolve
from support import study_of, value_of

import epithresh as et


def random_model(seed):
    generator = np.random.default_rng(seed)
    healthy = [f"S{i}" for i in range(generator.integers(1, 4))]
    infected = [f"I{i}" for i in range(generator.integers(1, 4))]
    parameters, flows = {"beta": float(10 ** generator.uniform(-1, 1.3))}, []

    def rate():
        parameters[f"k{len(parameters)}"] = float(generator.uniform(0.2, 2))
        return f"k{len(parameters) - 1}"

    force = " + ".join(f"{rate()}*{name}" for name in infected)
    for name in healthy:
        divisor = generator.choice(["1", f"(1 + {infected[0]})", f"({' + '.join(healthy + infected)})"])
        flows += [
            {"to": name, "rate": rate()},
            {"from": name, "to": "I0", "rate": f"beta*{rate()}*{name}*({force})/{divisor}"},
        ]
    flows += [{"from": a, "to": b, "rate": f"{rate()}*{a}"} for a, b in itertools.pairwise(infected)]
    for source in healthy + infected:
        flows.append({"from": source, "rate": f"{rate()}*{source}"})
        target = str(generator.choice(healthy + infected if source in infected else healthy))
        if target != source:
            saturation = f"/(1 + 30*{source})" if source in infected and generator.random() < 0.5 else ""
            flows.append({"from": source, "to": target, "rate": f"3*{rate()}*{source}{saturation}"})
    start = dict.fromkeys(healthy + infected, 0.5)
    return {"infected": infected, "compartments": start, "parameters": parameters, "flows": flows}


def derivative(tables, state, beta):
    values = tables["parameters"] | dict(zip(tables["compartments"], state, strict=True)) | {"beta": beta}
    moved = [(flow, value_of(flow["rate"], values)) for flow in tables["flows"]]
    return np.array(
        [sum(v * ((f.get("to") == x) - (f.get("from") == x)) for f, v in moved) for x in tables["compartments"]]
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_r0_decides_stability_and_the_branch_leaves_with_slope_minus_b_over_a(seed):
    tables = random_model(seed)
    study, beta = study_of(tables), tables["parameters"]["beta"]
    analysis = et.analyze(study, budget=0)
    free = np.array(list(analysis.disease_free.state.values()))
    assert derivative(tables, free, beta) == approx(0, abs=1e-12)
    jacobian = np.array([derivative(tables, free + 1e-9 * step, beta) / 1e-9 for step in np.eye(len(free))]).T
    assert (analysis.r0.value > 1) == (np.linalg.eigvals(jacobian).real.max() > 0) == (not analysis.disease_free.stable)

    critical = analysis.critical["beta"]
    result = et.bifurcate(study, vary={"beta": (critical / 2, critical * 2)}, budget=0)
    threshold, infected, total = result.threshold, np.isin(list(tables["compartments"]), tables["infected"]), 1e-7
    right = np.array(list(threshold.right.values()))

    def on_branch(unknowns):
        return [
            *derivative(tables, free + total * unknowns[:-1], unknowns[-1]) / total,
            unknowns[:-1][infected].sum() - 1,
        ]

    solved = fsolve(on_branch, [*right, critical], full_output=True, epsfcn=1e-8)[0]
    assert (solved[-1] - critical) / total == approx(-threshold.a / threshold.b, rel=2e-3, abs=1e-4)
    branch = result.branches[1]
    assert (branch.values[1] - critical) / branch.infected[1] == approx(-threshold.a / threshold.b, rel=2e-3, abs=1e-4)
