"""Figures of posteriors."""

from itertools import combinations_with_replacement, pairwise
from typing import TYPE_CHECKING

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.inference.posterior import Posterior
from epithresh.reporting.blocks import number
from epithresh.reporting.figures import style
from epithresh.reporting.figures.style import BLUE, ORANGE, R0_LABEL, RED, guide, literal, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

LOOKS = ((BLUE, "The study's priors"), (ORANGE, "The other priors"))
_MOST_PAIRED = 6
_MOST_DENSITIES = 9
_DOTS = 1200


def _label(result: Posterior, name: str) -> str:
    return typeset(name) if name == "R0" or name in result.parameters else literal(name, 30)


def _edges(result: Posterior, name: str, bins: int) -> tuple[Floats, bool]:
    """Bins that hold nearly all the draws under each prior, and whether they are on a logarithmic scale."""
    draws = [under.draws[name] for under in result.under_each_prior if name in under.draws]
    ends = np.array([np.nanquantile(each, (0.002, 0.5, 0.998)) for each in draws if np.isfinite(each).any()])
    low, high = ends.min(), ends.max()
    if 0 < 30 * low < high and ends[:, 1].min() < 0.2 * high:
        return np.geomspace(low, high, bins + 1), True
    margin = 0.05 * (abs(high) or 1.0) if high - low <= 1e-9 * abs(high) else 0.0
    return np.linspace(low - margin, high + margin, bins + 1), False


def _scale(axes: "Axes", which: str, edges: Floats, logarithmic: bool, ticks: int) -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator

    axes.set(**{f"{which}scale": "log" if logarithmic else "linear", f"{which}lim": (edges[0], edges[-1])})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(numticks=ticks + 2) if logarithmic else MaxNLocator(ticks))
    if logarithmic and edges[-1] < 100 * edges[0]:
        # There may be only one power of ten to mark.
        axis.set_ticks(marks := [float(f"{value:.1g}") for value in np.geomspace(edges[0], edges[-1], 9)[[2, 6]]])
        axis.set_ticklabels([number(mark) for mark in marks])
    axes.minorticks_off()


def _histograms(axes: "Axes", result: Posterior, name: str, edges: Floats) -> None:
    for under, (colour, label) in zip(result.under_each_prior, LOOKS, strict=False):
        if name in under.draws:
            shares = np.histogram(under.draws[name], edges)[0] / under.draws[name].size
            axes.stairs(shares, edges, color=colour, fill=True, alpha=0.25)
            axes.stairs(shares, edges, color=colour, linewidth=1.2, label=label)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def densities(result: Posterior) -> list[str]:
    names = [*(["R0"] if result.r0 else []), *(name for name, s in result.quantities.items() if s.undefined < 1)]
    return names[:_MOST_DENSITIES]


def draw_densities(result: Posterior, canvas: "Canvas") -> None:
    names = densities(result)
    for axes, name in zip(style.panels(canvas, len(names)), names, strict=True):
        edges, logarithmic = _edges(result, name, 45)
        _histograms(axes, result, name, edges)
        if name == "R0" and edges[0] < 1 < edges[-1]:
            axes.axvline(1, **guide(color=RED, label=f"{R0_LABEL} = 1"))
        _scale(axes, "x", edges, logarithmic, 5 if len(names) < 3 else 4)
        axes.set(xlabel=_label(result, name), ylabel="Share of draws")
    style.legend_below(canvas)


def paired(result: Posterior) -> list[str]:
    """The parameters and R0; of many parameters, those most correlated with another or with R0."""
    names = [name for name in result.draws if name not in result.quantities]
    ranks = np.array([result.draws[name].ravel().argsort().argsort() for name in names])
    strength = np.abs(np.atleast_2d(np.corrcoef(ranks)) - np.eye(len(names))).max(axis=0)
    order = sorted(range(len(names)), key=lambda i: (names[i] != "R0", -strength[i]))
    return [names[i] for i in sorted(order[:_MOST_PAIRED])]


def draw_pairs(result: Posterior, canvas: "Canvas") -> None:
    names = paired(result)
    scales, grid = [_edges(result, name, 30) for name in names], canvas.add_gridspec(len(names), len(names))
    for column, row in combinations_with_replacement(range(len(names)), 2):
        axes = canvas.add_subplot(grid[row, column])
        if row == column:
            _histograms(axes, result, names[row], scales[row][0])
        else:
            for under, (colour, _) in reversed(list(zip(result.under_each_prior, LOOKS, strict=False))):
                if {names[column], names[row]} <= under.draws.keys():
                    x, y = (under.draws[names[i]].ravel() for i in (column, row))
                    every = max(len(x) // _DOTS, 1)
                    axes.plot(x[::every], y[::every], "o", color=colour, ms=1.8, mew=0, alpha=0.5, rasterized=True)
            if names[row] == "R0":
                axes.axhline(1, **guide(color=RED))
            _scale(axes, "y", *scales[row], 3)
            axes.set_ylabel(_label(result, names[row]) if column == 0 else "")
        _scale(axes, "x", *scales[column], 3)
        axes.set_xlabel(_label(result, names[column]) if row == len(names) - 1 else "")
        axes.tick_params(labelsize=8, labelbottom=row == len(names) - 1, labelleft=column == 0)
        axes.xaxis.offsetText.set(visible=row == len(names) - 1, fontsize=8)
        axes.yaxis.offsetText.set(visible=column == 0, fontsize=8)
    style.legend_below(canvas)


def draw_bands(result: Posterior, canvas: "Canvas") -> None:
    study = result.study
    for axes, band in zip(style.panels(canvas, len(result.bands)), result.bands, strict=True):
        time = band.time
        if len(time) == 1:
            axes.set_xlim(time[0] - 1.5, time[0] + 1.5)
            time = time + np.array([-0.3, 0.3])
        low, median, high = (np.broadcast_to(level, time.shape) for level in (band.lower, band.median, band.upper))
        axes.fill_between(time, low, high, color=BLUE, alpha=0.25, linewidth=0, label="Model, 95%")
        axes.plot(time, median, color=BLUE, label="Model, median")
        times, lower, upper = np.array([(point.time, point.lower, point.upper) for point in band.points]).T
        label, crowded = "Repeat measurement, 95%", len(times) > 40 and all(a < b for a, b in pairwise(times))
        if crowded:
            axes.fill_between(times, lower, upper, color=style.GREY, alpha=0.2, linewidth=0, zorder=0, label=label)
        else:
            axes.vlines(times, lower, upper, color=style.GREY, linewidth=1.2, label=label)
        style.data_points(axes, [(point.time, point.data, point.fitted) for point in band.points], 2 if crowded else 4)
        style.data_axes(axes, study, band.observable, band.period)
    style.legend_below(canvas, 5 if len(result.bands) > 1 else 2)
