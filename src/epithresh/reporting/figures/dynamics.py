"""Figures of trajectories, bifurcation diagrams and two-parameter maps."""

from collections.abc import Mapping
from itertools import cycle, groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from epithresh.dynamics.bifurcation import Bifurcation
from epithresh.dynamics.simulation import Simulation
from epithresh.dynamics.threshold_map import ThresholdMap
from epithresh.engine.arrays import Floats
from epithresh.model.study import Study
from epithresh.reporting.figures import style
from epithresh.reporting.figures.style import BLUE, GREEN, GREY, PURPLE, R0_LABEL, RED, axis_label, guide, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

_MARKERS = {
    "fold": ("s", GREEN, "Fold"),
    "hopf": ("^", PURPLE, "Hopf point"),
    "branch point": ("D", style.ORANGE, "Branch point"),
}


def _infected_label(study: Study) -> str:
    return f"Infected ({style.amount_unit(study)})"


def draw_compartments(axes: "Axes", run: Simulation, elapsed: bool = False) -> None:
    """Each compartment over time; of many parameter sets, the median with the central 90%."""
    study, states = run.study, run.states[run.solved] if run.solved.any() else run.states[:1]
    series = {typeset(name) if name != "R0" else name: states[..., i] for i, name in enumerate(study.compartments)}
    if grouping := study.document.grouping:
        owners = np.array([grouping.base(name) for name in study.compartments])
        series = {typeset(name): states[..., owners == name].sum(axis=-1) for name in grouping.compartments}
    if len(series) > 8:
        infected = states[..., study.model.infected_indices].sum(axis=-1)
        series = {"Uninfected": states.sum(axis=-1) - infected, "Infected": infected}
    order = np.argsort(run.time)
    time = run.time[order] - elapsed * study.model.start
    for (label, values), colour, dashes in zip(series.items(), style.COLOURS, cycle(["-", "--", "-."]), strict=False):
        low, middle, high = np.percentile(values[:, order], [5, 50, 95], axis=0)
        axes.plot(time, middle, color=colour, linestyle=dashes, label=label)
        if len(values) > 1:
            axes.fill_between(time, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.set(xlabel=style.time_label(study, elapsed), ylabel=f"Size ({style.amount_unit(study)})")


def draw_simulation(run: Simulation, canvas: "Canvas") -> None:
    draw_compartments(canvas.add_subplot(), run)
    style.legend_below(canvas, 8)


def draw_regimes(runs: Mapping[str, Simulation], canvas: "Canvas") -> None:
    grid = canvas.subplots(2, len(runs), squeeze=False, sharex="col", height_ratios=[3, 2])
    for (label, run), above, below in zip(runs.items(), *grid, strict=True):
        draw_compartments(above, run, elapsed=True)
        above.set(title=style.literal(label, 48).replace("R0", R0_LABEL), xlabel="")
        infected = run.states[0][:, run.study.model.infected_indices].sum(axis=1)
        below.plot(run.time - run.time[0], infected, color="black")
        lowest, highest = np.nanmin(infected[1:], initial=np.inf), np.nanmax(infected)
        if 100 * lowest < highest and highest > 0:
            below.set(yscale="log", ylim=(max(lowest / 2, 1e-10 * highest), 3 * highest))
            below.minorticks_off()
        below.set(xlabel=style.time_label(run.study, elapsed=True), ylabel="All infected")
    style.legend_below(canvas, 8)


def _branches(axes: "Axes", result: Bifurcation, heights: list[Floats]) -> None:
    for branch, height in zip(result.branches, heights, strict=True):
        first = 0
        for stable, stretch in groupby(branch.stable):
            last = first + len(list(stretch))
            label = f"{branch.kind.capitalize()}, {'stable' if stable else 'unstable'}"
            colour = RED if branch.kind == "endemic" else BLUE
            axes.plot(
                branch.values[first : last + 1],
                height[first : last + 1],
                "-" if stable else "--",
                color=colour,
                label=label,
            )
            first = last
    axes.set_xlabel(axis_label(result.study, result.parameter))


def _mark_thresholds(axes: "Axes", result: Bifurcation) -> None:
    for threshold in result.thresholds:
        axes.axvline(threshold.value, **guide(linestyle=":", label=f"{R0_LABEL} = 1"))
    low, high = result.range
    if 0 < 30 * low < high:
        axes.set_xscale("log")
    axes.set_xlim(low, high)


def draw_bifurcation(result: Bifurcation, canvas: "Canvas") -> None:
    *first, axes = style.panels(canvas, 2 if result.r0_curve else 1)
    if result.r0_curve:
        first[0].plot(result.r0_curve.values, result.r0_curve.r0, color="black")
        first[0].axhline(1, **guide())
        first[0].set(xlabel=axis_label(result.study, result.parameter), ylabel=R0_LABEL)
        _mark_thresholds(first[0], result)
    _branches(axes, result, [branch.infected for branch in result.branches])
    for low, high in result.bistable:
        axes.axvspan(low, high, color=GREY, alpha=0.12, linewidth=0, label="Bistable")
    for point in (*result.folds, *result.hopf, *result.branch_points):
        marker, colour, label = _MARKERS[point.kind]
        axes.plot(
            point.value, point.infected, marker, color=colour, markeredgecolor="black", markeredgewidth=0.5, label=label
        )
    axes.set_ylabel(_infected_label(result.study))
    _mark_thresholds(axes, result)
    style.legend_below(canvas)


def draw_eigenvalues(result: Bifurcation, canvas: "Canvas") -> None:
    both = len(result.branches) > 1
    for axes, zoomed in zip(style.panels(canvas, 1 + both), (False, True), strict=False):
        _branches(axes, result, [branch.leading_eigenvalue for branch in result.branches])
        axes.axhline(0, **guide(linestyle="-"))
        axes.set_ylabel(f"Largest real part ({style.per_time(result.study)})")
        _mark_thresholds(axes, result)
        if zoomed:
            reach = 1.15 * max(np.nanmax(np.abs(b.leading_eigenvalue)) for b in result.branches if b.kind == "endemic")
            axes.set(ylim=(-reach, reach), title="On the scale of the endemic branches")
    style.legend_below(canvas)


def _plane(axes: "Axes", study: Study, plane: ThresholdMap) -> None:
    grid, (first, second) = plane.endemic.level, plane.parameters
    if plane.r0 and np.nanmin(plane.r0.values, initial=1) < 1 < np.nanmax(plane.r0.values, initial=1):
        axes.contour(plane.r0.first, plane.r0.second, plane.r0.values, [1], colors="black", linewidths=1.5)
        axes.plot([], [], color="black", label=f"{R0_LABEL} = 1")
    for curve in plane.special_curves:
        _, colour, label = _MARKERS[curve.kind]
        axes.plot(curve.first, curve.second, "--" if curve.kind == "fold" else "-.", color=colour, label=f"{label}s")
    axes.plot(
        study.parameters[first],
        study.parameters[second],
        "o",
        color="white",
        markeredgecolor="black",
        label="These values",
    )
    axes.set(
        xlim=grid.first[[0, -1]],
        ylim=grid.second[[0, -1]],
        xlabel=axis_label(study, first),
        ylabel=axis_label(study, second),
    )


def draw_threshold_curve(study: Study, plane: ThresholdMap, canvas: "Canvas") -> None:
    assert plane.curve and plane.r0
    left, right = style.panels(canvas, 2)
    first, second = plane.parameters
    one_valued = (
        abs(np.sign(np.diff(plane.curve.first)).sum()) > 0.5 * len(plane.curve.first) or np.ptp(plane.curve.first) == 0
    )
    left.plot(plane.curve.second, plane.curve.first, "-" if one_valued else ".", color="black")
    left.set(xlabel=axis_label(study, second), ylabel=f"Critical {axis_label(study, first, described=False)}")
    sides = ["#DCEEF9", "#FBE3D0"]
    right.contourf(plane.r0.first, plane.r0.second, plane.r0.values, [-1, 1, 1e300], colors=sides)
    for colour, sign in zip(sides, "<>", strict=True):
        right.fill([], [], facecolor=colour, edgecolor=GREY, linewidth=0.5, label=f"{R0_LABEL} {sign} 1")
    _plane(right, study, plane)
    style.legend_below(canvas, 6)


def draw_heat_map(study: Study, plane: ThresholdMap, canvas: "Canvas") -> None:
    from matplotlib.colors import LogNorm, Normalize

    assert plane.r0
    axes, values = canvas.add_subplot(), plane.r0.values
    low, high = np.nanmin(values), np.nanmax(values)
    scale, colours, ticks = Normalize(low - 1e-6 * high, high * (1 + 1e-6)), "Oranges" if low >= 1 else "Blues_r", None
    if low < 1 < high:
        # A scale that is symmetric in ratios puts R0 = 1 at the neutral colour.
        reach = float(np.clip(np.exp(np.percentile(np.abs(np.log(values[values > 0])), 95)), 1.01, 100))
        scale, colours, values = LogNorm(1 / reach, reach), "RdBu_r", np.clip(values, 0.5 / reach, None)
        ticks = [
            float(f"{reach**power:.{1 if reach > 5 else 2 if reach > 1.5 else 3}g}")
            for power in (-0.9, -0.45, 0, 0.45, 0.9)
        ]
    mesh = axes.pcolormesh(
        plane.r0.first, plane.r0.second, values, norm=scale, cmap=colours, shading="gouraud", rasterized=True
    )
    canvas.colorbar(
        mesh, label=R0_LABEL, extend="both" if ticks else "neither", ticks=ticks, format="%g"
    ).minorticks_off()
    _plane(axes, study, plane)
    style.legend_below(canvas)


def draw_surface(study: Study, plane: ThresholdMap, canvas: "Canvas") -> None:
    canvas.set_layout_engine(None)
    axes: Any = canvas.add_axes((0.0, 0.06, 0.84, 0.98), projection="3d")
    grid = plane.endemic.level
    surface = axes.plot_surface(
        *np.meshgrid(grid.first, grid.second), grid.values, cmap="viridis", linewidth=0, antialiased=False
    )
    # The view is from the corner where the surface is lowest, so that nothing is hidden behind it.
    rises = [bool(np.nansum(slopes) >= 0) for slopes in (plane.endemic.by_first, plane.endemic.by_second)]
    axes.view_init(
        24, {(True, True): -130, (True, False): 130, (False, True): -50, (False, False): 50}[rises[0], rises[1]]
    )
    axes.set(xlabel=axis_label(study, plane.parameters[0]), ylabel=axis_label(study, plane.parameters[1]))
    axes.locator_params(nbins=5)
    canvas.colorbar(surface, cax=canvas.add_axes((0.85, 0.2, 0.025, 0.6)), label=_infected_label(study))


def draw_surface_slopes(study: Study, plane: ThresholdMap, canvas: "Canvas") -> None:
    grid, surface = plane.endemic.level, plane.endemic
    for axes, name, slopes in zip(
        style.panels(canvas, 2), plane.parameters, (surface.by_first, surface.by_second), strict=True
    ):
        shown = np.where(grid.values > 0, slopes, np.nan)
        low, high = np.nanpercentile(shown, [5, 95])
        mesh = axes.pcolormesh(
            grid.first, grid.second, shown, vmin=low, vmax=high, cmap="viridis", shading="nearest", rasterized=True
        )
        canvas.colorbar(mesh, ax=axes, extend="both")
        axes.set_title(f"Change in infected per unit of {typeset(name)}")
        _plane(axes, study, plane)
