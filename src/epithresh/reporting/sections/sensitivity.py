"""Global sensitivity."""

from functools import partial

from epithresh.dynamics.sensitivity import Sensitivity
from epithresh.reporting.blocks import Block, Cell, Figure, Paragraph, Section, Table, listed, name, number, warnings_of
from epithresh.reporting.figures.sensitivity import MOST_BARS, bar_height, draw_over_time, draw_sensitivity, strongest


def sensitivity_section(result: Sensitivity, key: str = "sensitivity", where: str = "") -> Section:
    """``key`` names the section's files."""
    output = "R0" if result.output == "R0" else f"the long-run {name(result.output)}"
    if result.until is not None:
        output = f"{name(result.output)} at time {number(result.until)}"
    spread = result.distribution
    below = "" if result.below_threshold is None else f"{result.below_threshold:,} had R0 below 1, and "
    text = (
        f"The parameters were drawn uniformly from the ranges below{where}. Of {result.samples:,} Latin "
        f"hypercube samples, {below}{result.failed:,} failed. "
        f"The median of {output} is {number(spread.median, 4)}, and 95% of its values lie from "
        f"{number(spread.lower, 4)} to "
        f"{number(spread.upper, 4)}. At the central values it is {number(result.nominal, 4)}."
    )
    blocks: list[Block] = [*warnings_of(result.warnings), Paragraph(text)]
    order = strongest({parameter: estimate.value for parameter, estimate in result.prcc.items()}, len(result.prcc))
    rows: list[list[Cell]] = []
    for parameter in order or result.ranges:
        estimate = result.prcc[parameter]
        rows.append([name(parameter), *result.ranges[parameter], estimate.value, estimate.lower, estimate.upper])
    caption = f"Partial rank correlations (PRCC) with {output}, with 95% intervals."
    header = ["Parameter", "From", "To", "PRCC", "Lower", "Upper"]
    long = bool(result.study.document.grouping) and len(rows) > MOST_BARS
    if long:
        extract = f"{caption} These are the strongest of {len(rows)}; --json gives them all."
        blocks.append(Table(f"{key}-prcc-strongest", extract, header, rows[:MOST_BARS], digits=4))
    blocks.append(Table(f"{key}-prcc", caption, header, rows, long, digits=4))
    if result.sobol:
        rows = [
            [name(parameter), *(v for e in (found.first_order, found.total) for v in (e.value, e.lower, e.upper))]
            for parameter in order
            if (found := result.sobol[parameter])
        ]
        caption = (
            "Sobol indices, with 95% bootstrap intervals: the share of the variance that a parameter explains "
            "alone, and with its interactions."
        )
        blocks.append(
            Table(
                f"{key}-sobol",
                caption,
                ["Parameter", "Sobol, first order", "Lower", "Upper", "Sobol, total", "Lower", "Upper"],
                rows,
                digits=3,
            )
        )
    if order:
        caption = (
            f"The distribution of {output}{where}, and each parameter's influence on it. Black lines on the bars are "
            "95% intervals."
        )
        blocks.append(Figure(key, caption, partial(draw_sensitivity, result), (7.0, 0.3 + bar_height(len(order)))))
    if order and result.over_time:
        blocks.append(
            Figure(
                f"{key}-over-time",
                f"PRCC with {name(result.output)} over time, for the eight strongest parameters at most.",
                partial(draw_over_time, result),
                (6.0, 3.4),
            )
        )
    clear = [parameter for parameter in order if result.prcc[parameter].lower * result.prcc[parameter].upper > 0][:4]
    leading = listed([f"{name(parameter)} ({result.prcc[parameter].value:+.2f})" for parameter in clear])
    findings = [f"The strongest influences on {output}{where}, by PRCC, are {leading}."] if clear else []
    return Section(
        f"Global sensitivity of {output}",
        blocks,
        findings or [f"No parameter has a clear influence on {output}{where}."],
    )
