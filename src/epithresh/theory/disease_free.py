"""The disease-free state: where the model settles when the infected compartments are empty."""

from functools import cached_property

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Flags, Floats
from epithresh.engine.functions import NO_STATE, Function, initial_state, rates
from epithresh.errors import ComputationError
from epithresh.model.model import Model, per_model
from epithresh.theory.steady import Steady
from epithresh.theory.structure import conserved_totals, counters, downstream, populations, sizes

_INFLOW = (
    "For the R0 of local transmission, set infected immigration to 0. If the inflow comes from a compartment that "
    'carries infection, add that one to "infected".'
)


class NoDiseaseFreeState(ComputationError):
    """The model has no state without infection from which R0 could be measured."""


@per_model
def _susceptible(model: Model) -> list[list[int]]:
    """For each population, the compartments that hold everyone before infection arrives."""
    at_risk = {flow.source for flow in model.flows if flow.infection} - set(model.infected)
    # A contact term that was not matched with a loss still shows who is at risk.
    for flow in model.flows:
        if flow.infection and flow.source is None:
            contacts = sp.fraction(flow.rate)[0]
            at_risk |= {s.name for s in contacts.free_symbols if contacts.xreplace({s: 0}) == 0} - set(model.infected)
    after = downstream(model, model.infected)
    found = [[i for i in members if model.compartments[i] in at_risk] for members in populations(model)]

    def relapses(i: int, candidates: list[int]) -> bool:
        """Whether those at risk here are people who began elsewhere and have been infected already."""
        return model.compartments[i] in after and bool(
            _origins(model, i, [j for j in candidates if model.compartments[j] not in after])
        )

    return [[i for i in candidates if not relapses(i, candidates)] for candidates in found]


def _origins(model: Model, index: int, susceptible: list[int]) -> list[int]:
    """The compartments among ``susceptible`` that the people in one compartment were last in."""
    ends, reached = {model.compartments[i] for i in susceptible}, {model.compartments[index]}
    while (
        fresh := {f.source for f in model.flows if f.source and f.target in reached and f.target not in ends} - reached
    ):
        reached |= fresh
    return [i for i in susceptible if model.compartments[i] in reached]


@per_model
def naive_state(model: Model) -> tuple[sp.Expr, ...]:
    """The initial state with everyone who is or has been infected made susceptible, then [disease_free] applied."""
    names, given = model.compartments, model.disease_free
    after, state = downstream(model, model.infected), list(model.initial)
    for members, susceptible in zip(populations(model), _susceptible(model), strict=True):
        takers = [i for i in susceptible if names[i] not in given]
        emptied = [i for i in members if names[i] in after and i not in susceptible and names[i] not in given]
        recovered = [i for i in emptied if names[i] not in model.infected]
        if susceptible and not takers and len(recovered) == 1:
            takers, emptied = recovered, [i for i in emptied if i not in recovered]
        surpluses = {i: state[i] for i in emptied} | {
            i: state[i] - given[names[i]] for i in members if names[i] in given
        }
        for source, surplus in surpluses.items():
            # People go back to their own group, which matters where groups share only a final compartment.
            own = (_origins(model, source, takers) if len(takers) > 1 and surplus != 0 else []) or takers
            held = sp.Add(*(model.initial[i] for i in own))
            # A compartment that is held constant takes nobody in.
            for i in (i for i in own if model.rates[i] != 0):
                state[i] += surplus * (model.initial[i] / held if held != 0 else sp.Rational(1, len(own)))
        for i in emptied:
            if susceptible or names[i] in model.infected:
                state[i] = sp.S.Zero
    # A running total of cases is 0 before any infection, even where the rates depend on it.
    no_infection = {model.state_symbols[i]: sp.S.Zero for i in model.infected_indices}
    linked = {flow.source for flow in model.flows} | {flow.target for flow in model.flows if flow.source}
    for i, rate in enumerate(model.rates):
        if names[i] not in linked and rate != 0 and rate.xreplace(no_infection) == 0:
            state[i] = sp.S.Zero
    return tuple(given.get(name, value) for name, value in zip(names, state, strict=True))


@per_model
def _naive_function(model: Model) -> Function:
    return Function(model, naive_state(model))


