"""Curves of folds and of Hopf points in a plane of two parameters."""

from dataclasses import dataclass, replace

import numpy as np

from epithresh.dynamics.arclength import Curve, spaced
from epithresh.dynamics.continuation import Diagram, Family, Kind, SpecialPoint
from epithresh.engine.arrays import Floats, frozen
from epithresh.theory.critical import with_column
from epithresh.theory.steady import Steady


@dataclass(frozen=True, eq=False)
class SpecialCurve:
    kind: Kind
    first: Floats
    second: Floats


def special_curves(diagram: Diagram, column: int, lower: float, upper: float) -> list[SpecialCurve]:
    """Follow each fold and Hopf point of ``diagram``, and of two more slices of the plane, as ``column`` varies."""
    bounds = np.array([diagram.lower, lower]), np.array([diagram.upper, upper])
    slices = [diagram] if lower <= diagram.p[column] <= upper else []
    for p in with_column(diagram.p, column, spaced(lower, upper, 7)[[1, 5]]):
        other = Diagram(diagram.whole, diagram.generation, p, diagram.column, diagram.lower, diagram.upper)
        slices.append(other.trace(searches=3))
    traced: list[tuple[Kind, Floats]] = []
    model = diagram.whole.model
    for part in slices:
        for special in (point for point in part.special if point.kind != "branch point"):
            x = np.array([special.state.get(name, 0.0) for name in model.compartments])
            family = part.family_through(x)
            family = replace(family, columns=[diagram.column, column], lower=bounds[0], upper=bounds[1])
            start, curve = family.pack(x, [special.value, part.p[column]]), _extended(family, diagram.whole, special)
            known = (points for kind, points in traced if kind == special.kind and points.shape[1] == len(start))
            if not any(curve.distance(start, points) < 3e-3 for points in known):
                with np.errstate(all="ignore"):
                    traced.append((special.kind, np.array(curve.both_ways(start, np.eye(len(start))[-1]).points)))
    return [SpecialCurve(kind, frozen(points[:, -2]), frozen(points[:, -1])) for kind, points in traced]


def _extended(family: Family, whole: Steady, special: SpecialPoint) -> Curve:
    """The equilibrium equations with one more, which is zero at a fold or at a Hopf point."""

    def test(points: Floats) -> Floats:
        x, p = family.unpack(points)
        if special.kind == "fold":
            signs, logarithms = np.linalg.slogdet(np.nan_to_num(family.system.jacobian(x, p)))
            determinants: Floats = signs * np.exp(logarithms - logarithms.max())
            return determinants
        spectra = whole.eigenvalues(x, p)
        nearness = np.where(spectra.imag > 0, np.abs(spectra.real / spectra.imag), np.inf)
        chosen = spectra.real[np.arange(len(points)), nearness.argmin(axis=1)]
        return np.where(np.isfinite(nearness.min(axis=1)), chosen, np.nan)

    def equations(point: Floats) -> tuple[Floats, Floats]:
        residual, jacobian = family.equations(point)
        # Differences serve for this one row: they steer Newton's method but do not affect where it ends.
        steps = 1e-7 / family.weights(point)
        values = test(np.vstack([point, point + np.diag(steps)]))
        return np.append(residual, values[0]), np.vstack([jacobian, (values[1:] - values[0]) / steps])

    return replace(family.curve, equations=equations)
