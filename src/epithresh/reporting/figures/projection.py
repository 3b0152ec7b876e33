"""Scenarios over time, with their bands and the targets."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epithresh.model.projection_plan import STATUS_QUO
from epithresh.planning.attainment import Course
from epithresh.planning.projection import Projection
from epithresh.reporting.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    amount_unit,
    guide,
    legend_below,
    literal,
    panels,
    time_axis,
)
from epithresh.reporting.outlook import capital, label_of, target_text, time_text, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
_LINES = ("-", "--", "-.", ":")


def columns_for(count: int) -> int:
    return 2 if count == 4 else 3


def wrapped(text: str, width: int) -> str:
    return "\n".join(literal(line, 80) for line in textwrap.wrap(capital(text), width, max_lines=3, placeholder="…"))


def _courses(axes: "Axes", result: Projection, courses: Mapping[str, Course], per: float, title: str) -> None:
    order = [key for key in result.scenarios if key != STATUS_QUO]
    for key, course in courses.items():
        index = -1 if key == STATUS_QUO else order.index(key)
        colour = "black" if index < 0 else _COLOURS[index % len(_COLOURS)]
        # The past is the same in every scenario, and is drawn once.
        part = (result.time >= result.start) | (index < 0)
        time, line = result.time[part], _LINES[max(index, 0) // len(_COLOURS) % len(_LINES)]
        if result.basis != "values":
            axes.fill_between(time, per * course.lower[part], per * course.upper[part], color=colour, alpha=0.13, lw=0)
        label = literal(capital(words(key)))
        axes.plot(time, per * course.value[part], line, color=colour, label=label, zorder=3 if index < 0 else 2)
    if result.start > result.time[0]:
        axes.axvline(result.start, **guide(linestyle=":", color=GREY))
    axes.set_title(title)
    axes.set_xlim(result.time[0], result.until)
    if not any(np.any(course.lower < 0) for course in courses.values()):
        axes.set_ylim(bottom=0)


def draw_targets(canvas: "Canvas", result: Projection, keys: Sequence[str]) -> None:
    study, columns = result.study, columns_for(len(keys))
    for axes, key in zip(panels(canvas, len(keys), columns), keys, strict=True):
        target, title = result.targets[key], wrapped(target_text(study, result.targets[key]), 100 // columns)
        axes.axhline(target.per * target.bound, **guide())
        courses = {name: outcome.targets[key].course for name, outcome in result.scenarios.items()}
        if target.by <= result.until:
            axes.plot(
                target.by, target.per * target.bound, "k*", ms=11, mfc="w", label="Target", zorder=5, clip_on=False
            )
        _courses(axes, result, courses, target.per, title)
        unit = target.unit or study.units.get(target.observable, "")
        if target.relative_to is not None:
            unit = f"% of {time_text(study, target.relative_to)}"
        axes.set_ylabel(literal(capital(unit)))
        time_axis(axes, study)
    legend_below(canvas)


def draw_trajectories(canvas: "Canvas", result: Projection, keys: Sequence[str]) -> None:
    study, columns = result.study, columns_for(len(keys))
    for axes, key in zip(panels(canvas, len(keys), columns), keys, strict=True):
        courses = {name: outcome.trajectories[key] for name, outcome in result.scenarios.items()}
        _courses(axes, result, courses, 1.0, wrapped(label_of(study, key), 100 // columns))
        unit = literal(study.units[key]) if key in study.units else amount_unit(study) * (key in study.compartments)
        axes.set_ylabel(capital(unit))
        time_axis(axes, study)
    legend_below(canvas)
