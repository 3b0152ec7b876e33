"""A country's scenarios, cut down to a few numbers each."""

from dataclasses import replace

import numpy as np

from epithresh.engine.arrays import with_columns
from epithresh.engine.integration import Solver
from epithresh.errors import ComputationError
from epithresh.inference.fitting import finite_or_none
from epithresh.inference.objective import fit_plan
from epithresh.model.projection_plan import read_projection
from epithresh.model.study import Study
from epithresh.planning import projection
from epithresh.planning.atlas.record import Outcome, Outlook, Prospect, Range
from epithresh.planning.ensemble import Ensemble

_YEARS_AHEAD = 10
_SOLVER_ERROR = 1e-8


def with_projections(outcome: Outcome, study: Study, solver: Solver) -> Outcome:
    """Only a good fit is projected. Without a stated end, that is for ten years, or as long again as the data run."""
    plan, outlook = read_projection(study), None
    if outcome.compatible and (len(plan.scenarios) > 1 or plan.left_out or plan.until is not None):
        ahead = _YEARS_AHEAD if study.clock.unit == "year" else plan.start - study.model.start or 1.0
        until = plan.start + ahead if plan.until is None else plan.until
        columns = [study.model.parameters.index(estimate.name) for estimate in fit_plan(study).estimates]
        rows = Ensemble("compatible", with_columns(study.vector, columns, np.array(outcome.compatible)))
        try:
            found = projection.projected(study, rows, until, solver, r0=False)
            scenarios = {name: _prospect(each) for name, each in found.scenarios.items()}
            outlook = Outlook(found.start, until, scenarios, found.warnings)
        except ComputationError as error:
            outlook = Outlook(plan.start, until, {}, (str(error),))
    return replace(outcome, country=replace(outcome.country, projection=outlook))


def _range(*values: float) -> Range:
    return Range(*map(finite_or_none, values))


def _averted(count: projection.Count) -> Range:
    """A scenario that changes nothing still differs from the status quo by the solver's error."""
    noise = _SOLVER_ERROR * abs(count.total.upper)
    return _range(*(0.0 if abs(value) <= noise else value for value in vars(count.averted).values()))


def _prospect(found: projection.Outcome) -> Prospect:
    return Prospect(
        {name: _range(c.value[-1], c.lower[-1], c.upper[-1]) for name, c in found.trajectories.items()},
        {name: _range(*vars(count.total).values()) for name, count in found.counts.items()},
        {name: _averted(count) for name, count in found.counts.items()},
        {name: target.holds_for for name, target in found.targets.items()},
    )
