"""What happens to the equilibria as one parameter, or two, vary."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from epithresh.dynamics.arclength import interior
from epithresh.dynamics.continuation import Branch, Diagram, SpecialPoint
from epithresh.dynamics.special_curves import special_curves
from epithresh.dynamics.threshold_map import (
    MapFormulas,
    Ranges,
    ThresholdMap,
    curve_formulas,
    endemic_surface,
    level_formulas,
    r0_map,
)
from epithresh.engine.arrays import Floats, frozen
from epithresh.errors import InputError
from epithresh.model.loading import StudyLike, as_study
from epithresh.model.study import Study
from epithresh.results import INTERNAL, Result
from epithresh.settings import ALGEBRA_SECONDS
from epithresh.theory.analysis import checked_budget, equilibrium_setting
from epithresh.theory.budget import Budget
from epithresh.theory.centre_manifold import Threshold, threshold_at
from epithresh.theory.critical import admissible, critical_values, crossings, with_column
from epithresh.theory.derivation import Derivation
from epithresh.theory.formulas import critical_formula, group_formulas
from epithresh.theory.normal_form import NormalForm, normal_form
from epithresh.theory.reproduction import threshold_warnings
from epithresh.theory.tidy import Formula


@dataclass(frozen=True, eq=False)
class R0Curve:
    values: Floats
    r0: Floats


@dataclass(frozen=True)
class Persistence:
    """How far below R0 = 1 endemic states reach. To end an established infection, the parameter must go past it."""

    value: float
    r0: float
    at_fold: bool
    """False where endemic states go on to the edge of the range, so that the true limit lies beyond it."""


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation(Result):
    parameter: str
    range: tuple[float, float]
    threshold: Threshold | None
    """Where R0 = 1; the crossing nearest the study's own value if there are several."""
    thresholds: tuple[Threshold, ...]
    folds: tuple[SpecialPoint, ...]
    hopf: tuple[SpecialPoint, ...]
    branch_points: tuple[SpecialPoint, ...]
    """Where endemic branches meet each other."""
    invasions: tuple[float, ...]
    """Where an endemic branch meets the disease-free one."""
    bistable: tuple[tuple[float, float], ...]
    """Ranges with more than one stable equilibrium."""
    persistence: Persistence | None
    branches: tuple[Branch, ...]
    r0_curve: R0Curve | None
    normal_form: NormalForm | None
    groups: Mapping[str, Formula]
    new_infections: Mapping[str, str]
    map: ThresholdMap | None
    algebra_unfinished: tuple[str, ...]
    warnings: tuple[str, ...]
    study: Study = field(metadata=INTERNAL)


def bifurcate(study: StudyLike, *, vary: Mapping[str, Sequence[float]], budget: float = ALGEBRA_SECONDS) -> Bifurcation:
    """The bifurcation diagram over the first range in ``vary``, such as ``{"beta": (0, 10)}``.

    A second range adds the two-parameter map. ``budget`` is the processor time in seconds for formulas.
    """
    study, time_for_algebra = as_study(study), checked_budget(budget)
    checked = study.ranges(vary)
    if not 1 <= len(checked) <= 2:
        raise InputError("vary needs one parameter, or two different ones", "Give each a range, as in beta=0:10.")
    names, ranges = list(checked), list(checked.values())
    name, (lower, upper) = names[0], ranges[0]
    columns, own = [study.model.parameters.index(n) for n in names], study.parameters[names[0]]
    # Conserved totals are found at one parameter value, which must not be a special one such as a death rate of 0.
    typical = study if lower <= own <= upper and own != 0 else study.with_values({name: interior(lower, upper)})
    generation, r0, system = equilibrium_setting(typical)
    warnings = [*study.warnings, *threshold_warnings(study.model, r0)]
    diagram = Diagram(system, generation, typical.vector, columns[0], lower, upper).trace()
    if not all(branch.finished for branch in diagram.branches):
        warnings.append("A branch could not be followed to its end, so special points may be missing beyond it.")

    thresholds, curve, derivation = [], None, None
    if generation:
        values = diagram.branches[0].values
        rows = with_column(generation.p, columns[0], values)
        curve = R0Curve(values, frozen(generation.values(rows)))
        grid = np.setdiff1d(values, diagram.invasions)
        roots = crossings(generation, generation.p[None], np.array(columns[:1]), grid[None])[1]
        thresholds = [threshold_at(generation, name, float(root)) for root in roots]
        if not admissible(generation, rows).all():
            warnings.append(f"Part of this range of {name} makes a flow negative, so results there have no meaning.")
        elif r0.value is not None and np.isnan(curve.r0[1:-1]).any():
            warnings.append(f"In part of this range of {name} there is no disease-free state, or R0 is not defined.")
        derivation = Derivation(typical, generation) if r0.value is not None else None
    threshold = min(thresholds, key=lambda found: abs(found.value - own), default=None)
    form = None
    if derivation and threshold and threshold.a is not None and len(thresholds) == 1:
        form = time_for_algebra.attempt("the centre manifold", partial(normal_form, derivation, name))
    plane = _map(study, diagram, derivation, names, ranges, time_for_algebra) if len(names) == 2 else None
    isolated = generation is not None and generation.disease_free.isolated
    return Bifurcation(
        parameter=name,
        range=(lower, upper),
        threshold=threshold,
        thresholds=tuple(thresholds),
        folds=tuple(point for point in diagram.special if point.kind == "fold"),
        hopf=tuple(point for point in diagram.special if point.kind == "hopf"),
        branch_points=tuple(point for point in diagram.special if point.kind == "branch point"),
        invasions=tuple(diagram.invasions),
        bistable=_bistable(diagram, [branch for branch in diagram.branches if isolated or branch.kind == "endemic"]),
        persistence=_persistence(diagram),
        branches=tuple(diagram.branches),
        r0_curve=curve,
        normal_form=form,
        groups=group_formulas(derivation) if derivation else {},
        new_infections=r0.new_infections,
        map=plane,
        algebra_unfinished=tuple(time_for_algebra.unfinished),
        warnings=tuple(warnings),
        study=study,
    )


