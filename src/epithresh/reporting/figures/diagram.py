"""The flow diagram: compartments in columns by their distance from the susceptibles, one band per population."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from scipy.spatial.distance import cdist

from epithresh.engine.arrays import Floats
from epithresh.model.model import Model
from epithresh.model.printing import name_to_latex, to_latex
from epithresh.reporting.figures.style import BLUE, GREY, RED
from epithresh.theory.structure import populations
from epithresh.theory.tidy import size

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

MOST_COMPARTMENTS = 24
_ACROSS, _DOWN = 1.75, 1.35
# Where arrows out of and into the system may point, in order of preference.
_OUTWARD = [(0.0, -0.72), (0.55, -0.5), (-0.55, -0.5), (0.0, 0.72), (0.4, 0.62), (-0.4, 0.62), (0.8, 0.0)]
_INWARD = [(-0.8, 0.0), (0.0, 0.72), (-0.4, 0.62), (0.4, 0.62), (0.0, -0.72), (-0.55, -0.5), (0.55, -0.5)]

Ends = tuple[str | None, str | None]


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
    places: dict[str, tuple[float, float]] = {}
    top = 0.0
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
        and all(len(str(s)) < 9 for s in rate.free_symbols)
    )
    return f"${to_latex(rate)}$" if simple else f"({', '.join(map(str, numbers))})"


def _arc(start: Floats, end: Floats, bend: float) -> Floats:
    """Points along the curve that Matplotlib draws for an arc with that bend."""
    control = (start + end) / 2 + bend * np.array([end[1] - start[1], start[0] - end[0]])
    share = np.linspace(0, 1, 41)[:, None]
    points: Floats = (1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end
    return points


def _clearance(points: Floats, obstacles: list[Floats]) -> float:
    return float(cdist(points, np.vstack([[99.0, 99.0], *obstacles])).min())


def _strip(centre: Floats) -> Floats:
    """The room that a label takes."""
    return centre + np.linspace(-0.3, 0.3, 5)[:, None] * [1, 0]


def _routes(places: dict[str, Floats], pairs: list[Ends]) -> dict[Ends, tuple[Floats, Floats, float]]:
    """The start, end and bend of each arrow: the plainest that keeps clear of boxes and of earlier arrows."""
    routes: dict[Ends, tuple[Floats, Floats, float]] = {}
    taken: list[Floats] = []
    for source, target in sorted(pairs, key=lambda pair: None in pair):
        others = [place for name, place in places.items() if name not in (source, target)]
        if source and target:
            start, end = places[source], places[target]
            bends = [sign * min(b, 4 * b / np.linalg.norm(end - start)) for b in (0, 0.25, 0.42) for sign in (-1, 1)]
            options = [(start, end, float(bend)) for bend in bends if (target, source) not in pairs or bend < 0]
            route = max(options, key=lambda option: min(_clearance(_arc(*option), others), 0.42))
        else:
            anchor = places[source or target or ""]
            directions = _OUTWARD if source else _INWARD
            options = [(anchor, anchor + way, 0.0) for way in np.array(directions)]
            _, tip, _ = max(
                options,
                key=lambda option: min(
                    _clearance(np.vstack([_arc(*option)[20:], _strip(option[1])]), others + taken), 0.22
                ),
            )
            route = (anchor, tip, 0.0) if source else (tip, anchor, 0.0)
            taken.append(_strip(tip))
        routes[source, target] = route
        taken.append(_arc(*route))
    return routes


def draw_diagram(model: Model, canvas: "Canvas", labelled: bool = True) -> None:
    canvas.set_layout_engine(None)
    axes, centres = canvas.add_axes((0, 0, 1, 1)), layout(model)
    width, height = extent(centres)
    axes.set(xlim=(-1.25, width - 1.25), ylim=(1.1 - height, 1.1))
    axes.set_axis_off()
    boxes = {}
    for name, (x, y) in centres.items():
        face, edge = ("#FBE3D0", RED) if name in model.infected else ("#DCEEF9", BLUE)
        frame = {"boxstyle": "round,pad=0.6", "facecolor": face, "edgecolor": edge}
        text, points = (f"${name_to_latex(name)}$", 14) if len(name) < 5 else (name[:24].replace("_", "\n", 1), 8)
        boxes[name] = axes.text(x, y, text, ha="center", va="center", bbox=frame, size=points).get_bbox_patch()
    merged: dict[Ends, list[int]] = defaultdict(list)
    for i, flow in enumerate(model.flows):
        if flow.source != flow.target:  # Movement between the groups of one compartment.
            merged[flow.source, flow.target].append(i)
    routes = _routes({name: np.array(centre) for name, centre in centres.items()}, list(merged))
    taken = [np.array(list(centres.values()))]
    for (source, target), (start, end, bend) in reversed(routes.items()):
        members = merged[source, target]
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
        if not labelled:
            continue
        if source and target:
            crossing = [_arc(*route) for pair, route in routes.items() if pair != (source, target)]
            spots = _arc(start, end, bend)[[20, 16, 24, 12, 28]] + [0, 0.17 * (not bend and start[1] == end[1])]
            spot = max(
                spots,
                key=lambda s: min(_clearance(_strip(s), taken), 0.25) + min(_clearance(_strip(s), crossing), 0.12),
            )
        else:
            tip, anchor = (end, start) if source else (start, end)
            spot = tip + np.array([0, 0.13 if tip[1] >= anchor[1] else -0.13])
        taken.append(_strip(spot))
        rate = sp.factor_terms(sp.Add(*(model.flows[i].written for i in members)))
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
        axes.text(
            spot[0],
            spot[1],
            _label(rate, [i + 1 for i in members]),
            ha="center",
            va="center",
            size=11,
            bbox=backing,
            zorder=5,
        )
