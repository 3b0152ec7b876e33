"""Figures of fits."""

from typing import TYPE_CHECKING

import numpy as np

from epithresh.inference.fitting import Fit
from epithresh.reporting.figures import style
from epithresh.reporting.figures.style import BLUE, RED, typeset

if TYPE_CHECKING:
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
