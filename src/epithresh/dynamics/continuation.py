"""Branches of equilibria as one parameter varies, with their folds, Hopf points and branch points.

Endemic branches are reached by switching where they meet a known branch, and from a search at several parameter
values, which finds those that meet none.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from epithresh.dynamics.arclength import Curve, Path, interior, parameter_weights, spaced
from epithresh.dynamics.special_points import crossings
from epithresh.engine.arrays import Floats, Spectrum, eigenvalues, frozen
from epithresh.engine.functions import rates
from epithresh.progress import progress
from epithresh.theory.critical import with_column
from epithresh.theory.endemic import absent_with, endemic_states
from epithresh.theory.next_generation import NextGeneration
from epithresh.theory.steady import Steady

Kind = Literal["fold", "hopf", "branch point"]
_MOST_BRANCHES = 40
_ON_BRANCH = 1.5e-3


@dataclass(frozen=True)
class SpecialPoint:
    kind: Kind
    value: float
    state: Mapping[str, float]
    infected: float
    r0: float | None
    frequency: float | None
    """At a Hopf point, the angular frequency of the oscillation that is born there."""
    residual: float
    """The critical eigenvalue's real part at this point, relative to the largest eigenvalue."""


@dataclass(frozen=True, eq=False)
class Branch:
    kind: Literal["disease-free", "endemic"]
    values: Floats
    states: Mapping[str, Floats]
    infected: Floats
    leading_eigenvalue: Floats
    """The largest real part. For a disease-free state that is not isolated, that of F - V."""
    stable: tuple[bool, ...]
    """One entry for each stretch between neighbouring points."""
    finished: bool


@dataclass(frozen=True)
class Family:
    """The equilibria of one invariant subspace, as a curve in its compartments and the varied parameters."""

    system: Steady
    p: Floats
    columns: list[int]
    lower: Floats
    upper: Floats
    typical: Floats

    def unpack(self, point: Floats) -> tuple[Floats, Floats]:
        """States and parameter vectors from points of the curve."""
        x, p = np.zeros((*point.shape[:-1], len(self.typical))), np.tile(self.p, (*point.shape[:-1], 1))
        x[..., self.system.variables], p[..., self.columns] = np.split(point, [len(self.system.variables)], axis=-1)
        return x, p

    def pack(self, x: Floats, values: list[float]) -> Floats:
        return np.append(x[self.system.variables], values)

    def equations(self, point: Floats) -> tuple[Floats, Floats]:
        x, p = self.unpack(point)
        system = self.system
        return system.residual(x, p), np.hstack([system.jacobian(x, p), system.parameter_jacobian(x, p, self.columns)])

    def weights(self, point: Floats) -> Floats:
        count = len(self.system.variables)
        sizes = np.abs(point[:count]) + 1e-3 * self.typical[self.system.variables]
        return np.append(0.25 / np.sqrt(count) / sizes, parameter_weights(point[count:], self.lower, self.upper))

    def allowed(self, point: Floats) -> bool:
        x, p = self.unpack(point)
        infected = [i for i in self.system.model.infected_indices if i in self.system.variables]
        inside = (x >= -1e-12 * self.typical).all() and (x[infected] > 1e-13 * self.typical[infected]).all()
        return bool(inside and self.system.is_steady(x, p))

    @property
    def curve(self) -> Curve:
        return Curve(self.equations, self.weights, self.allowed, self.lower, self.upper)


