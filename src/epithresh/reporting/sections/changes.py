"""The parameters that change over time."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epithresh.engine.arrays import Floats
from epithresh.engine.functions import NO_STATE, quantities
from epithresh.engine.stops import stops_of
from epithresh.model.study import Study
from epithresh.model.timeline import TIME
from epithresh.reporting.blocks import Figure, Paragraph, Section, names
from epithresh.reporting.figures import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_MOST_PANELS = 9


def changes_section(study: Study) -> Section:
    model, title = study.model, "Parameters that change over time"
    written = [name for name in model.definitions if model.written[name].has(TIME)]
    changing = tuple(n for n in (*model.stepped, *written) if not model.quantity(n).has(*model.state_symbols))
    if not changing:
        return Section(title, [])
    (stops,) = stops_of(model).times(study.vector[None])
    observed = [point.time for point in study.fit.observations] if study.fit else []
    last = max([model.as_of, study.report.until or model.start, *stops[np.abs(stops) < 1e100], *observed])
    times = model.start + np.linspace(0, 1.1 * (last - model.start) or 1.0, 2000)
    text = (
        f"The solver stops at every break in {names(changing)}. R0 and the equilibria use the values as of "
        f"{study.clock.text(model.as_of)}."
    )
    shown = changing[:_MOST_PANELS]
    draw = partial(_draw, study, shown, times)
    return Section(
        title, [Paragraph(text), Figure("changing-parameters", f"{title}.", draw, style.panel_size(len(shown)))]
    )


def _draw(study: Study, changing: tuple[str, ...], times: Floats, canvas: "Canvas") -> None:
    values = quantities(study.model, changing)(NO_STATE, study.vector, t=times)
    for axes, name, column in zip(style.panels(canvas, len(changing)), changing, values.T, strict=True):
        axes.plot(times, column, color=style.BLUE)
        axes.axvline(study.model.as_of, **style.guide(label=f"The time of {style.R0_LABEL}"))
        axes.set_ylabel(style.axis_label(study, name, described=False))
        axes.set_title(style.literal(study.labels.get(name, ""), 32))
        style.time_axis(axes, study)
    style.legend_below(canvas)
