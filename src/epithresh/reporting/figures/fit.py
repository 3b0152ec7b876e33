"""Figures of fits."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from epithresh.inference.curves import fitted_curves
from epithresh.inference.fitting import Comparison, Fit
from epithresh.inference.goodness import MARGIN
from epithresh.inference.objective import fit_plan
from epithresh.reporting.figures import style
from epithresh.reporting.figures.style import BLUE, RED, guide, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas


def _draw_points(axes: "Axes", rows: list[Comparison], values: list[float | None]) -> None:
    points = [(row.time, value, row.weight > 0) for row, value in zip(rows, values, strict=True)]
    style.data_points(axes, points, 5 if len(rows) < 40 else 3)


def draw_fit(result: Fit, canvas: "Canvas") -> None:
    study, points = result.study, fit_plan(result.study).observations
    curves = fitted_curves(study, study.vector[None], result.solver)
    for axes, curve in zip(style.panels(canvas, len(curves)), curves, strict=True):
        marker = "_" if len(curve.time) == 1 else ""
        axes.plot(curve.time, curve.values[0], color=BLUE, marker=marker, markersize=14, label="Model")
        rows = [result.comparison[i] for i in curve.points]
        _draw_points(axes, rows, [row.data for row in rows])
        for point in (points[i] for i in curve.points if points[i].sd):
            reach = MARGIN * np.array([-1, 1]) * (point.sd or 0.0)
            ends = point.value * np.exp(reach) if point.noise == "log-normal" else point.value + reach
            axes.plot([point.time] * 2, ends, color=RED, linewidth=0.8, label="95% range of the noise")
        style.data_axes(axes, study, curve.observable, curve.period)
    style.legend_below(canvas)


def draw_residuals(result: Fit, canvas: "Canvas") -> None:
    series, times = fit_plan(result.study).series, [row.time for row in result.comparison]
    margin = 0.07 * (max(times) - min(times)) or 1.0
    for axes, own in zip(style.panels(canvas, len(series)), series, strict=True):
        rows = [result.comparison[i] for i in own]
        axes.axhline(0, **guide(linestyle="-"))
        if result.is_likelihood:
            axes.axhspan(-MARGIN, MARGIN, color=style.SKY, alpha=0.18, linewidth=0, label="Where 95% should lie")
        _draw_points(axes, rows, [r.residual if result.is_likelihood else 100 * (1 - r.model / r.data) for r in rows])
        axes.set_xlim(min(times) - margin, max(times) + margin)
        vertical = "Residual" if result.is_likelihood else "Residual (% of data)"
        style.data_axes(axes, result.study, rows[0].observable, vertical=vertical)
    style.legend_below(canvas)


def draw_hold_out(result: Fit, canvas: "Canvas") -> None:
    held, study = result.hold_out, result.study
    assert held
    curves = fitted_curves(study, study.with_values(held.estimates).vector[None], result.solver)
    predicted = dict(zip((i for i, r in enumerate(result.comparison) if r.time >= held.time), held.points, strict=True))
    for axes, curve in zip(style.panels(canvas, len(curves)), curves, strict=True):
        axes.plot(curve.time, curve.values[0], color=BLUE, label="Fitted to the earlier data")
        for point in (predicted[i] for i in curve.points if i in predicted and result.is_likelihood):
            ends = [point.lower or 0.0, point.upper or 0.0]
            axes.plot([point.time] * 2, ends, color=style.SKY, linewidth=2.5, zorder=1, label="95% prediction")
        rows = [
            replace(result.comparison[i], weight=0) if i in predicted else result.comparison[i] for i in curve.points
        ]
        _draw_points(axes, rows, [row.data for row in rows])
        axes.axvline(held.time, **guide())
        style.data_axes(axes, study, curve.observable, curve.period)
    style.legend_below(canvas)


def draw_starts(result: Fit, canvas: "Canvas") -> None:
    assert result.study.fit
    left, right = style.panels(canvas, 2)
    objectives = np.array([start.objective for start in result.starts])
    excess = objectives - objectives.min() if result.is_likelihood else objectives
    floor = 1e-8 if result.is_likelihood else 1e-30
    left.semilogy(np.arange(1, len(excess) + 1), np.maximum(excess, floor), ".", color=BLUE)
    left.set(
        xlabel="Start, best first",
        ylabel="Objective above the best\n(at least 1e-8)" if result.is_likelihood else "Objective J",
    )
    bounds = result.study.fit.estimates
    shares = np.array(
        [
            [(start.estimates[e.name] - e.lower) / (e.upper - e.lower) for e in bounds]
            for start in result.starts[: min(result.equally_good, 200)]
        ]
    )
    right.plot(shares.T, color=style.SKY, alpha=0.35, linewidth=0.7)
    right.plot([], [], color=style.SKY, linewidth=0.7, label="Equally good fits")
    right.plot(shares[0], "o-", color=RED, markersize=4, label="Reported fit")
    crowded = sum(len(e.name) for e in bounds) > 35
    right.set_xticks(range(len(bounds)), [typeset(e.name) for e in bounds], rotation=90 * crowded)
    right.set_yticks([0, 0.5, 1], ["Lower\nbound", "Middle", "Upper\nbound"])
    style.legend_below(canvas)
