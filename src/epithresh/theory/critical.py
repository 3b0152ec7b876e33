"""The value of a parameter at which R0 equals 1."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize.elementwise import find_root

from epithresh.engine.arrays import Flags, Floats, Indices, everywhere
from epithresh.engine.functions import Function
from epithresh.model.model import Model, per_model
from epithresh.theory.next_generation import NextGeneration

_DECADES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6])
_FACTORS = np.concatenate([[0.0], 10 ** -_DECADES[::-1], [1.0], 10**_DECADES])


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


def critical_values(generation: NextGeneration, names: list[str]) -> dict[str, float | None]:
    """For each parameter, the admissible value nearest its own that gives R0 = 1 with the others unchanged.

    The search runs from 0 to a million times the present value. None means that nothing in that range does.
    """
    p, columns = generation.p, np.array([generation.model.parameters.index(name) for name in names], dtype=np.intp)
    grids = np.sort(np.where(p[columns] == 0, 1.0, p[columns])[:, None] * _FACTORS, axis=1)
    # A proportion's range ends at 1, beyond which R0 may not be defined.
    grids = np.sort(np.column_stack([grids, np.ones(len(names))]), axis=1)
    lines, roots = crossings(generation, np.tile(p, (len(names), 1)), columns, grids)
    allowed = admissible(generation, with_column(p, columns[lines], roots))
    found: dict[str, float | None] = {}
    for line, name in enumerate(names):
        mine = roots[allowed & (lines == line)]
        found[name] = float(mine[np.abs(mine - p[columns[line]]).argmin()]) if len(mine) else None
    return found


def by_influence(model: Model, elasticities: Mapping[str, float]) -> list[str]:
    """Parameters in the order in which to study them: those of the new infections first, then by elasticity."""
    in_infection = {s.name for rate in model.new_infections.values() for s in rate.free_symbols}

    def rank(name: str) -> tuple[bool, float]:
        elasticity = round(elasticities.get(name, 0.0), 9)
        return not (name in in_infection and (elasticity > 0 or not elasticities)), -abs(elasticity)

    return sorted(model.parameters, key=rank)
