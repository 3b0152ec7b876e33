"""Reading [fit]: what to estimate, and what counts as compatible with the data."""

from epithresh.errors import InputError
from epithresh.model.data_entry import DataEntry
from epithresh.model.schema import EstimateTable, FitTable
from epithresh.model.scope import constant, moment
from epithresh.model.study import Estimate, FitPlan, Study


def read_fit(study: Study, table: FitTable) -> FitPlan:
    document = study.document
    estimates = tuple(_estimate(study, name, entry) for name, entry in table.estimate.items())
    observations = tuple(
        observation
        for index, entry in enumerate(table.data)
        for observation in DataEntry(study, index, entry, entry.noise or table.noise).observations()
    )
    if len({observation.noise == "relative" for observation in observations}) > 1:
        raise InputError(
            'the "relative" objective is not a likelihood, so it cannot be mixed with other noise models',
            'Use "relative" for all of the data or for none.',
            document.place("fit", "data"),
        )
    if observations and not any(observation.weight for observation in observations):
        raise InputError("every data point has weight 0", "Give some a weight above 0.", document.place("fit", "data"))
    threshold, multiple = (
        None if text is None else constant(text, document.place("fit", key), f"the {key}")
        for key, text in (("threshold", table.threshold), ("threshold_multiple", table.threshold_multiple))
    )
    if multiple is not None and (threshold is not None or multiple <= 1):
        raise InputError(
            "threshold_multiple must be above 1, and cannot be combined with threshold",
            "Give either threshold, a value of the objective, or threshold_multiple, such as 10.",
            document.place("fit", "threshold_multiple"),
        )
    place = document.place("fit", "hold_out")
    hold_out = None if table.hold_out is None else moment(table.hold_out, study.clock, place, "hold_out")
    plan = FitPlan(estimates, observations, threshold, multiple, hold_out)
    for estimate in estimates:
        if estimate.name in plan.noise_parameters and estimate.lower <= 0:
            raise InputError(
                f"{estimate.name} sets the size of the noise, so it must stay above 0",
                "Give it a small min above 0.",
                document.place("fit", "estimate", estimate.name, "min"),
            )
    return plan


def _estimate(study: Study, key: str, entry: EstimateTable) -> Estimate:
    where = ("fit", "estimate", key)
    if key in study.compartments:
        raise InputError(
            f"{key} is a compartment, and only parameters can be estimated",
            f'Add a parameter {key}_start, write {key} = "{key}_start" under [compartments], and estimate that.',
            study.document.key_place(*where),
        )
    name = study.parameter(key, study.document.key_place(*where))
    lower = constant(entry.min, study.document.place(*where, "min"), f"the lower bound of {name}")
    upper = constant(entry.max, study.document.place(*where, "max"), f"the upper bound of {name}")
    place = study.document.place(*where, "min")
    if lower >= upper:
        raise InputError(
            f"the bounds of {name} are reversed or equal: min = {lower:g}, max = {upper:g}",
            "Make min smaller than max. To fix a parameter, remove it from [fit.estimate].",
            place,
        )
    if entry.prior == "log-uniform" and lower <= 0:
        raise InputError(f"the log-uniform prior of {name} needs min above 0", "Raise min, or drop the prior.", place)
    return Estimate(name, lower, upper, entry.prior, entry.profile)