class DiseaseFree:
    """The disease-free state at the parameters ``p``, and at others from there.

    Totals that the disease-free dynamics conserve keep their values in the naive state. Where those dynamics would
    drain a closed population of its susceptibles, the naive state itself is used and ``steady`` is False.
    """

    def __init__(self, model: Model, p: Floats) -> None:
        self.model, self.p = model, p
        self._naive = _naive_function(model)
        start = self._naive(NO_STATE, p)
        self.scale = sizes(model, initial_state(model)(NO_STATE, p), start)
        self._require_invariance(start)
        self.uninfected = [
            i for i, n in enumerate(model.compartments) if n not in model.infected and i not in counters(model)
        ]
        self.system = self._system([i for i in self.uninfected if model.compartments[i] not in model.disease_free])
        (state,), (found,) = self._settled(start[None], p[None])
        if self._is_drained(start, state):
            self.system, state, found = self._system([]), start, True
        if not (found or self.system.is_steady(state, p)) or not (state >= -1e-12 * self.scale).all():
            raise NoDiseaseFreeState(
                "Without infection the model does not settle at a non-negative state: it may grow without limit or "
                "cycle. To measure R0 at a state of your choice, give that state in a [disease_free] table."
            )
        self.state: Floats = np.maximum(state, 0.0)
        self.scale = sizes(model, initial_state(model)(NO_STATE, p), self.state)
        self.steady = bool(self.system.is_steady(self.state, p, self.uninfected))

    def _system(self, variables: list[int]) -> Steady:
        laws = conserved_totals(self.model, self.p, variables, self.model.infected_indices)
        return Steady(self.model, variables, laws, self._naive, self.scale)

    def _settled(self, start: Floats, p: Floats, iterations: int = 400) -> tuple[Floats, Flags]:
        """Where the naive state leads. If that is unstable, whatever the naive state emptied is let back in.

        A predator that eats infected prey looks like a recovered class, but can live without the infection.
        """
        system = self.system
        x, found = system.relax(start, p, iterations)
        rows = np.flatnonzero(found & (system.eigenvalues(x, p).real.max(axis=1, initial=0) > 0))
        if len(rows):
            refill = np.isin(range(x.shape[1]), system.free) & (start[rows] == 0)
            other, settled = system.relax(
                np.where(refill, initial_state(self.model)(NO_STATE, p[rows]), start[rows]), p[rows]
            )
            x[rows[settled]] = other[settled]
        return x, found

    def _require_invariance(self, start: Floats) -> None:
        model = self.model
        states = self.scale * np.random.default_rng(0).uniform(0.01, 1, (20, len(start))) ** 3
        states[:, model.infected_indices] = 0
        changes = rates(model)(states, self.p)
        for name, sampled, scale in zip(model.compartments, changes.T, self.scale, strict=True):
            change = sampled[np.isfinite(sampled)]  # Some of these states may lie outside the model's domain.
            if not len(change):
                raise NoDiseaseFreeState(
                    f"The derivative of {name} has no value without infection. Check for a division by 0 in its rates."
                )
            if name in model.infected and np.abs(change).max() > 1e-30 * scale:
                cause = _INFLOW if change.max() > 0 else f'A rate is the whole flow: write "gamma*{name}", not "gamma".'
                raise NoDiseaseFreeState(
                    f"There is no disease-free state, and so no R0: {name} {'rises' if change.max() > 0 else 'falls'} "
                    f"even when every infected compartment is empty. {cause}"
                )

    def _is_drained(self, start: Floats, state: Floats) -> bool:
        fed = {flow.target for flow in self.model.flows if flow.source is None}
        return any(
            bool(susceptible)
            and not fed & {self.model.compartments[i] for i in members if i in self.uninfected}
            and state[susceptible].sum() < 1e-9 * start[susceptible].sum()
            for members, susceptible in zip(populations(self.model), _susceptible(self.model), strict=True)
        )

    @cached_property
    def _is_unstable(self) -> bool:
        return bool(self.system.eigenvalues(self.state, self.p).real[0] > 0)

    @cached_property
    def whole(self) -> Steady:
        """The equations for any equilibrium of the model."""
        return Steady.of_whole_model(self.model, self.p, self.scale)

    @cached_property
    def isolated(self) -> bool:
        """Whether it is an equilibrium with no others beside it, once the conserved totals are fixed."""
        laws = conserved_totals(self.model, self.p, self.uninfected, self.model.infected_indices)
        return self.steady and len(laws) <= len(self.whole.laws)

    def states(self, p: Floats) -> tuple[Floats, Flags]:
        """The state for each row of ``p``, and whether there is one."""
        system, start = self.system, self._naive(NO_STATE, p)
        guess = start.copy()
        guess[:, system.variables] = self.state[system.variables]
        x, found = system.newton(guess, p)
        if system.free:
            # Newton's method can land on another root, such as the one without mosquitoes.
            found &= ~(system.eigenvalues(x, p).real[:, 0] > 0) | self._is_unstable
        if not found.all():
            x[~found], found[~found] = self._settled(start[~found], p[~found], iterations=150)
        if system.pivots:
            found &= system.is_steady(x, p)
        found &= ~rates(self.model)(x, p)[:, self.model.infected_indices].any(axis=1)
        return x, found

    def response(self, x: Floats, p: Floats, columns: list[int]) -> Floats:
        """The derivative of the state by parameters: shape (..., compartments, columns)."""
        return self.system.response(x, p, columns, self._naive.parameter_jacobian(NO_STATE, p, columns))
