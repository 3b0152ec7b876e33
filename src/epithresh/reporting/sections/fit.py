"""Calibration: the best fit, and how good it is."""

from functools import partial

from epithresh.inference.fitting import Fit, key_of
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
    r0 = "" if result.r0 is None else f", with R0 = {r0_number(result.r0)}"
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


def _data_tables(result: Fit) -> list[Block]:
    study, data = result.study, result.comparison
    blocks: list[Block] = []
    if any(row.unit or row.source for row in data):
        given: list[list[Cell]] = [
            [study.labels.get(r.observable, r.observable), r.time, r.reported, r.unit, r.data, r.source] for r in data
        ]
        blocks.append(
            Table(
                "data",
                "The data as reported, and in model units.",
                ["Quantity", "Time", "Reported", "Unit", "In model units", "Source"],
                given,
                True,
            )
        )
    rows: list[list[Cell]] = [
        [r.observable, r.time, r.data, r.model, round(100 * r.relative_error, 8) + 0.0, r.weight] for r in data
    ]
    header = ["Observable", "Time", "Data", "Model", "Error (%)", "Weight"]
    return [*blocks, Table("model-against-data", "The model against the data.", header, rows, detail=len(rows) > 30)]


def fit_section(result: Fit, at_file_values: Fit | None = None) -> Section:
    study = result.study
    assert study.fit
    blocks: list[Block] = warnings_of(result.warnings)
    if result.is_likelihood:
        noises = listed(list(dict.fromkeys(point.noise for point in study.fit.observations))).replace(
            "poisson", "Poisson"
        )
        blocks.append(Paragraph(f"The objective is the negative log-likelihood, with {noises} noise."))
    else:
        blocks += [
            Paragraph("The objective is the weighted mean of the squared relative errors,"),
            Equations([_RELATIVE]),
        ]
    summary = (
        f"It is {number(result.objective, 8)} here, and the root-mean-square error (RMSE) in model units is "
        f"{number(result.rmse, 4)}."
    )
    if at_file_values:
        summary += (
            f" At the file's own values they are {number(at_file_values.objective, 8)} and "
            f"{number(at_file_values.rmse, 4)}."
        )
    blocks.append(Paragraph(summary))
    if result.starts:
        rows: list[list[Cell]] = [
            [
                name(e.name),
                result.estimates[e.name],
                e.lower,
                e.upper,
                *result.spread[key_of(e.name)],
                result.at_bounds.get(e.name, ""),
            ]
            for e in study.fit.estimates
        ]
        rows += [["R0", result.r0, None, None, *result.spread["R0"], ""]] if "R0" in result.spread else []
        caption = (
            f"Estimates, their bounds, and their spread over the {result.equally_good} of {len(result.starts)} "
            "starts that fit equally well."
        )
        header = ["", "Estimate", "Lower bound", "Upper bound", "Least found", "Most found", "On bound"]
        blocks.append(Table("estimates", caption, header, rows))
    blocks += _data_tables(result)
    count = len(figures.observed(result))
    blocks += [
        Figure(
            "model-against-data", "The model against the data.", partial(figures.draw_fit, result), panel_size(count)
        ),
        Figure(
            "calibrated-trajectories",
            "The compartments over the period of the data.",
            partial(draw_simulation, result.curves),
            (5.2, 3.2),
        ),
    ]
    if len(result.starts) > 1:
        caption = (
            "Left: the objective that each start reached. Right: where the best of them ended, between each "
            "parameter's bounds."
        )
        blocks.append(Figure("multi-start", caption, partial(figures.draw_starts, result)))
        rows = [[i + 1, s.objective, *s.estimates.values(), s.r0] for i, s in enumerate(result.starts[:10])]
        header = ["Rank", "Objective", *map(name, result.estimates), "R0"]
        blocks.append(
            Table("starts", "The ten best starts at most. All are in the JSON results.", header, rows, True, 4)
        )
    return Section("Calibration", blocks, [_fit_finding(result)])
