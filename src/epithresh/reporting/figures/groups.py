"""Trajectories of a grouped model, by group."""

from typing import TYPE_CHECKING

import numpy as np

from epithresh.dynamics.simulation import Simulation
from epithresh.model.grouping import Grouping
from epithresh.reporting.figures import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_MOST_PANELS, _MOST_IN_LEGEND = 9, 16


def panel_names(run: Simulation, grouping: Grouping, dimension: str) -> list[str]:
    """The compartments that the dimension divides. Of too many, the infected ones come first."""
    divided = [name for name in grouping.compartments if dimension in grouping.shapes[name]]
    infected = set(map(grouping.base, run.study.infected))
    kept = sorted(divided, key=lambda name: name not in infected)[:_MOST_PANELS]
    return [name for name in divided if name in kept]


def draw_by_group(run: Simulation, grouping: Grouping, dimension: str, canvas: "Canvas") -> None:
    """A panel for each compartment and a line for each group, summed over any other dimensions."""
    from matplotlib import colormaps

    study, states = run.study, run.states[run.solved] if run.solved.any() else run.states[:1]
    names, labels = panel_names(run, grouping, dimension), grouping.dimensions[dimension].labels
    many = len(labels) > len(style.COLOURS)
    colours = list(colormaps["viridis"](np.linspace(0, 0.92, len(labels)))) if many else style.COLOURS
    named = labels[:: -(-len(labels) // _MOST_IN_LEGEND)]
    order, column = np.argsort(run.time), {name: i for i, name in enumerate(study.compartments)}
    for axes, name in zip(style.panels(canvas, len(names)), names, strict=True):
        position = grouping.shapes[name].index(dimension)
        for label, colour in zip(labels, colours, strict=False):
            members = [column[member] for key, member in grouping.members[name].items() if key[position] == label]
            middle = np.median(states[..., members].sum(axis=-1), axis=0)
            shown = style.literal(label, 20).lstrip("_") if label in named else None
            axes.plot(run.time[order], middle[order], color=colour, linewidth=1.3, label=shown)
        words = style.literal(grouping.texts["labels"].get(name, ""), 28)
        axes.set(title=f"{words[:1].upper()}{words[1:]} {style.typeset(name)}".strip(), xlabel=style.time_label(study))
    canvas.supylabel(f"Size ({style.amount_unit(study)})", size=10)
    style.legend_below(canvas, 8)
