"""How closely noisy data fix the parameters, from the Fisher information at the best fit.

This treats the model as linear there, so it tells well from weakly determined but gives no interval: profiles do that.
"""

from dataclasses import dataclass

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.inference.objective import Objective, fit_plan
from epithresh.inference.search import ROUND_OFF
from epithresh.inference.thresholds import LIKELIHOOD_RULE, limit_rule

WEAK = 0.5
"""A quantity is weakly determined if its margin is more than this share of its value."""

_MINOR = 0.1


@dataclass(frozen=True)
class Precision:
    evidence: str
    axes: Floats | None = None
    """Rows that reach from the best fit to the edge of the compatible ellipsoid, in the parameters' own units."""
    sizes: Floats | None = None
    """What each parameter's change is compared with."""

    def margin(self, gradient: Floats) -> float:
        return np.nan if self.axes is None else float(np.linalg.norm(self.axes @ gradient))

    def _weak(self) -> Floats:
        """The ellipsoid's long axes, in relative changes."""
        assert self.axes is not None and self.sizes is not None
        _, lengths, directions = np.linalg.svd(self.axes / self.sizes, full_matrices=False)
        return np.asarray(directions[lengths > WEAK])

    @property
    def determined(self) -> int | None:
        return None if self.axes is None else len(self.axes) - len(self._weak())

    def weak_directions(self) -> list[Floats]:
        """Weakest first, with the largest change as 1 and minor ones left out."""
        scaled = [] if self.axes is None else [row / row[np.abs(row).argmax()] for row in self._weak()]
        return [np.where(np.abs(row) < _MINOR, 0.0, row) for row in scaled]


def precision_at(objective: Objective, rank: int, has_jumps: bool) -> Precision:
    """At the values of the objective's study, within the ``rank`` directions that the data respond to most."""
    study, box, plan = objective.study, objective.box, fit_plan(objective.study)
    (cost,), values = objective.costs(study.vector[None]), study.vector[box.columns]
    if has_jumps:
        return Precision("a rate jumps when the solution reaches a level, so only a profile can tell")
    limit_for, rule = limit_rule(objective, plan.threshold, plan.threshold_multiple)
    if not objective.is_likelihood and plan.threshold is None and cost < ROUND_OFF:
        return Precision("the fit is exact and the data have no noise model; give them an sd to find out")
    if not limit_for(cost) > cost:
        return Precision("the best fit does not meet the study's threshold")
    # With the model's own values as data, the Gauss-Newton curvature is the expected information.
    expected = (
        objective.with_data(objective.predictions(study.vector[None])[0]) if objective.is_likelihood else objective
    )
    point = box.points(values)[None]
    jacobian = expected.residuals(point)[1][0] / box.slopes(point)
    if not np.isfinite(jacobian).all():
        return Precision("the model has no derivatives at the best fit")
    width = box.upper - box.lower
    # An estimate of 0 has no size of its own. It is compared with the change that the data would just notice.
    noticed = np.minimum(1 / (np.linalg.norm(jacobian, axis=0) + 1e-300) * np.sqrt(limit_for(cost) - cost), width)
    scales = np.maximum(np.minimum(np.abs(values), width), noticed)
    _, singular, directions = np.linalg.svd(jacobian * scales, full_matrices=False)
    singular = np.maximum(singular[:rank], 1e-9 * max(singular[0], np.sqrt(limit_for(cost) - cost)))
    axes = directions[:rank] * scales * np.sqrt(limit_for(cost) - cost) / singular[:, None]
    evidence = "95% margins" if rule == LIKELIHOOD_RULE else "margins within the profile threshold"
    return Precision(f"{evidence}, linearised at the best fit", axes, scales)
