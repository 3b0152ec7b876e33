"""Calibration: the best fit, and how good it is."""

from functools import partial

from epithresh.inference.fitting import Comparison, Fit, key_of
from epithresh.inference.hold_out import HoldOut
from epithresh.inference.objective import fit_plan
from epithresh.model.study import Study
from epithresh.reporting.blocks import (
    Block,
    Cell,
    Equations,
    Figure,
    Math,
    Paragraph,
    Section,
    Table,
    listed,
    name,
    names,
    number,
    r0_number,
    warnings_of,
)
from epithresh.reporting.figures import fit as figures
from epithresh.reporting.figures.dynamics import draw_simulation
from epithresh.reporting.figures.style import panel_size

_FEW = 12
_RELATIVE = Math(
    r"J = \frac{1}{\sum_j w_j} \sum_j w_j \left(\frac{\text{model}_j - \text{data}_j}{\text{data}_j}\right)^2",
    "J = weighted mean of ((model - data)/data)^2",
)


def _fit_finding(result: Fit) -> str:
    errors = [abs(row.relative_error) for row in result.comparison if row.weight and row.data]
    worst = max(errors, default=0.0)
    quality = (
        "matches every fitted value exactly"
        if worst < 1e-7
        else f"is within {number(100 * worst, 2)}% of every fitted value"
    )
    if result.is_likelihood:
        quality = f"has a negative log-likelihood of {number(result.objective, 8)}"
    when = "" if result.r0_as_of is None else f" as of {result.study.clock.text(result.r0_as_of)}"
    r0 = "" if result.r0 is None else f", with R0 = {r0_number(result.r0)}{when}"
    if not result.starts:
        return f"At the file's own values the objective is {number(result.objective)}: the model {quality}{r0}."
    if result.unique:
        return f"The best fit {quality}{r0}."
    low, high = result.spread.get("R0", (0.0, 0.0))
    held = [e.name for e in result.study.fit.estimates if not e.profiled] if result.study.fit else []
    freed = f" when {names(held)} can vary too" if held else ""
    others = f", with R0 from {r0_number(low, 3)} to {r0_number(high, 3)}{freed}" if high > 1.01 * low else ""
    return (
        f"The best fit {quality}{r0}, but it is not unique: {result.equally_good} of {len(result.starts)} searches "
        f"ended equally well{others}."
    )


def _time(study: Study, time: float) -> Cell:
    return study.clock.text(time) if study.clock.date else time


def _interval(row: Comparison) -> str:
    return " with an interval of {} to {}".format(*(number(end, 3) for end in row.interval)) if row.interval else ""


def _missed(result: Fit) -> list[str]:
    """Among a few targets, each that the model misses is named."""
    missed = [row for row in result.comparison if row.missed]
    if not missed or len(result.comparison) > _FEW:
        return []
    study = result.study
    items = [
        f"{study.labels.get(r.observable, r.observable)} in {study.clock.text(r.time)} (model {number(r.model, 3)}, "
        f"data {number(r.data, 3)}{_interval(r)}{'' if r.weight else ', not fitted'})"
        for r in missed[:4]
    ]
    more = [f"{len(missed) - 4} more"] if len(missed) > 4 else []
    count = f"{len(missed)} of the {len(result.comparison)} data points"
    return [f"The model misses {count} by more than their margin of error: {listed(items + more)}."]


def _data_tables(result: Fit) -> list[Block]:
    study, data = result.study, result.comparison
    blocks: list[Block] = []
    if any(row.unit or row.source for row in data):
        given: list[list[Cell]] = [
            [study.labels.get(r.observable, r.observable), _time(study, r.time), r.reported, r.unit, r.data, r.source]
            for r in data
        ]
        header = ["Quantity", "Time", "Reported", "Unit", "In model units", "Source"]
        blocks.append(Table("data", "The data as reported, and in model units.", header, given, True))
    totals = any(row.period for row in data)
    columns: dict[str, list[Cell]] = {
        "Observable": [row.observable for row in data],
        "From" if totals else "Time": [_time(study, row.period[0] if row.period else row.time) for row in data],
        "Until": [row.period and _time(study, row.period[1]) for row in data],
        "Data": [row.data for row in data],
        "Model": [row.model for row in data],
        "Error (%)": [round(100 * row.relative_error, 8) + 0.0 for row in data],
        "Residual": [None if row.residual is None else round(row.residual, 2) + 0.0 for row in data],
        "Missed": ["yes" if row.missed else "no" for row in data] if any(row.missed for row in data) else [],
        "Weight": [row.weight for row in data],
    }
    shown = {heading: cells for heading, cells in columns.items() if any(cell is not None for cell in cells)}
    rows = list(zip(*shown.values(), strict=True))
    return [*blocks, Table("model-against-data", "The model against the data.", list(shown), rows, len(rows) > 30)]


