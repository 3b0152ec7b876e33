"""The flow diagram: compartments in columns by their distance from the susceptibles, one band per population."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epithresh.model.expressions import symbol
from epithresh.model.model import Model
from epithresh.model.printing import name_to_latex, to_latex
from epithresh.reporting.figures.style import BLUE, GREY, RED
from epithresh.theory.structure import populations
from epithresh.theory.tidy import size

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

MOST_COMPARTMENTS = 24
_ACROSS, _DOWN = 1.75, 1.25


def _depths(model: Model, members: list[str]) -> dict[str, int]:
    """The longest route to each compartment, with the flows that lead back left out."""
    onward: dict[str | None, list[str]] = defaultdict(list)
    for flow in sorted(model.flows, key=lambda flow: not flow.infection):
        onward[flow.source] += [flow.target] if flow.target else []
    finished: list[str] = []
    seen: set[str] = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for target in onward[name]:
                visit(target)
            finished.append(name)

    for name in members:
        visit(name)
    order, depths = finished[::-1], dict.fromkeys(members, 0)
    for i, name in enumerate(order):
        for target in set(onward[name]) & set(order[i + 1 :]):
            depths[target] = max(depths[target], depths[name] + 1)
    return depths


def layout(model: Model) -> dict[str, tuple[float, float]]:
    """The centre of each compartment's box, in inches."""
    places, top = {}, 0.0
    for group in populations(model):
        columns: dict[int, list[str]] = defaultdict(list)
        for name, depth in _depths(model, [model.compartments[i] for i in group]).items():
            columns[depth].append(name)
        for depth, stack in columns.items():
            places |= {name: (depth * _ACROSS, top - row * _DOWN) for row, name in enumerate(stack)}
        top -= _DOWN * (max(map(len, columns.values())) + 0.3)
    return places


def extent(places: dict[str, tuple[float, float]]) -> tuple[float, float]:
    width, height = np.ptp(list(places.values()), axis=0)
    return float(width) + 2.4, float(height) + 2.2


def _label(rate: sp.Expr, numbers: list[int]) -> str:
    """The rate if it is short, or else its rows in the table of flows."""
    simple = (
        size(rate) <= 5
        and not rate.atoms(sp.Function, sp.Min, sp.Max)
        and all(len(s.name) < 9 for s in rate.free_symbols)
    )
    return f"${to_latex(rate)}$" if simple else f"({', '.join(map(str, numbers))})"


def draw_diagram(model: Model, canvas: "Canvas") -> None:
    canvas.set_layout_engine(None)
    axes, places = canvas.add_axes((0, 0, 1, 1)), layout(model)
    width, height = extent(places)
    axes.set(xlim=(-1.25, width - 1.25), ylim=(1.1 - height, 1.1))
    axes.set_axis_off()
    boxes = {}
    for name, (x, y) in places.items():
        face, edge = ("#FBE3D0", RED) if name in model.infected else ("#DCEEF9", BLUE)
        frame = {"boxstyle": "round,pad=0.6", "facecolor": face, "edgecolor": edge}
        text = f"${name_to_latex(name)}$" if len(name) < 5 else name[:14]
        boxes[name] = axes.text(
            x, y, text, ha="center", va="center", bbox=frame, size=13 if len(name) < 5 else 7
        ).get_bbox_patch()
    merged: dict[tuple[str | None, str | None], list[int]] = defaultdict(list)
    for i, flow in enumerate(model.flows):
        merged[flow.source, flow.target].append(i)
    for (source, target), members in merged.items():
        anchor = np.array(places[source or target or ""])
        start = anchor if source else anchor + ((-1.0, 0) if anchor[0] == 0 else (-0.35, 0.72))
        end = np.array(places[target]) if target else anchor + (0.35, -0.72)
        steps = abs(end[0] - start[0]) / _ACROSS
        blocked = source and target and steps > 1.5 and start[1] == end[1]
        bend = (
            -min(0.42, 1.7 / (steps * _ACROSS))
            if blocked
            else -0.25
            if source and target and (target, source) in merged
            else 0.0
        )
        bend = -0.1 if not bend and steps > 1.5 else bend
        infection = any(model.flows[i].infection for i in members)
        arrow = {
            "arrowstyle": "-|>",
            "connectionstyle": f"arc3,rad={bend}",
            "color": RED if infection else GREY,
            "linewidth": 2.0 if infection else 1.0,
            "patchA": boxes.get(source or ""),
            "patchB": boxes.get(target or ""),
        }
        axes.annotate("", tuple(end), tuple(start), arrowprops=arrow, zorder=4)
        rate = sp.Add(*(model.flows[i].written for i in members))
        rate = sp.factor_terms(rate) if source and rate.has(symbol(source)) else rate
        middle = (start + end) / 2 + 0.5 * bend * np.array([end[1] - start[1], start[0] - end[0]])
        if not (source and target):
            middle = end - (0, 0.12) if source else start + ((0.25, 0.14) if anchor[0] == 0 else (0, 0.12))
        elif not bend and start[1] == end[1]:
            middle[1] += 0.17
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
        axes.text(
            *middle, _label(rate, [i + 1 for i in members]), ha="center", va="center", size=9.5, bbox=backing, zorder=5
        )
