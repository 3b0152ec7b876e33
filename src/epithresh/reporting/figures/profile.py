"""Figures of profiles."""

from typing import TYPE_CHECKING

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.inference.profiles import Profile
from epithresh.reporting.figures import style
from epithresh.reporting.figures.style import BLUE, R0_LABEL, RED, axis_label, guide, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas


def _quantity_axis(axes: "Axes", result: Profile, name: str, values: Floats) -> None:
    axes.axvline(result.best[name], **guide(linestyle=":", label="Best fit"))
    is_text = name in result.quantities or name == "R0 (parameter)"
    axes.set_xlabel(style.literal(name, 34) if is_text else axis_label(result.study, name, described=False))
    if len(values) and 0 < 20 * values.min() < values.max():
        axes.set_xscale("log")
        axes.tick_params("x", which="minor", labelbottom=False)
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
    names = [name for name in result.curves if name != "R0" and name not in result.quantities]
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
