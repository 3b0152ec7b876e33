"""Figures of fits and profiles."""

from typing import TYPE_CHECKING

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.inference.fitting import Fit
from epithresh.inference.profiles import Profile
from epithresh.reporting.figures import style
from epithresh.reporting.figures.style import BLUE, R0_LABEL, RED, axis_label, guide, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas


def observed(result: Fit) -> list[str]:
    return list(dict.fromkeys(row.observable for row in result.comparison))


def draw_fit(result: Fit, canvas: "Canvas") -> None:
    study, names = result.study, observed(result)
    for axes, name in zip(style.panels(canvas, len(names)), names, strict=True):
        axes.plot(result.curves.time, result.curves.values[name], color=BLUE, label="Model")
        for fitted in (True, False):
            points = [
                (row.time, row.data)
                for row in result.comparison
                if row.observable == name and (row.weight > 0) == fitted
            ]
            if points:
                label, face = ("Data", RED) if fitted else ("Data, not fitted", "white")
                axes.plot(*zip(*points, strict=True), "o", color=RED, markerfacecolor=face, markersize=5, label=label)
        axes.set(
            xlabel=style.time_label(study), ylabel=style.literal(study.units.get(name, "Model units")).capitalize()
        )
        axes.set_title(style.literal(study.labels.get(name, name), 32), pad=14)  # Clear of a power of ten on the axis.
        axes.locator_params("x", nbins=4, integer=True)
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
        ylabel="Objective above the best (at least 1e-8)" if result.is_likelihood else "Objective J",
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
    right.set_xticks(range(len(bounds)), [typeset(e.name) for e in bounds])
    right.set_yticks([0, 0.5, 1], ["Lower\nbound", "Middle", "Upper\nbound"])
    style.legend_below(canvas)


def _quantity_axis(axes: "Axes", result: Profile, name: str, values: Floats) -> None:
    axes.axvline(result.best[name], **guide(linestyle=":", label="Best fit"))
    axes.set_xlabel(axis_label(result.study, name, described=False) if name != "R0 (parameter)" else name)
    if len(values) and 0 < 20 * values.min() < values.max():
        axes.set_xscale("log")
    else:
        axes.locator_params("x", nbins=4)


def draw_profiles(result: Profile, canvas: "Canvas") -> None:
    margin = result.threshold - result.minimum
    for axes, (name, curve) in zip(style.panels(canvas, len(result.curves)), result.curves.items(), strict=True):
        lower, upper = result.intervals[name].lower, result.intervals[name].upper
        axes.axvspan(lower.value, upper.value, color=style.SKY, alpha=0.18, linewidth=0, label="Interval")
        if result.is_likelihood:
            axes.plot(curve.values, curve.objective - result.minimum, color=BLUE)
            axes.set(ylim=(-0.1 * margin, 2.5 * margin), ylabel="Rise in objective")
        else:
            floor = max(result.minimum, 1e-4 * result.threshold)
            axes.semilogy(curve.values, np.maximum(curve.objective, floor), color=BLUE)
            axes.set(ylim=(floor / 3, result.threshold * 1e4), ylabel="Objective J")
            axes.minorticks_off()
        axes.axhline(margin if result.is_likelihood else result.threshold, **guide(color=RED, label="Threshold"))
        _quantity_axis(axes, result, name, curve.values)
    style.legend_below(canvas)


def draw_r0_along(result: Profile, canvas: "Canvas") -> None:
    names = [name for name in result.curves if name != "R0"]
    *each, summary = style.panels(canvas, len(names) + 1)
    # Beyond a few thousand, more points add only to the size of the file.
    every = max(1, len(result.compatible["R0"]) // 2000)
    for axes, name in zip(each, names, strict=True):
        curve = result.curves[name]
        inside = curve.objective <= result.threshold + 1e-6 * (result.threshold - result.minimum)
        cloud = result.compatible[name][::every], result.compatible["R0"][::every]
        axes.plot(*cloud, ".", color="#BBBBBB", markersize=2, rasterized=True, label="Other compatible fits")
        axes.plot(curve.values[inside], curve.r0[inside], ".", color=BLUE, markersize=4, label="Along the profile")
        axes.axhline(1, **guide(color=RED, label=f"{R0_LABEL} = 1"))
        axes.set_ylabel(R0_LABEL)
        _quantity_axis(axes, result, name, curve.values[inside])
    whole = result.intervals["R0"]
    spans = [result.curves[name].r0_range or (np.nan, np.nan) for name in names] + [
        (whole.lower.value, whole.upper.value)
    ]
    summary.hlines(range(len(spans)), *zip(*spans, strict=True), color=[BLUE] * len(names) + ["black"], linewidth=4)
    summary.axvline(1, **guide(color=RED))
    summary.set_yticks(range(len(spans)), [*map(typeset, names), "All"])
    summary.set(xlabel=f"Range of {R0_LABEL}", ylim=(len(spans) - 0.4, -0.6))
    style.legend_below(canvas)