def _bistable(diagram: Diagram, branches: list[Branch]) -> tuple[tuple[float, float], ...]:
    """Count the stable equilibria between each pair of neighbouring special values."""
    edges = sorted({diagram.lower, diagram.upper, *diagram.invasions, *(point.value for point in diagram.special)})
    ranges: list[tuple[float, float]] = []
    for low, high in itertools.pairwise(edges):
        middle = 0.48 * low + 0.52 * high
        stable = sum(
            int(
                (
                    ((branch.values[:-1] < middle) != (branch.values[1:] < middle))
                    & np.array(branch.stable, dtype=bool)
                ).sum()
            )
            for branch in branches
        )
        if stable > 1:
            ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] == low else low, high))
    return tuple(ranges)


def _persistence(diagram: Diagram) -> Persistence | None:
    generation = diagram.generation
    ends = {float(branch.values[end]) for branch in diagram.branches if branch.kind == "endemic" for end in (0, -1)}
    edges = [edge for edge in (diagram.lower, diagram.upper) if any(math.isclose(edge, end) for end in ends)]
    values = np.array([*(point.value for point in diagram.special if point.kind == "fold"), *edges])
    if generation is None or not len(values):
        return None
    r0 = np.nan_to_num(generation.values(with_column(diagram.p, diagram.column, values)), nan=np.inf)
    lowest = int(r0.argmin())
    return (
        Persistence(float(values[lowest]), float(r0[lowest]), lowest < len(values) - len(edges))
        if r0[lowest] < 1
        else None
    )


def _map(
    study: Study, diagram: Diagram, derivation: Derivation | None, names: list[str], ranges: Ranges, budget: Budget
) -> ThresholdMap:
    pair, columns = (names[0], names[1]), [study.model.parameters.index(name) for name in names]
    if study.parameters[names[1]] == 0:
        # The second parameter's 0 may be special too, so the plane gets a structure of its own.
        inner = study.with_values({n: interior(*ends) for n, ends in zip(names, ranges, strict=True)})
        generation, _, system = equilibrium_setting(inner)
        diagram = Diagram(system, generation, inner.vector, columns[0], *ranges[0]).trace(searches=3)
    generation = diagram.generation
    grid, curve = r0_map(generation, columns, ranges) if generation else (None, None)
    own = equilibrium_setting(study)[0]
    critical = critical_values(own, names) if own else {}
    burns_out = generation is not None and not generation.disease_free.isolated and len(diagram.branches) == 1
    surface = endemic_surface(diagram.whole, diagram.p, columns, ranges, can_persist=not burns_out)
    curves = [] if burns_out else special_curves(diagram, columns[1], *ranges[1])
    formulas = MapFormulas()
    if derivation and budget.attempt("R0", lambda: derivation.r0):
        found = {
            n: budget.attempt("a critical value", partial(critical_formula, derivation, n))
            for n in names
            if critical.get(n) is not None
        }
        slopes = (
            budget.attempt("the threshold curve's slope", partial(curve_formulas, derivation, pair))
            if names[0] in found
            else None
        )
        level = None if burns_out else budget.attempt("the endemic level", partial(level_formulas, derivation, pair))
        formulas = MapFormulas({n: f for n, f in found.items() if f}, *(slopes or ({}, {})), *(level or (None, {})))
    return ThresholdMap(pair, grid, curve, critical, surface, tuple(curves), formulas)
