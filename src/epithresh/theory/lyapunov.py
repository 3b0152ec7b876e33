"""Global stability of the disease-free state by a linear Lyapunov function.

Write the infected equations as x' = (F - V) x - g. If g >= 0 on a region that attracts all solutions and R0 < 1, then
L = w V⁻¹ x falls to 0 (Shuai and van den Driessche 2013, SIAM J Appl Math 73:1513). The proof uses exact fractions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy as sp

from epithresh.model.study import Study
from epithresh.theory.budget import GaveUp
from epithresh.theory.disease_free import naive_state
from epithresh.theory.invariance import Invariance, bounds_of
from epithresh.theory.next_generation import NextGeneration, perron_vectors
from epithresh.theory.rational import factored, solve_linear
from epithresh.theory.signs import Caps, at_values, exact_values, sign


@dataclass(frozen=True)
class GlobalStability:
    status: Literal["proved", "not established", "does not hold"]
    reason: str
    weights: Mapping[str, float] | None = None
    """The coefficients of the Lyapunov function."""


def ruled_out(generation: NextGeneration, r0: float, endemic_states: int) -> GlobalStability | None:
    """The verdict where no proof need be tried."""
    if not generation.disease_free.isolated:
        return GlobalStability("does not hold", "the disease-free state is not an isolated equilibrium")
    if r0 > 1:
        return GlobalStability("does not hold", "R0 is above 1")
    if endemic_states:
        return GlobalStability("does not hold", "an endemic state exists beside it")
    if r0 > 1 - 1e-9 or generation.model.depends_on_time:
        return GlobalStability("not established", "R0 is 1" if r0 > 1 - 1e-9 else "the model depends on time")
    return None


def prove_global_stability(study: Study, generation: NextGeneration, region: Invariance) -> GlobalStability:
    model, free, values = study.model, generation.disease_free, exact_values(study)
    proved = all(boundary.evidence.startswith("proved") for boundary in region.boundaries.values())
    if not proved or any(group.bound is None for group in region.populations):
        return GlobalStability("not established", "positivity and boundedness were not both proved")
    rates = [at_values(rate, values) for rate in model.rates]
    infected = [model.state_symbols[i] for i in model.infected_indices]
    healthy, absent = [model.state_symbols[i] for i in free.uninfected], dict.fromkeys(infected, sp.S.Zero)
    totals = [at_values(total, values) for total in free.system.symbolic_totals(naive_state(model))]
    equations = sp.Matrix([factored(rates[i].xreplace(absent)) for i in free.uninfected] + totals)
    state: dict[sp.Symbol, sp.Expr] = dict(absent)
    if healthy:
        slopes = equations.jacobian(healthy).applyfunc(factored)
        if slopes.free_symbols or not free.whole.eigenvalues(free.state, generation.p).real[0] < 0:
            return GlobalStability("not established", "the dynamics without infection are not linear and stable")
        solution = solve_linear(slopes, -equations.xreplace(dict.fromkeys(healthy, sp.S.Zero)))
        state |= dict(zip(healthy, solution, strict=True))

    caps = {x: at_values(bound, values) for x, bound in bounds_of(region.populations).items()}
    caps |= _kept_below(dict(zip(model.state_symbols, rates, strict=True)), state, caps)
    for i in model.infected_indices:
        linear = sum(rates[i].diff(x).xreplace(state) * x for x in infected)
        if sign(linear - rates[i], caps) not in (0, 1):
            name = model.compartments[i]
            return GlobalStability(
                "not established", f"the equation for {name} was not shown to lie below its linear part"
            )

    f, v = generation.matrices(free.state, generation.p)
    with np.errstate(all="ignore"):
        weights = perron_vectors(f, v, np.asarray(generation.value()))[0]
    if not (weights > 1e-9).all():
        # With several strains the standard weights vanish on all but one; these give L' <= -(x1 + x2 + ...).
        weights = np.linalg.solve((v - f).T, np.ones(len(f))).astype(float)
    if not (weights > 0).all():
        raise GaveUp
    reason = "in the feasible region each infected equation lies below its linear part at the disease-free state"
    return GlobalStability("proved", reason, dict(zip(model.infected, (weights / weights.max()).tolist(), strict=True)))


def _kept_below(rates: Mapping[sp.Symbol, sp.Expr], state: Mapping[sp.Symbol, sp.Expr], caps: Caps) -> Caps:
    """The compartments that end up at or below their disease-free values, by comparison with a cooperative system."""
    kept = [x for x, value in state.items() if value > 0]
    while kept:
        slopes = sp.Matrix([[rates[x].diff(y).xreplace(state) for y in kept] for x in kept])
        linear = slopes * sp.Matrix([x - state[x] for x in kept])
        passed = [
            x
            for i, x in enumerate(kept)
            if all(slopes[i, j] >= 0 for j in range(len(kept)) if j != i) and sign(linear[i] - rates[x], caps) in (0, 1)
        ]
        if passed == kept:
            matrix = np.array(slopes, dtype=float)
            stable = np.linalg.eigvals(matrix).real.max() < -1e-12 * np.abs(matrix).max()
            return {x: state[x] for x in kept} if stable else {}
        kept = passed
    return {}
