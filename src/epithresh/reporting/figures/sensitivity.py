"""Figures of local and global sensitivity."""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from epithresh.dynamics.sensitivity import Sensitivity
from epithresh.reporting.figures import style
from epithresh.reporting.figures.style import R0_LABEL, guide, typeset

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

MOST_BARS = 18


def strongest(values: Mapping[str, float], count: int = MOST_BARS) -> list[str]:
    """Names by falling absolute value, with undefined ones left out."""
    return sorted(
        (name for name in values if math.isfinite(values[name])), key=lambda name: -round(abs(values[name]), 9)
    )[:count]


def bar_height(count: int) -> float:
    return max(2.7, 1.2 + 0.2 * min(count, MOST_BARS))


def draw_elasticities(elasticities: Mapping[str, float], canvas: "Canvas") -> None:
    axes = canvas.add_subplot()
    style.bars(axes, {name: elasticities[name] for name in strongest(elasticities)})
    axes.set_xlabel(f"Change in {R0_LABEL} (%) for a 1% rise in the parameter")


def draw_sensitivity(result: Sensitivity, canvas: "Canvas") -> None:
    spread, ranked, *others = style.panels(canvas, 3 if result.sobol else 2)
    spread.stairs(result.distribution.counts, result.distribution.edges, fill=True, color=style.SKY)
    spread.axvline(result.nominal, color="black", linewidth=1, label="At the central values")
    if result.output == "R0" and result.distribution.edges[0] < 1 < result.distribution.edges[-1]:
        spread.axvline(1, **guide(), label=f"{R0_LABEL} = 1")
    spread.set(xlabel=style.axis_label(result.study, result.output, described=False), ylabel="Samples")
    spread.locator_params("x", nbins=4)
    names = strongest({name: estimate.value for name, estimate in result.prcc.items()})
    style.bars(
        ranked, {n: result.prcc[n].value for n in names}, [(result.prcc[n].lower, result.prcc[n].upper) for n in names]
    )
    ranked.set(xlabel="PRCC", xlim=(-1, 1))
    if result.sobol:
        for kind, shift, colour in (("first_order", -0.19, style.GREEN), ("total", 0.19, style.ORANGE)):
            found = [getattr(result.sobol[name], kind) for name in names]
            rows = np.arange(len(names)) + shift
            others[0].barh(
                rows, [each.value for each in found], 0.36, color=colour, label=kind.replace("_", " ").capitalize()
            )
            others[0].hlines(rows, [each.lower for each in found], [each.upper for each in found], "black", linewidth=1)
        others[0].set_yticks(range(len(names)), list(map(typeset, names)))
        others[0].set(xlabel="Sobol index", ylim=ranked.get_ylim())
    style.legend_below(canvas)


def draw_over_time(result: Sensitivity, canvas: "Canvas") -> None:
    assert result.over_time
    axes, series = canvas.add_subplot(), result.over_time.prcc
    names = strongest({name: float(np.abs(np.nan_to_num(values)).max()) for name, values in series.items()}, 8)
    for name, colour, dashes in zip(names, style.COLOURS, cycle(["-", "--", "-."]), strict=False):
        axes.plot(result.over_time.time, series[name], color=colour, linestyle=dashes, label=typeset(name))
    axes.axhline(0, **guide())
    axes.set(xlabel=style.time_label(result.study), ylabel=f"PRCC with {typeset(result.output)}", ylim=(-1.05, 1.05))
    style.legend_below(canvas, 8)
