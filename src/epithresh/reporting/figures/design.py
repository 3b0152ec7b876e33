"""The figure that ranks measurements."""

from typing import TYPE_CHECKING

import numpy as np

from epithresh.inference.design import Design, Expected, Measurement
from epithresh.reporting.figures import style
from epithresh.reporting.figures.posterior import LOOKS
from epithresh.reporting.figures.style import R0_LABEL, literal, typeset

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

MOST_SHOWN = 12


def side_is_open(result: Design) -> bool:
    """Whether the chance of settling R0's side of 1 is worth showing."""
    return result.target == "R0" and result.posterior.verdict == "undetermined"


def _label(result: Design, each: Measurement) -> str:
    label = typeset(each.name) if each.time is None or len(each.name) < 3 else literal(each.name, 24)
    label += "" if each.time is None else f", {result.study.clock.text(each.time)}"
    repeated = sum((other.name, other.time) == (each.name, each.time) for other in result.candidates) > 1
    return f"{label} (rank {each.rank})" if repeated else label


def draw_ranking(result: Design, canvas: "Canvas") -> None:
    shown, target = result.candidates[:MOST_SHOWN], R0_LABEL if result.target == "R0" else literal(result.target, 24)
    labels = {"narrowing": f"Expected narrowing of {target} (%)"}
    if side_is_open(result):
        labels["chance_settled"] = f"Chance that {R0_LABEL}'s side of 1 is settled (%)"
    priors: list[list[Expected]] = [list(shown), [each.other_prior for each in shown if each.other_prior]]
    priors, rows = [each for each in priors if each], np.arange(len(shown))
    height = 0.76 / len(priors)
    for axes, (key, label) in zip(style.panels(canvas, len(labels)), labels.items(), strict=True):
        for i, (outlook, (colour, whose)) in enumerate(zip(priors, LOOKS, strict=False)):
            values, errors = 100 * np.array([(getattr(e, key), getattr(e, f"{key}_error")) for e in outlook]).T
            places = rows + height * (i - (len(priors) - 1) / 2)
            axes.barh(places, values, height, xerr=2 * errors, color=colour, label=whose, error_kw={"elinewidth": 0.8})
        axes.set_yticks(rows, [_label(result, each) if key == "narrowing" else "" for each in shown])
        axes.set(xlabel=label, xlim=(0, 100), ylim=(len(shown) - 0.4, -0.6))
    style.legend_below(canvas)