def _objective(result: Fit, at_file_values: Fit | None) -> list[Block]:
    blocks: list[Block] = [
        Paragraph("The objective is the weighted mean of the squared relative errors,"),
        Equations([_RELATIVE]),
    ]
    if result.is_likelihood:
        noises = listed(list(dict.fromkeys(point.noise for point in fit_plan(result.study).observations)))
        noises = noises.replace("poisson", "Poisson").replace("negative-", "negative ")
        blocks = [Paragraph(f"The objective is the negative log-likelihood, with {noises} noise.")]
    summary = (
        f"It is {number(result.objective, 8)} here, and the root-mean-square error (RMSE) in model units is "
        f"{number(result.rmse, 4)}."
    )
    if at_file_values:
        summary += (
            f" At the file's own values they are {number(at_file_values.objective, 8)} and "
            f"{number(at_file_values.rmse, 4)}."
        )
    if result.aic is not None:
        summary += (
            f" Akaike's criterion (AIC) is {number(result.aic)}, counting {len(result.estimates)} estimated "
            "parameters; of two models fitted to the same data, it prefers the one with the lower value."
        )
    return [*blocks, Paragraph(summary)]


def _estimates(result: Fit) -> Table:
    rows: list[list[Cell]] = [
        [
            name(e.name),
            result.estimates[e.name],
            e.lower,
            e.upper,
            *result.spread[key_of(e.name)],
            result.at_bounds.get(e.name, ""),
        ]
        for e in fit_plan(result.study).estimates
    ]
    rows += [["R0", result.r0, None, None, *result.spread["R0"], ""]] if "R0" in result.spread else []
    caption = (
        f"Estimates, their bounds, and their spread over the {result.equally_good} of {len(result.starts)} "
        "starts that fit equally well."
    )
    header = ["", "Estimate", "Lower bound", "Upper bound", "Least found", "Most found", "On bound"]
    return Table("estimates", caption, header, rows)


def _starts(result: Fit) -> list[Block]:
    caption = (
        "Left: the objective that each start reached. Right: where the best of them ended, between each "
        "parameter's bounds."
    )
    rows = [[i + 1, s.objective, *s.estimates.values(), s.r0] for i, s in enumerate(result.starts[:10])]
    header = ["Rank", "Objective", *map(name, result.estimates), "R0"]
    return [
        Figure("multi-start", caption, partial(figures.draw_starts, result)),
        Table("starts", "The ten best starts at most. All are in the JSON results.", header, rows, True, 4),
    ]


def _hold_out(result: Fit, held: HoldOut, size: tuple[float, float]) -> tuple[list[Block], str]:
    study, count = result.study, len(held.points)
    error = held.mean_relative_error
    finding = (
        f"Fitted only to the data before {study.clock.text(held.time)}, the model predicts the {count} later "
        f"point{'s' * (count > 1)}"
        + ("" if error is None else f" with a mean error of {number(100 * error, 2)}%")
        + ("." if held.covered is None else f"; its 95% prediction intervals hold {held.covered} of them.")
        + ("" if held.unique else " That earlier fit is not unique, so other equally good fits predict otherwise.")
    )
    rows = [[p.observable, _time(study, p.time), p.data, p.model, p.lower, p.upper] for p in held.points]
    caption = "The held-out data, and their prediction from a fit to the earlier data alone."
    header = ["Observable", "Time", "Data", "Predicted", "Lower 95%", "Upper 95%"]
    figure = Figure("hold-out", caption, partial(figures.draw_hold_out, result), size)
    return [figure, Table("hold-out", caption, header, rows, count > 30, 4)], finding


def fit_section(result: Fit, at_file_values: Fit | None = None) -> Section:
    size = panel_size(len(fit_plan(result.study).series))
    blocks = [*warnings_of(result.warnings), *_objective(result, at_file_values)]
    blocks += [_estimates(result)] if result.starts else []
    residuals = "Residuals: the data less the model" + (", in units of the noise." if result.is_likelihood else ".")
    period = "The compartments over the period of the data."
    blocks += [
        Figure("model-against-data", "The model against the data.", partial(figures.draw_fit, result), size),
        *(
            [Figure("residuals", residuals, partial(figures.draw_residuals, result), size)]
            if result.rmse > 1e-9
            else []
        ),
        *_data_tables(result),
        Figure("calibrated-trajectories", period, lambda canvas: draw_simulation(result.curves, canvas), (5.2, 3.2)),
        *(_starts(result) if len(result.starts) > 1 else []),
    ]
    poor = ["The fit is poor, so do not rely on its estimates or intervals."] if result.poor_fit else []
    findings = [_fit_finding(result), *poor, *_missed(result)]
    if result.hold_out:
        more, finding = _hold_out(result, result.hold_out, size)
        blocks, findings = [*blocks, *more], [*findings, finding]
    return Section("Calibration", blocks, findings)
