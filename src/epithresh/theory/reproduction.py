"""R0 at the study's own values, with the evidence for it: the split used and the assumptions checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from epithresh.engine.arrays import Floats, eigenvalues, frozen
from epithresh.model.model import Model
from epithresh.model.printing import to_text
from epithresh.theory.next_generation import NextGeneration, has_transition_signs, is_non_negative, residence_times
from epithresh.theory.structure import populations


@dataclass(frozen=True)
class Check:
    claim: str
    holds: bool
    remedy: str = ""


@dataclass(frozen=True, eq=False)
class ReproductionNumber:
    value: float | None
    """None where R0 is not defined; ``status`` then says why."""
    status: str
    new_infections: Mapping[str, str]
    """The terms that were counted as new infections, by the compartment that they enter."""
    formula: str | None = None
    elasticities: Mapping[str, float] = field(default_factory=dict)
    f_matrix: Floats | None = None
    v_matrix: Floats | None = None
    growth_rate: float | None = None
    """The leading eigenvalue of F - V: the early exponential growth of the infection."""
    checks: tuple[Check, ...] = ()


def split_used(model: Model) -> dict[str, str]:
    return {name: to_text(rate) for name, rate in model.written_infections.items()}


def reproduction_number(generation: NextGeneration) -> ReproductionNumber:
    model, p, free = generation.model, generation.p, generation.disease_free
    f, v = generation.matrices(free.state, p)
    (value,), (gradient,) = generation.with_gradient(p[None], list(range(len(p))))
    growth = float(eigenvalues(f - v)[0].real)
    required = (
        Check(
            "the rates have a derivative at the disease-free state",
            _is_differentiable(generation),
            "A term such as sqrt(I) or I^0.9 makes a rare infection grow infinitely fast, so there is no threshold.",
        ),
        Check("F has no negative entry", bool(is_non_negative(f)), "Check the signs of the new infections."),
        Check(
            "transitions only move cases between compartments or remove them",
            bool(has_transition_signs(v)),
            "One infected compartment lowers another that is empty. Check the flows between them.",
        ),
        Check(
            "every case leaves the infected compartments in the end",
            bool(is_non_negative(residence_times(v))),
            'Take counters and final states out of "infected", and mark infected births as new infections.',
        ),
    )
    failed = next((check for check in required if not check.holds), None)
    if failed:
        status = f"R0 is not defined, because it is not true that {failed.claim}. {failed.remedy}"
        return ReproductionNumber(None, status, split_used(model), f_matrix=f, v_matrix=v, checks=required)

    undecided = abs(value - 1) < 1e-9
    others = free.system.eigenvalues(free.state, p).real if free.system.free else np.array([-1.0])
    checks = (
        *required,
        Check(
            "the disease-free state is an equilibrium",
            free.steady,
            "R0 is measured at that state all the same, so it describes only an outbreak that begins there.",
        ),
        Check(
            "without infection, the disease-free state is stable",
            bool(others.max() <= 0),
            "The population moves away from it, so R0 < 1 there does not rule out an outbreak.",
        ),
        Check(
            "R0 is above 1 exactly when the leading eigenvalue of F - V is above 0",
            undecided or bool((value > 1) == (growth > 0)),
            "The two calculations disagree, so do not rely on this R0.",
        ),
    )
    elasticities = {}
    if value > 0:
        # Round-off is cleared, so that a parameter which cancels out of R0 shows as exactly 0.
        indices = np.where(p == 0, 0.0, gradient * p / value)
        elasticities = dict(
            zip(model.parameters, np.where(np.abs(indices) < 1e-13, 0.0, indices).tolist(), strict=True)
        )
    status = "the spectral radius of F V⁻¹ at the disease-free state"
    return ReproductionNumber(
        float(value), status, split_used(model), None, elasticities, frozen(f), frozen(v), growth, checks
    )


def _is_differentiable(generation: NextGeneration) -> bool:
    """Whether F and V stay bounded as the infected compartments shrink to nothing."""
    free, infected = generation.disease_free, generation.model.infected_indices
    states = np.tile(free.state, (2, 1))
    states[:, infected] = np.array([[1e-25], [1e-50]]) * free.scale[infected]
    near, nearer = np.abs(np.concatenate(generation.matrices(states, generation.p), axis=1))
    return bool((nearer <= 1.01 * near + 1e-12 * near.max()).all())


def frozen_time_warning(model: Model) -> str:
    return (
        "The model depends on time. Thresholds and equilibria are those of its rates frozen as of "
        f"{model.clock.text(model.as_of)}, and do not say whether the infection persists as the rates change. "
        "Set as_of, or --as-of, for another time."
    )


def threshold_warnings(model: Model, r0: ReproductionNumber) -> list[str]:
    """What the user should know before relying on R0."""
    warnings = [r0.status] if r0.value is None else []
    warnings += [
        f"It is not true that {c.claim}. {c.remedy}" for c in r0.checks if not c.holds and r0.value is not None
    ]
    if model.depends_on_time:
        warnings.append(frozen_time_warning(model))
    mixed = [{model.compartments[i] for i in members} for members in populations(model)]
    hosts = set().union(*(names for names in mixed if names - set(model.infected)))
    for flow in model.flows:
        from_cases = {s.name for s in flow.rate.free_symbols} & set(model.infected)
        if (
            flow.source is None
            and flow.target in hosts & set(model.infected)
            and from_cases
            and not (flow.stated or flow.infection)
        ):
            how = "give them in [new_infections]" if model.flows_inferred else "add infection = true to that flow"
            warnings.append(
                f"The inflow {to_text(flow.written)} to {flow.target} may be infected births. It is counted as a "
                f"transition; to count it as new infections, {how}. That changes R0 but not which side of 1 it is on."
            )
        if model.flows_inferred and flow.infection and flow.source is None and not flow.stated:
            contacts = [x for x in flow.rate.free_symbols if x.name in set(model.compartments) - set(model.infected)]
            if any(flow.rate.xreplace({x: 0}) == 0 for x in contacts):
                warnings.append(
                    f"{flow.target} gains {to_text(flow.written)}, but no compartment loses that term. Unless the two "
                    "are in different units, one of the equations has a slip."
                )
    if r0.value and r0.f_matrix is not None and r0.v_matrix is not None:
        spectrum = eigenvalues(r0.f_matrix @ residence_times(r0.v_matrix))
        if np.isclose(spectrum, r0.value, rtol=1e-9, atol=0).sum() > 1:
            warnings.append("Two strains or groups tie for R0, so its elasticities are averages over them.")
    return warnings
