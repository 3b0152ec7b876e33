"""The normal form z' = a z² + b (p - p_c) z at the threshold (Castillo-Chavez and Song 2004, Math Biosci Eng 1:361)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epithresh.engine.arrays import Floats, solve_vectors
from epithresh.engine.functions import rates, unit_vectors
from epithresh.theory.critical import with_column
from epithresh.theory.next_generation import NextGeneration, perron_vectors


@dataclass(frozen=True)
class Threshold:
    """Where R0 = 1 as one parameter varies. z is the total infected; ``a`` carries the factor ½."""

    parameter: str
    value: float
    status: str
    direction: Literal["forward", "backward"] | None = None
    a: float | None = None
    b: float | None = None
    slope: float | None = None
    """-b/a: how fast the infected total grows with the parameter along the endemic branch."""
    right: Mapping[str, float] | None = None
    left: Mapping[str, float] | None = None


def threshold_at(generation: NextGeneration, parameter: str, value: float) -> Threshold:
    model, free = generation.model, generation.disease_free
    column = model.parameters.index(parameter)
    rows = with_column(generation.p, column, np.array([value]))
    (x,), p, system = free.states(rows)[0], rows[0], free.whole
    if not free.isolated:
        reason = "the disease-free state is not an isolated equilibrium, so no endemic branch begins there"
        return Threshold(parameter, value, reason)
    spectrum = system.eigenvalues(x, p)
    f, v = generation.matrices(x, p)
    if (np.abs(spectrum) < 1e-11 * max(np.abs(spectrum).max(), np.abs(v).max())).sum() > 1:
        return Threshold(parameter, value, "the zero eigenvalue is not simple, so the direction is not decided")

    left, right = np.zeros((2, len(x)))
    left[model.infected_indices], seed = perron_vectors(f, v, np.asarray(1.0))
    right = _with_uninfected_part(generation, x, p, seed / seed.sum())
    left /= left @ right
    function = rates(model)
    movement = free.response(x, p, [column])[:, 0], unit_vectors(len(p), [column])[0]
    b = float(left @ function(x, p, (right, None), movement))
    # One term per compartment, so that a coefficient which is only the round-off of their sum shows as such.
    terms = 0.5 * function(x, p, (right, None), (np.diag(right), None)) @ left
    a = float(terms.sum())
    names = [model.compartments[i] for i in system.variables]
    vectors = [dict(zip(names, (vector[system.variables] + 0.0).tolist(), strict=True)) for vector in (right, left)]
    if not _is_twice_differentiable(generation, x, p, left, right):
        reason = "the rates have no second derivative at the disease-free state, so the direction is not decided"
        return Threshold(parameter, value, reason, None, None, b, None, *vectors)
    if abs(a) <= 1e-9 * np.abs(terms).sum():
        return Threshold(
            parameter, value, "a = 0, so terms of higher order decide the direction", None, 0.0, b, None, *vectors
        )
    direction: Literal["forward", "backward"] = "backward" if a > 0 else "forward"
    return Threshold(parameter, value, f"a {direction} transcritical bifurcation", direction, a, b, -b / a, *vectors)


def _with_uninfected_part(generation: NextGeneration, x: Floats, p: Floats, infected: Floats) -> Floats:
    """Extend a null vector of F - V to one of the whole Jacobian that keeps the conserved totals."""
    system, indices = generation.disease_free.whole, generation.model.infected_indices
    vector = np.zeros(len(x))
    vector[indices] = infected
    uninfected = [i for i in system.variables if i not in indices]
    if uninfected:
        matrix = np.vstack([rates(generation.model).jacobian(x, p)[uninfected], system.laws])
        # The totals make some equations redundant: one is dropped for each.
        laws = system.without(indices)
        kept = [k for k, i in enumerate(uninfected) if i in laws.free] + list(range(len(uninfected), len(matrix)))
        vector[uninfected] = -solve_vectors(matrix[kept][:, uninfected], matrix[kept] @ vector)
    return vector


def _is_twice_differentiable(generation: NextGeneration, x: Floats, p: Floats, left: Floats, right: Floats) -> bool:
    scale = generation.disease_free.scale.max()
    near = np.array([[1e-25], [1e-50]]) * scale * np.abs(right) + x
    values = rates(generation.model)(near, p, (right, None), (right, None))
    first, second = np.abs(values[:, left != 0]) @ np.abs(left[left != 0])
    return bool(second <= 1.01 * first)
