"""The value of a parameter at which R0 equals 1."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize.elementwise import find_root

from epithresh.engine.arrays import Flags, Floats, Indices, everywhere
from epithresh.engine.functions import Function
from epithresh.model.model import Model, per_model
from epithresh.theory.next_generation import NextGeneration

_DECADES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6])


@per_model
def flow_rates(model: Model) -> Function:
    return Function(model, (flow.rate for flow in model.flows))


def with_column(p: Floats, column: int | Indices, values: Floats) -> Floats:
    """One row per value: ``p`` with that value in ``column``."""
    rows = np.broadcast_to(p, (len(values), p.shape[-1])).copy()
    rows[np.arange(len(values)), column] = values
    return rows


def admissible(generation: NextGeneration, p: Floats) -> Flags:
    """Whether no flow runs backwards that did not before, as one does when a proportion is set above 1."""
    free = generation.disease_free
    state, flows = free.state + 1e-9 * free.scale, flow_rates(generation.model)
    return everywhere(~((flows(state, p) < 0) & (flows(state, generation.p) >= 0)))


def crossings(generation: NextGeneration, p: Floats, columns: Indices, grids: Floats) -> tuple[Indices, Floats]:
    """Where R0 passes 1 as parameter ``columns[i]`` of row ``p[i]`` runs over ``grids[i]``: each i and value."""

    def excess(values: Floats, lines: Indices) -> Floats:
        lines = np.broadcast_to(lines, values.shape).astype(np.intp).ravel()
        return generation.values(with_column(p[lines], columns[lines], values.ravel())).reshape(values.shape) - 1

    heights = excess(grids, np.arange(len(grids))[:, None])
    lines, cells = np.nonzero(
        ((heights[:, :-1] <= 0) & (heights[:, 1:] > 0)) | ((heights[:, :-1] > 0) & (heights[:, 1:] <= 0))
    )
    if not len(lines):
        return lines, np.zeros(0)
    with np.errstate(all="ignore"):
        roots = find_root(
            excess, (grids[lines, cells], grids[lines, cells + 1]), args=(lines,), tolerances={"xrtol": 1e-14}
        )
    # A jump of R0 across 1 is bracketed like a root, but is none.
    good = np.abs(roots.f_x) < 1e-8
    return lines[good], roots.x[good]


def nearest_crossings(generation: NextGeneration, p: Floats, columns: Indices, decades: Floats) -> Floats:
    """For each row, the admissible value of its column that gives R0 = 1 and is nearest its own; NaN if none does.

    Crossings are sought between 0, the row's own value, and that value moved either way by each of ``decades``.
    """
    own, usual = p[np.arange(len(p)), columns], generation.p[columns]
    factors = np.concatenate([[0.0], 10 ** -decades[::-1], [1.0], 10**decades])
    grids = np.where(own == 0, np.where(usual == 0, 1.0, usual), own)[:, None] * factors
    # A proportion's range ends at 1, beyond which R0 may not be defined.
    rows, roots = crossings(generation, p, columns, np.sort(np.column_stack([grids, np.ones(len(p))]), axis=1))
    allowed = admissible(generation, with_column(p[rows], columns[rows], roots))
    rows, roots = rows[allowed], roots[allowed]
    order = np.argsort(np.abs(roots - own[rows]), kind="stable")
    found, first = np.unique(rows[order], return_index=True)
    values = np.full(len(p), np.nan)
    values[found] = roots[order][first]
    return values


def critical_values(generation: NextGeneration, names: list[str]) -> dict[str, float | None]:
    """For each parameter, the admissible value nearest its own that gives R0 = 1 with the others unchanged.

    The search runs from 0 to a million times the present value. None means that nothing in that range does.
    """
    p, columns = generation.p, np.array([generation.model.parameters.index(name) for name in names], dtype=np.intp)
    values = nearest_crossings(generation, np.tile(p, (len(names), 1)), columns, _DECADES)
    return {name: None if np.isnan(value) else value for name, value in zip(names, values.tolist(), strict=True)}


def by_influence(model: Model, elasticities: Mapping[str, float]) -> list[str]:
    """Parameters in the order in which to study them: those of the new infections first, then by elasticity."""
    in_infection = {s.name for rate in model.new_infections.values() for s in rate.free_symbols}

    def rank(name: str) -> tuple[bool, float]:
        elasticity = round(elasticities.get(name, 0.0), 9)
        return not (name in in_infection and (elasticity > 0 or not elasticities)), -abs(elasticity)

    return sorted(model.parameters, key=rank)
