"""The plane of two parameters: R0, the curve on which it is 1, and the endemic level."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from epithresh.dynamics.special_curves import SpecialCurve
from epithresh.engine.arrays import Floats, chunks, frozen
from epithresh.engine.functions import NO_STATE
from epithresh.model.expressions import symbol
from epithresh.theory.budget import GaveUp
from epithresh.theory.critical import crossings, with_column
from epithresh.theory.derivation import Derivation
from epithresh.theory.next_generation import NextGeneration, batch_size
from epithresh.theory.steady import Steady
from epithresh.theory.tidy import Formula, size


@dataclass(frozen=True, eq=False)
class Grid:
    """Values over the plane. Rows follow the second parameter and columns the first."""

    first: Floats
    second: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class ThresholdCurve:
    """Points with R0 = 1, in rising order of the second parameter."""

    first: Floats
    second: Floats
    slope: Floats
    """The derivative of the first parameter by the second along the curve."""
    regular: bool | None
    """Whether the gradient of R0 is non-zero at all of them, so that the curve is smooth. None without points."""


@dataclass(frozen=True, eq=False)
class EndemicSurface:
    """The infected total at the equilibrium reached from a heavily infected population; 0 if infection dies out."""

    level: Grid
    by_first: Floats
    by_second: Floats
    unstable: int
    """At how many grid points that equilibrium is unstable, so that solutions circle it."""
    failed: int


@dataclass(frozen=True)
class MapFormulas:
    critical: Mapping[str, Formula] = field(default_factory=dict)
    slopes: Mapping[str, Formula] = field(default_factory=dict)
    """The derivative of the first parameter's critical value by each other parameter."""
    gradient: Mapping[str, Formula] = field(default_factory=dict)
    level: Formula | None = None
    level_derivatives: Mapping[str, Formula] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ThresholdMap:
    parameters: tuple[str, str]
    r0: Grid | None
    curve: ThresholdCurve | None
    critical: Mapping[str, float | None]
    """The critical value of each of the two, with the other at its value in the study."""
    endemic: EndemicSurface
    special_curves: tuple[SpecialCurve, ...]
    formulas: MapFormulas


Ranges = list[tuple[float, float]]


def _plane(p: Floats, columns: list[int], ranges: Ranges, count: int) -> tuple[Floats, Floats, Floats]:
    first, second = (frozen(np.linspace(low, high, count)) for low, high in ranges)
    rows = with_column(p, columns[0], np.tile(first, count))
    rows[:, columns[1]] = np.repeat(second, count)
    return first, second, rows


def _resolution(compartments: int, most: int) -> int:
    return int(np.clip(15 * most // compartments, 9, most))


def r0_map(generation: NextGeneration, columns: list[int], ranges: Ranges) -> tuple[Grid, ThresholdCurve]:
    p, count = generation.p, _resolution(len(generation.model.compartments), 61)
    first, second, rows = _plane(p, columns, ranges, count)
    grid = Grid(first, second, frozen(generation.values(rows).reshape(count, count)))
    found = []
    for (along, across), (scanned, fixed) in zip(
        (columns, columns[::-1]), ((first, second), (second, first)), strict=True
    ):
        lines = with_column(p, across, fixed)
        hit, roots = crossings(generation, lines, np.full(count, along), np.tile(scanned, (count, 1)))
        found.append(with_column(lines[hit], along, roots))
    points = np.vstack(found)
    points = points[np.lexsort(points[:, columns].T)]
    gradient = generation.with_gradient(points, columns)[1]
    lengths = np.linalg.norm(gradient * [high - low for low, high in ranges], axis=1)
    with np.errstate(all="ignore"):
        slope = -gradient[:, 1] / gradient[:, 0]
    regular = bool((lengths > 1e-6).all()) if len(points) else None
    return grid, ThresholdCurve(frozen(points[:, columns[0]]), frozen(points[:, columns[1]]), frozen(slope), regular)


def endemic_surface(system: Steady, p: Floats, columns: list[int], ranges: Ranges, can_persist: bool) -> EndemicSurface:
    """``can_persist`` is False for a model in which every outbreak burns out."""
    model, infected = system.model, system.model.infected_indices
    count = _resolution(len(model.compartments), 31)
    first, second, rows = _plane(p, columns, ranges, count)
    level, slopes, unstable = np.zeros(len(rows)), np.zeros((len(rows), 2)), 0
    for part in chunks(len(rows) if can_persist else 0, batch_size(model)):
        heavy = 0.5 * system.reference(NO_STATE, rows[part]) + 0.5 * system.scale / len(infected) * np.isin(
            range(len(system.scale)), infected
        )
        x, found = system.relax(heavy, rows[part], iterations=200)
        endemic = found & (x[:, infected] > 1e-11 * system.scale[infected]).any(axis=1)
        level[part] = np.where(endemic, x[:, infected].sum(axis=1), np.where(found, 0.0, np.nan))
        slopes[part][endemic] = system.response(x[endemic], rows[part][endemic], columns)[:, infected].sum(axis=1)
        unstable += int((system.eigenvalues(x[endemic], rows[part][endemic])[:, 0].real > 0).sum())
    slopes[np.isnan(level)] = np.nan
    by_first, by_second = (frozen(values.reshape(count, count)) for values in slopes.T)
    grid = Grid(first, second, frozen(level.reshape(count, count)))
    return EndemicSurface(grid, by_first, by_second, unstable, int(np.isnan(level).sum()))


def curve_formulas(derivation: Derivation, names: tuple[str, str]) -> tuple[dict[str, Formula], dict[str, Formula]]:
    """The slopes of the first parameter's critical value, and the gradient of R0."""
    critical, r0 = derivation.critical(symbol(names[0])), derivation.r0.expression
    others = [x for x in derivation.model.parameter_symbols if critical.has(x)]
    slopes = {x.name: _short(derivation, critical.diff(x)) for x in others if len(others) <= 6 or x.name == names[1]}
    rational = r0.is_rational_function()
    return slopes, {name: _short(derivation, r0.diff(symbol(name))) for name in names if rational}


def level_formulas(derivation: Derivation, names: tuple[str, str]) -> tuple[Formula, dict[str, Formula]]:
    """The endemic infected total, and its derivatives by the two parameters."""
    solution = derivation.endemic(names[0]).solution
    if solution.polynomials:
        raise GaveUp
    level = sp.Add(*(solution.values[symbol(name)] for name in derivation.model.infected))
    return _short(derivation, level), {name: _short(derivation, level.diff(symbol(name))) for name in names}


def _short(derivation: Derivation, expression: sp.Expr) -> Formula:
    formula = derivation.tidier.formula(expression)
    if size(formula.compact) > 60:
        raise GaveUp
    return formula
