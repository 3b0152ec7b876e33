"""Solving what lies ahead for rows of parameters. The past is solved once, and every scenario continues from it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import sympy as sp

from epithresh.engine.arrays import Floats, chunks
from epithresh.engine.functions import NO_STATE, Function
from epithresh.engine.integration import Solver, integrate
from epithresh.errors import InputError
from epithresh.inference.fitting import r0_values
from epithresh.inference.measurement import with_totals
from epithresh.model.expressions import exact
from epithresh.model.interventions import Change, Kind
from epithresh.model.model import Event, Model
from epithresh.model.projection_plan import ProjectionPlan
from epithresh.model.study import Study
from epithresh.planning.steering import Steered
from epithresh.theory.critical import flow_rates
from epithresh.theory.disease_free import NoDiseaseFreeState
from epithresh.theory.endemic import endemic_states
from epithresh.theory.next_generation import NextGeneration
from epithresh.theory.reproduction import reproduction_number
from epithresh.theory.steady import stability
from epithresh.theory.structure import populations

_MOST_NUMBERS = 10_000_000


class Futures:
    """The outputs are the expressions ``texts``, then the sum of each flow in ``counts`` since the time ``branch``."""

    def __init__(self, study: Study, plan: ProjectionPlan, texts: Sequence[str], branch: float, solver: Solver) -> None:
        self.study, self.plan, self.texts, self.solver = study, plan, list(texts), solver
        changes = [pair for scenario in plan.scenarios.values() for pair in scenario.changes.items()]
        kinds: list[tuple[str, Kind]] = [(name, change.kind) for name, change in changes]
        for lever in plan.levers.values():
            # In a mix, a lever is not allowed to undo what would be done anyway.
            ways: list[Kind] = ["at_least", "at_most"] if lever.kind == "to" and len(plan.levers) > 1 else [lever.kind]
            kinds += [(name, kind) for name in lever.parameters for kind in ways]
        self.steered = steered = Steered(study, kinds)
        self.branch = branch
        """The time before which nothing is changed."""
        flows = {name: steered.expression(text) for name, text in plan.counts.items()}
        flows = flows or _infections(study, steered.model)
        self.counts, model = list(flows), with_totals(steered.model, tuple(flows.values()))
        sums = model.state_symbols[len(study.compartments) :]
        self._model = replace(
            model,
            # The state at the branch has had the jumps up to and at that time.
            events=tuple(_unless_at(event, self.branch) for event in model.events),
            start=self.branch,
        )
        self.expressions = [*map(steered.expression, texts), *flows.values()]
        self._outputs = Function(self._model, [*self.expressions[: len(texts)], *sums])
        self._frozen: dict[float, Study] = {}
        self._generations: dict[Hashable, NextGeneration | None] = {}
        self._negative: set[str] = set()
        self._others: dict[tuple[sp.Expr, ...], Futures] = {}

    def for_study(self, study: Study) -> "Futures":
        """The same for the study with other initial values."""
        if study.model.initial not in self._others:
            self._others[study.model.initial] = Futures(study, self.plan, self.texts, self.branch, self.solver)
        return self._others[study.model.initial]

    def past(self, p: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The outputs at ``times``, which come before the branch, and the state at the branch."""
        states = integrate(self.study.model, p, np.append(times, self.branch), self.solver).states
        states = np.pad(states, ((0, 0), (0, 0), (0, len(self.counts))))
        return self._read(states[:, :-1], self.steered.rows(p, {}), times), states[:, -1]

    def ahead(self, rows: Floats, state: Floats, times: Floats) -> Floats:
        """The outputs for rows with their settings: shape (rows, times, outputs). NaN where a row was not solved."""
        parts = chunks(len(rows), max(_MOST_NUMBERS // (len(times) * state.shape[1]), 32))
        solved = ((at, integrate(self._model, rows[at], times, self.solver, start=state[at]).states) for at in parts)
        return np.concatenate([self._read(states, rows[at], times) for at, states in solved])

    def _read(self, states: Floats, rows: Floats, times: Floats) -> Floats:
        if (own := states[:, :, : len(self.study.compartments)]).min(initial=0, where=~np.isnan(own)) < 0:
            below = own < -1e-7 * np.abs(own[:, :1]).max(axis=2, keepdims=True)
            self._negative.update(compress(self.study.compartments, below.any(axis=(0, 1))))
            own[(own < 0) & ~below] = 0  # Round-off, which would be printed as a negative prevalence.
        outputs = self._outputs(states, rows[:, None], t=times)
        return np.where(np.isfinite(states).all(axis=2, keepdims=True) & np.isfinite(outputs), outputs, np.nan)

    def fell_below_zero(self) -> list[str]:
        """A warning if a compartment has done so in any solution since this was last asked."""
        names, self._negative = ", ".join(sorted(self._negative)), set()
        return [f"{names} fell below zero. A flow out of a compartment should stop when it is empty."] * bool(names)

    def _as_of(self, time: float) -> Study:
        """The steered study with its rates frozen at that time. It is kept, since its model caches what is built."""
        if time not in self._frozen:
            self._frozen[time] = replace(self.study, model=replace(self.steered.model, as_of=time))
        return self._frozen[time]

    def r0(self, rows: Floats, time: float, key: Hashable, typical: Iterable[Floats]) -> Floats:
        """R0 from the rates at that time; NaN where there is none.

        The model's structure is read once for each ``key``, from the mean of the first ``typical`` rows with an R0.
        """
        if (time, key) not in self._generations:
            found = (_generation(self._as_of(time), some) for some in typical)
            self._generations[time, key] = next(filter(None, found), None)
        return r0_values(self._generations[time, key], rows)

    def stays_endemic(self, row: Floats, time: float) -> bool:
        """Whether the search finds a stable endemic state for one row, with the rates of that time."""
        generation = _generation(self._as_of(time), row[None])
        if generation is None:
            return False
        system, infected = generation.disease_free.whole, self.study.model.infected_indices
        # At a forward threshold, round-off can leave a state next to the disease-free one.
        return any(
            (state[infected] > 1e-6 * system.scale[infected]).any() and stability(system.eigenvalues(state, row))
            for state in endemic_states(system, row, generation.disease_free.state)
        )

    def values_of(self, names: Iterable[str], p: Floats, time: float) -> Floats:
        """What these parameters would be at that time without any change: shape (rows, names)."""
        model = self.study.model
        return Function(model, map(model.quantity, names))(NO_STATE, p, t=np.array(time))

    def changes_after(self, p: Floats, state: Floats, time: float) -> bool:
        """Whether the study's own rates, for one row, are seen to differ at some later time."""
        model = self.study.model
        if not model.depends_on_time:
            return False
        x = state[: len(model.compartments)]
        times = time + np.append(0, np.geomspace(1e-3, 1e4, 200))
        found = flow_rates(model)(np.tile(x + 1e-3 * x.max(), (len(times), 1)), np.tile(p, (len(times), 1)), t=times)
        return not np.allclose(found, found[0], rtol=1e-3, atol=0)

    def reversed_flow(self, p: Floats, state: Floats, changes: Mapping[str, Change]) -> str | None:
        """A flow that the changes make run backwards for one row, as when a coverage is set above 1."""
        model, time = self.steered.model, np.array(max(change.end for change in changes.values()))
        x = state[: len(model.compartments)]
        rows = np.vstack([self.steered.rows(p[None], each) for each in ({}, changes)])
        before, after = flow_rates(model)(x + 1e-9 * x.max(), rows, t=time)
        for index in np.flatnonzero((after < -1e-12 * np.abs(before).max(initial=0)) & (before >= 0)):
            return f"{model.flows[index].source or ''} -> {model.flows[index].target or ''}".strip()
        return None


def _generation(study: Study, rows: Floats) -> NextGeneration | None:
    middle = np.where(np.ptp(rows, axis=0) == 0, rows[0], rows.mean(axis=0))
    try:
        generation = NextGeneration(replace(study, parameters=dict(zip(study.model.parameters, middle, strict=True))))
    except (NoDiseaseFreeState, InputError):
        return None
    return None if reproduction_number(generation).value is None else generation


def _unless_at(event: Event, time: float) -> Event:
    return Event(sp.Piecewise((event.time, event.time - exact(time) > 0), (exact(time - 1), True)), event.changes)


def _infections(study: Study, model: Model) -> dict[str, sp.Expr]:
    """New infections, with those of hosts and of vectors kept apart."""
    found: dict[str, list[sp.Expr]] = {}
    for members in populations(model):
        names = [name for i in members if model.new_infections.get(name := model.compartments[i], 0) != 0]
        if names:
            key = ", ".join(dict.fromkeys(map(study.base, names)))
            found.setdefault(key, []).extend(model.new_infections[name] for name in names)
    return {
        f"infections into {key}" if len(found) > 1 else "infections": sp.Add(*rates) for key, rates in found.items()
    }