@dataclass
class Diagram:
    """Call ``trace`` to fill in the branches and special points."""

    whole: Steady
    generation: NextGeneration | None
    p: Floats
    column: int
    lower: float
    upper: float
    branches: list[Branch] = field(default_factory=list)
    special: list[SpecialPoint] = field(default_factory=list)
    invasions: list[float] = field(default_factory=list)
    """Where an endemic branch leaves the disease-free one."""
    _traced: list[tuple[Family, Floats]] = field(default_factory=list)
    _junctions: list[tuple[Floats, float]] = field(default_factory=list)
    _typical: Floats = field(init=False)

    def trace(self, searches: int = 9) -> "Diagram":
        own = [self.p[self.column]] if self.lower < self.p[self.column] < self.upper else []
        values = np.array([*own, *spaced(self.lower, self.upper, searches)])
        rows = with_column(self.p, self.column, values)
        healthy, found = self.generation.disease_free.states(rows) if self.generation else (rows, np.zeros(len(rows)))
        seeds: list[tuple[Floats, float]] = []
        with progress("Following equilibria", 2 * len(values)) as advance, np.errstate(all="ignore"):
            for value, p, free, exists in zip(values, rows, healthy, found, strict=True):
                seeds += [(x, float(value)) for x in endemic_states(self.whole, p, free if exists else None, starts=60)]
                advance()
            largest = np.max([0 * self.whole.scale, *(state for state, _ in seeds)], axis=0)
            self._typical = np.where(largest > 0, largest, 0.01 * self.whole.scale)
            if self.generation:
                self._disease_free_branch(self.generation)
            while (self._junctions or seeds) and len(self._traced) < _MOST_BRANCHES:
                if self._junctions:
                    self._switch(*self._junctions.pop(0))
                else:
                    self._start(*seeds.pop(0))
                advance()
        self.special.sort(key=lambda point: point.value)
        return self

    def family_through(self, state: Floats) -> Family:
        """The smallest subspace that holds ``state`` and is invariant across the range, not just at an end of it."""
        present = np.flatnonzero(state > 1e-12 * self._typical).tolist()
        absent = absent_with(self.whole, self._at(interior(self.lower, self.upper)), present)
        bounds = np.array([self.lower]), np.array([self.upper])
        return Family(self.whole.without(absent), self.p, [self.column], *bounds, self._typical)

    def _at(self, value: float) -> Floats:
        row: Floats = with_column(self.p, self.column, np.array([value]))[0]
        return row

    def _disease_free_branch(self, generation: NextGeneration) -> None:
        free, infected = generation.disease_free, self.whole.model.infected_indices
        grid = np.union1d(*(space(self.lower, self.upper, 101) for space in (spaced, np.linspace)))

        def states(values: Floats) -> tuple[Floats, Floats]:
            rows = with_column(self.p, self.column, values)
            x, found = free.states(rows)
            return np.where(found[:, None], x, np.nan), rows

        def growth(values: Floats) -> Spectrum:
            x, rows = states(values)
            return eigenvalues(rates(self.whole.model).jacobian(x, rows, infected)[:, infected])

        def value_at(position: float) -> Floats:
            return np.interp([position], np.arange(len(grid)), grid)

        found = crossings(growth(grid), lambda position: growth(value_at(position))[0])
        changes = [float(value_at(crossing.position)[0]) for crossing in found if not crossing.frequency]
        grid = np.union1d(grid, changes)
        x, rows = states(grid)
        spectra = self.whole.eigenvalues(x, rows) if free.isolated else growth(grid)
        self._record("disease-free", grid, x, spectra, True)
        if free.isolated:
            self._junctions += [(states(np.array([value]))[0][0], value) for value in changes]

    def _is_known(self, family: Family, point: Floats) -> bool:
        same = (points for other, points in self._traced if other.system.variables == family.system.variables)
        return any(family.curve.distance(point, points) < _ON_BRANCH for points in same)

    def _start(self, state: Floats, value: float) -> None:
        family = self.family_through(state)
        point = family.pack(state, [value])
        if family.allowed(point) and not self._is_known(family, point):
            self._add(family, family.curve.both_ways(point, np.eye(len(point))[-1]))

    def _switch(self, state: Floats, value: float) -> None:
        """Step on to the branch on which compartments that are empty at ``state`` begin to fill."""
        model, p = self.whole.model, self._at(value)
        empty = [i for i in model.infected_indices if state[i] <= 0]
        if not empty:
            return
        growth, vectors = np.linalg.eig(rates(model).jacobian(state, p, empty)[empty])
        mode = vectors[:, np.abs(growth).argmin()].real
        mode /= mode[np.abs(mode).argmax()]
        if mode.min() < -1e-7:
            return
        change = np.zeros(len(state))
        change[empty] = np.maximum(mode, 0)
        family = self.family_through(state + change * self._typical)
        junction, direction = family.pack(state, [value]), family.pack(change, [0.0])
        curve, normal = family.curve, family.curve.normal(junction, direction)
        point = curve.correct(
            junction + 1e-4 * direction / np.linalg.norm(direction * family.weights(junction)), normal
        )
        if point is None or not family.allowed(point):
            return
        if len(empty) == len(model.infected):
            self.invasions.append(value)
        if self.lower <= point[-1] <= self.upper and not self._is_known(family, point):
            self._add(family, curve.follow(point, normal, step=1e-4), junction)

    def _add(self, family: Family, path: Path, junction: Floats | None = None) -> None:
        points, curve = np.array(path.points), family.curve

        def point_at(position: float) -> Floats:
            index = min(int(position), len(points) - 2)
            return curve.between(points[index], points[index + 1], position - index)

        def spectra(at: Floats) -> Spectrum:
            return self.whole.eigenvalues(*family.unpack(at))

        found = crossings(spectra(points), lambda position: spectra(point_at(position))) if len(points) > 1 else []
        located = [point_at(crossing.position) for crossing in found]
        for crossing, point in zip(found, located, strict=True):
            # The branch turns back at a fold, and goes straight on through a branch point.
            before, after = (
                point_at(np.clip(crossing.position + shift, 0, len(points) - 1)) for shift in (-0.02, 0.02)
            )
            turns = (before[-1] - point[-1]) * (after[-1] - point[-1]) > 0
            kind: Kind = "hopf" if crossing.frequency else "fold" if turns else "branch point"
            x, p = family.unpack(point)
            self._note(kind, x, p, crossing.frequency or None, crossing.residual)
            if kind == "branch point":
                self._junctions.append((x, float(point[-1])))
        if found:
            points = np.insert(points, [int(crossing.position) + 1 for crossing in found], located, axis=0)
        if junction is not None:
            points = np.vstack([junction, points])
        self._traced.append((family, points))
        self._record("endemic", points[:, -1], family.unpack(points)[0], spectra(points), path.finished)

    def _note(self, kind: Kind, x: Floats, p: Floats, frequency: float | None, residual: float) -> None:
        model = self.whole.model
        r0 = float(self.generation.values(p[None])[0]) if self.generation else np.nan
        state = {model.compartments[i]: float(x[i]) for i in self.whole.variables}
        infected, value = float(x[model.infected_indices].sum()), float(p[self.column])
        self.special.append(
            SpecialPoint(kind, value, state, infected, r0 if np.isfinite(r0) else None, frequency, residual)
        )

    def _record(
        self, kind: Literal["disease-free", "endemic"], values: Floats, x: Floats, spectra: Spectrum, finished: bool
    ) -> None:
        model, leading = self.whole.model, spectra[:, 0].real.copy()
        states = {model.compartments[i]: frozen(x[:, i]) for i in self.whole.variables}
        stable = tuple((leading[:-1] + leading[1:] < 0).tolist())
        infected = frozen(x[:, model.infected_indices].sum(axis=1))
        self.branches.append(Branch(kind, frozen(values), states, infected, frozen(leading), stable, finished))
