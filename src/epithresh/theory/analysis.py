"""The threshold analysis of a study at its own parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.functions import NO_STATE, initial_state
from epithresh.errors import InputError
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result
from epithresh.settings import ALGEBRA_SECONDS
from epithresh.theory.budget import Budget
from epithresh.theory.centre_manifold import Threshold, threshold_at
from epithresh.theory.completeness import exact_endemic_states
from epithresh.theory.critical import by_influence, critical_values
from epithresh.theory.derivation import Derivation
from epithresh.theory.disease_free import NoDiseaseFreeState
from epithresh.theory.endemic import endemic_states, is_same
from epithresh.theory.formulas import Formulas, derive
from epithresh.theory.invariance import Invariance, invariance
from epithresh.theory.lyapunov import GlobalStability, prove_global_stability, ruled_out
from epithresh.theory.next_generation import NextGeneration
from epithresh.theory.reproduction import ReproductionNumber, reproduction_number, split_used, threshold_warnings
from epithresh.theory.steady import Steady, stability
from epithresh.theory.structure import counters, sizes


@dataclass(frozen=True)
class Equilibrium:
    state: Mapping[str, float]
    stable: bool | None
    """Local stability within the conserved totals; None where the eigenvalues cannot decide."""
    eigenvalues: tuple[complex, ...]
    characteristic: tuple[float, ...]
    """Coefficients of the characteristic polynomial, highest power first; empty for a large model."""
    residual: float
    """The largest derivative left at this state, relative to the size of its population."""


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    r0: ReproductionNumber
    disease_free: Equilibrium | None
    endemic: tuple[Equilibrium, ...]
    endemic_complete: bool
    """Whether exact elimination proved that the list is complete. Otherwise it comes from a search."""
    conserved: tuple[Mapping[str, float], ...]
    counters: tuple[str, ...]
    critical: Mapping[str, float | None]
    """The value of each parameter at which R0 = 1, the others unchanged."""
    threshold: Threshold | None
    global_stability: GlobalStability | None
    invariance: Invariance
    formulas: Formulas
    algebra_unfinished: tuple[str, ...]
    warnings: tuple[str, ...]
    study: Study = field(metadata=INTERNAL)


def analyze(study: StudyLike, *, budget: float = ALGEBRA_SECONDS) -> Analysis:
    """R0, equilibria, stability, critical values and the threshold's direction, as numbers and as formulas.

    ``budget`` is the processor time in seconds for formulas and proofs. The numbers do not depend on it.
    """
    return analysis_of(as_study(study), checked_budget(budget), with_formulas=True)


def checked_budget(seconds: float) -> Budget:
    if not seconds >= 0:
        raise InputError(f"the budget cannot be {seconds}", "Give a number of seconds, 0 or more.")
    return Budget(seconds)


def equilibrium_setting(study: Study) -> tuple[NextGeneration | None, ReproductionNumber, Steady]:
    """R0 and the means to compute it, if there is a disease-free state, and the equations for any equilibrium."""
    try:
        generation = NextGeneration(study)
    except NoDiseaseFreeState as reason:
        scale = sizes(study.model, initial_state(study.model)(NO_STATE, study.vector))
        system = Steady.of_whole_model(study.model, study.vector, scale)
        return None, ReproductionNumber(None, str(reason), split_used(study.model)), system
    return generation, reproduction_number(generation), generation.disease_free.whole


def analysis_of(study: Study, budget: Budget, with_formulas: bool) -> Analysis:
    model, p = study.model, study.vector
    generation, r0, system = equilibrium_setting(study)
    states = endemic_states(system, p, generation.disease_free.state if generation else None)
    disease_free, threshold, critical, formulas = None, None, {}, Formulas()
    if generation:
        free = generation.disease_free
        disease_free = _equilibrium(system, free.state, p, list(range(len(free.state))))
        if not free.isolated or r0.value is None:
            disease_free = replace(disease_free, stable=None)
    region = invariance(study, system.scale, budget)
    if generation and r0.value is not None:
        ranked = by_influence(model, r0.elasticities)
        # Each critical value takes dozens of eigenvalue problems, so a large model gets those that matter most.
        wanted = ranked[: max(1, min(60, 30_000 // len(model.compartments) ** 2))]
        critical = critical_values(generation, [name for name in model.parameters if name in wanted])
        crossed = {name: value for name in wanted if (value := critical[name]) is not None}
        parameter = next(iter(crossed), None)
        threshold = threshold_at(generation, parameter, crossed[parameter]) if parameter else None
        if with_formulas:
            derivation = Derivation(study, generation)
            r0 = replace(r0, formula=budget.attempt("R0", lambda: derivation.r0, share=1))

    exact = budget.attempt(
        "a proof that the list of equilibria is complete", lambda: exact_endemic_states(study, system)
    )
    missed = [state for state in exact or [] if not any(is_same(system, state, other) for other in states)]
    complete = exact is not None and len(exact) == len(states) + len(missed)
    states = sorted(states + missed, key=lambda state: state[model.infected_indices].sum())
    verdict = None
    if generation and r0.value is not None:
        verdict = (
            ruled_out(generation, r0.value, len(states))
            or budget.attempt("global stability", lambda: prove_global_stability(study, generation, region))
            or GlobalStability("not established", "the algebra did not finish")
        )
        if with_formulas:
            formulas = derive(derivation, r0.formula is not None, parameter, list(crossed), budget)
    warnings = [*study.warnings, *threshold_warnings(model, r0)]
    warnings += [
        f"{name} can become negative: at some states its derivative is below 0 when it is empty. "
        "A flow out of a compartment should vanish with it."
        for name, boundary in region.boundaries.items()
        if boundary.evidence == "fails"
    ]
    return Analysis(
        r0=r0,
        disease_free=disease_free,
        endemic=tuple(_equilibrium(system, state, p, system.variables) for state in states),
        endemic_complete=complete,
        conserved=tuple(
            {n: float(w) for n, w in zip(model.compartments, law, strict=True) if w} for law in system.laws
        ),
        counters=tuple(model.compartments[i] for i in counters(model)),
        critical=critical,
        threshold=threshold,
        global_stability=verdict,
        invariance=region,
        formulas=formulas,
        algebra_unfinished=tuple(budget.unfinished),
        warnings=tuple(warnings),
        study=study,
    )


def _equilibrium(system: Steady, state: Floats, p: Floats, shown: list[int]) -> Equilibrium:
    spectrum = system.eigenvalues(state, p)
    return Equilibrium(
        state={system.model.compartments[i]: float(state[i]) for i in shown},
        stable=stability(spectrum),
        eigenvalues=tuple(spectrum.tolist()),
        characteristic=tuple(np.atleast_1d(np.poly(spectrum)).real.tolist()) if len(spectrum) <= 12 else (),
        residual=float(np.abs(system.residual(state, p) / system.scale[system.variables]).max()),
    )
