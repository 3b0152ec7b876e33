"""Scenarios over time, each beside the status quo, with their bands and the targets."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epithresh.model.projection_plan import STATUS_QUO
from epithresh.model.targets import Target
from epithresh.planning.attainment import Course
from epithresh.planning.projection import Projection
from epithresh.reporting.figures.style import COLOURS, amount_unit, guide, legend_below, literal, panels, time_axis
from epithresh.reporting.outlook import capital, label_of, target_text, time_text, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

_MOST_COLOURS = 6


@dataclass(frozen=True)
class Subject:
    """What a panel shows."""

    title: str
    unit: str
    courses: Mapping[str, Course]
    target: Target | None = None


def target_subjects(result: Projection) -> list[Subject]:
    study, found = result.study, []
    for key, target in result.targets.items():
        unit = target.unit or study.units.get(target.observable, "")
        if target.relative_to is not None:
            unit = f"% of {time_text(study, target.relative_to)}"
        courses = {name: outcome.targets[key].course for name, outcome in result.scenarios.items()}
        found.append(Subject(target_text(study, target), literal(unit), courses, target))
    return found


def trajectory_subjects(result: Projection) -> list[Subject]:
    study = result.study
    return [
        Subject(
            label_of(study, key),
            literal(study.units[key]) if key in study.units else amount_unit(study) * (key in study.compartments),
            {name: outcome.trajectories[key] for name, outcome in result.scenarios.items()},
        )
        for key in result.scenarios[STATUS_QUO].trajectories
    ]


def _wrapped(text: str, width: int) -> str:
    return "\n".join(literal(line, 80) for line in textwrap.wrap(capital(text), width, max_lines=3, placeholder="…"))


def _panel(axes: "Axes", result: Projection, subject: Subject, scenarios: Sequence[str]) -> None:
    target, order = subject.target, list(result.scenarios)
    per = target.per if target else 1.0
    for key in dict.fromkeys([STATUS_QUO, *scenarios]):
        course, usual = subject.courses[key], key == STATUS_QUO
        colour = "black" if usual else COLOURS[(order.index(key) - 1) % _MOST_COLOURS]
        # The past is the same in every scenario, and is drawn once.
        part = (result.time >= result.start) | (usual or result.start == result.time[0])
        time, value, lower, upper = result.time[part], *(per * each[part] for each in vars(course).values())
        if result.basis != "values":
            axes.fill_between(time, lower, upper, color=colour, alpha=0.12 if usual else 0.25, linewidth=0)
        axes.plot(time, value, "-" if usual else "--", color=colour, label=literal(capital(words(key))))
    if target:
        axes.axhline(per * target.bound, **guide(linestyle=":"))
        if result.time[0] <= target.by <= result.until:
            axes.plot(target.by, per * target.bound, "k*", ms=10, mfc="w", label="Target", zorder=5, clip_on=False)
    axes.set_xlim(result.time[0], result.until)


def _from_zero(axes: "Axes", subject: Subject) -> None:
    if not any(np.any(course.lower < 0) for course in subject.courses.values()):
        axes.set_ylim(bottom=0)


def draw_together(
    canvas: "Canvas", result: Projection, subjects: Sequence[Subject], scenarios: Sequence[str], columns: int
) -> None:
    """A panel for each subject, with all of these scenarios in it."""
    for axes, subject in zip(panels(canvas, len(subjects), columns), subjects, strict=True):
        _panel(axes, result, subject, scenarios)
        _from_zero(axes, subject)
        axes.set(title=_wrapped(subject.title, min(104 // columns, 60)), ylabel=capital(subject.unit))
        time_axis(axes, result.study)
    legend_below(canvas)


def draw_apart(canvas: "Canvas", result: Projection, subjects: Sequence[Subject], scenarios: Sequence[str]) -> None:
    """A row for each subject and a column for each scenario, since several bands in one panel cannot be told apart."""
    grid = canvas.subplots(len(subjects), len(scenarios), sharex=True, sharey="row", squeeze=False)
    for row, subject in zip(grid, subjects, strict=True):
        for axes, scenario in zip(row, scenarios, strict=True):
            _panel(axes, result, subject, [scenario])
        _from_zero(row[0], subject)
        row[0].set_ylabel(_wrapped(subject.title, 22) + f"\n({subject.unit})" * bool(subject.unit), fontsize=9)
    for top, bottom, scenario in zip(grid[0], grid[-1], scenarios, strict=True):
        top.set_title(_wrapped(words(scenario), 90 // len(scenarios)))
        time_axis(bottom, result.study)
    for axes in grid[:-1].flat if result.study.clock.date else ():
        axes.set_xticks([])
    legend_below(canvas, 6)
