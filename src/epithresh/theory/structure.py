"""What can be read off a model before solving anything: populations, counters and conserved totals."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from epithresh.engine.arrays import Floats
from epithresh.engine.functions import NO_STATE, initial_state, rates
from epithresh.errors import InputError
from epithresh.model.model import Model, per_model
from epithresh.model.study import Study


def require_infection(study: Study) -> None:
    """Threshold analysis needs to know the infected compartments and the new infections."""
    model, place = study.model, study.document.place("infected")
    if not model.infected:
        raise InputError(
            "the infected compartments are not named",
            f'Add infected = ["..."] at the top of the study, or give --infected A,B. '
            f"The compartments are {', '.join(model.compartments[:30])}.",
            place,
        )
    if all(rate == 0 for rate in model.new_infections.values()):
        mark = (
            "Give them in a [new_infections] table" if model.flows_inferred else "Mark their flow with infection = true"
        )
        raise InputError(
            "the model has no new infections: nothing flows from an uninfected to an infected compartment",
            f'{mark}, or check the list "infected".',
            place,
        )


@per_model
def counters(model: Model) -> list[int]:
    """Uninfected compartments that no rate depends on, such as cumulative cases. They need not settle."""
    used = set().union(*(rate.free_symbols for rate in model.rates))
    return [i for i, s in enumerate(model.state_symbols) if s not in used and s.name not in model.infected]


@per_model
def populations(model: Model) -> list[list[int]]:
    """Sets of compartments joined by flows, such as hosts, vectors and a reservoir."""
    index = {name: i for i, name in enumerate(model.compartments)}
    pairs = [(index[flow.source], index[flow.target]) for flow in model.flows if flow.source and flow.target]
    ends = np.array(pairs, dtype=int).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(index), len(index)))
    count, labels = connected_components(graph, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def downstream(model: Model, names: Iterable[str]) -> set[str]:
    """The compartments that individuals in ``names`` can reach, those included."""
    reached = set(names)
    while fresh := {flow.target for flow in model.flows if flow.source in reached and flow.target} - reached:
        reached |= fresh
    return reached


def sizes(model: Model, *states: Floats) -> Floats:
    """A typical magnitude for each compartment: the largest total that its population has in ``states``."""
    result = np.zeros(len(model.compartments))
    for members in populations(model):
        result[members] = max(np.nansum(np.abs(state[members])) for state in states)
    return np.where(result > 0, result, result.max() or 1.0)


def conserved_totals(model: Model, p: Floats, among: list[int], empty: Iterable[int] = ()) -> Floats:
    """Weights of the totals of ``among`` that never change while the compartments in ``empty`` are 0.

    They span the null space of the rates at many states, and come in reduced row echelon form.
    """
    scale = sizes(model, initial_state(model)(NO_STATE, p))
    states = scale * 10 ** np.random.default_rng(0).uniform(-2, 0, (2 * len(among) + 20, len(scale)))
    states[:, list(empty)] = 0
    samples = rates(model)(states, p)[:, among]
    samples = samples[np.isfinite(samples).all(axis=1)]
    if not among or len(samples) < len(among):
        return np.zeros((0, len(scale)))
    norms = np.linalg.norm(samples, axis=0)
    norms[norms == 0] = 1.0
    _, singular, directions = np.linalg.svd(samples / norms, full_matrices=False)
    reduced: Floats = _echelon(directions[singular < 1e-12]) / norms
    laws = np.zeros((len(reduced), len(scale)))
    for i, weights in enumerate(reduced):
        laws[i, among] = [_snapped(weight) for weight in weights / weights[np.flatnonzero(weights)[0]]]
    return laws


def _echelon(rows: Floats) -> Floats:
    done = 0
    for column in range(rows.shape[1]):
        if done == len(rows):
            break
        best = done + int(np.abs(rows[done:, column]).argmax())
        if abs(rows[best, column]) < 1e-9:
            continue
        rows[[done, best]] = rows[[best, done]]
        pivot = rows[done] / rows[done, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[done] = pivot
        done += 1
    return np.where(np.abs(rows) < 1e-9, 0.0, rows)[:done]


def _snapped(weight: float) -> float:
    simple = float(Fraction(weight).limit_denominator(20))
    return simple if abs(simple - weight) <= 1e-5 * abs(weight) else weight
