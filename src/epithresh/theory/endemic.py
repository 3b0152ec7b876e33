"""A numerical search for every non-negative equilibrium with some infection."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from epithresh.engine.arrays import Floats, solve_vectors
from epithresh.engine.functions import NO_STATE, rates
from epithresh.theory.steady import Steady

_MOST_SUBSPACES = 32
_SHARES = np.array([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])


def absent_with(system: Steady, p: Floats, present: Iterable[int]) -> list[int]:
    """The infected compartments that stay empty for ever when only the compartments in ``present`` hold anyone."""
    model = system.model
    state = system.scale * np.random.default_rng(0).uniform(0.05, 0.2, len(system.scale))
    empty = sorted(set(range(len(state))) - set(present))
    while True:
        probe = state.copy()
        probe[empty] = 0
        change = rates(model)(probe, p)
        if not change[empty].any():
            return [i for i in model.infected_indices if i in empty]
        empty = [i for i in empty if not change[i]]


def _subspaces(system: Steady, p: Floats, origin: Floats) -> list[list[int]]:
    """The sets of infected compartments that can be absent together: none, or those of some of the strains."""
    infected = system.model.infected_indices
    healthy = [i for i in np.flatnonzero(origin).tolist() if i not in infected]
    single = [frozenset(absent_with(system, p, [*healthy, i])) for i in infected if len(infected) <= 40]
    found = list(dict.fromkeys([frozenset(), *single]))
    for first in found:  # The list grows while it is read, which gives the mixtures of any number of strains.
        for second in found[: found.index(first)]:
            both = frozenset(absent_with(system, p, [*healthy, *(i for i in infected if i not in first & second)]))
            if both not in found and len(found) < _MOST_SUBSPACES:
                found.append(both)
    return [sorted(absent) for absent in found]


def _deflated_newton(system: Steady, x: Floats, p: Floats) -> Floats:
    """Newton's method on equations divided by the infected total, so that the disease-free state is no root."""
    variables, scale = system.variables, system.scale[system.variables]
    infected = np.isin(variables, system.model.infected_indices)
    divided = infected & np.isin(variables, system.free)
    x, rows = x.copy(), np.arange(len(x))
    with np.errstate(all="ignore"):
        for _ in range(60):
            here, residual = x[rows][:, variables], system.residual(x[rows], p)
            total = (here / scale)[:, infected].sum(axis=1)
            matrix = (
                system.jacobian(x[rows], p)
                - (residual * divided)[:, :, None] * (infected / scale) / total[:, None, None]
            )
            step = -solve_vectors(matrix, residual)
            x[rows[:, None], variables] = np.clip(here + step, 0.1 * here, 10 * here + 1e-6 * scale)
            moving = (np.abs(step) > 1e-8 * here + 1e-14 * scale).any(axis=1)
            rows = rows[moving & (total > 1e-15) & (total < 1e15)]
            if not len(rows):
                break
    return x


def is_same(system: Steady, first: Floats, second: Floats, tolerance: float = 1e-6) -> bool:
    close = np.abs(first - second) <= tolerance * np.abs(first) + 1e-13 * system.scale
    return bool(close[system.variables].all())


def polished(system: Steady, starts: Floats, p: Floats, known: list[Floats]) -> list[Floats]:
    """``known``, and the other endemic equilibria that Newton's method reaches from ``starts``."""
    states, converged = system.newton(starts, np.tile(p, (len(starts), 1)), iterations=12)
    infected, found = system.model.infected_indices, list(known)
    for state in states[converged]:
        endemic = (state[infected] > 1e-12 * system.scale[infected]).any()
        if endemic and not any(is_same(system, other, state) for other in found) and system.is_steady(state, p):
            found.append(state)
    return found


def endemic_states(system: Steady, p: Floats, healthy: Floats | None, starts: int = 300) -> list[Floats]:
    """Endemic equilibria in order of their infected total. ``healthy`` is the disease-free state, if there is one.

    Each invariant subspace is searched from states spread over many orders of magnitude, from where the dynamics
    lead, and then between the equilibria found, where saddles lie.
    """
    generator, infected = np.random.default_rng(0), system.model.infected_indices
    origin = system.reference(NO_STATE, p) if healthy is None else healthy
    starts = int(np.clip(300_000 // len(origin) ** 2, 4, starts))
    found: list[Floats] = []
    for absent in _subspaces(system, p, origin):
        part = system.without(absent)
        if not set(part.variables) & set(infected):
            continue
        guesses = system.scale * 10 ** generator.uniform(-2, 0.1, (starts, len(origin)))
        guesses[:, infected] *= 10 ** generator.uniform(-5, 0, (starts, 1))
        guesses[::3] += origin
        guesses[:, absent] = 0
        heavy = origin + 0.2 * system.scale
        heavy[absent] = 0
        found = polished(part, _deflated_newton(part, guesses, p), p, found)
        found = polished(part, part.relax(heavy[None], p[None], iterations=120)[0], p, found)
        anchors = [origin, *(state for state in found if not state[absent].any())]
        shares = _SHARES[:: 1 if starts > 4 else 4, None]
        between = [a + shares * (b - a) for a, b in combinations(anchors[:8], 2)]
        if between:
            guesses = np.vstack(between)
            guesses[:, absent] = 0
            found = polished(part, _deflated_newton(part, guesses, p), p, found)
    return sorted(found, key=lambda state: state[infected].sum())
