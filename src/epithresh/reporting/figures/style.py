"""The look that all figures share, their axis labels, and saving them."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epithresh.model.clock import DAYS
from epithresh.model.printing import name_to_latex
from epithresh.model.study import Study
from epithresh.reporting.blocks import Figure, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#666666",
)
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "black", GREY)
R0_LABEL = r"$\mathcal{R}_0$"

_SETTINGS: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.6,
    "pdf.fonttype": 42,  # Journals refuse the default Type 3 fonts.
}


def guide(**changes: Any) -> dict[str, Any]:
    """The look of a reference line."""
    return {"color": GREY, "linewidth": 0.9, "linestyle": "--", "zorder": 1} | changes


def literal(text: str, longest: int = 40) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    text = plain_text(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("\\", "/").replace("$", r"\$")


def typeset(name: str) -> str:
    return R0_LABEL if name == "R0" else f"${name_to_latex(name)}$"


def time_label(study: Study, elapsed: bool = False) -> str:
    clock = study.clock
    if clock.date:
        return f"Time ({clock.unit or 'unit'}s from {clock.date:%Y-%m-%d})"
    if study.model.in_calendar_years and not elapsed:
        return "Year"
    return ("Time from the start" if elapsed and study.model.start else "Time") + (
        f" ({clock.unit}s)" if clock.unit else ""
    )


def time_axis(axes: "Axes", study: Study) -> None:
    """Label the horizontal axis, with dates if the study starts on one."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

    clock = study.clock
    if clock.date is None or clock.unit is None or not all(map(clock.date_of, axes.get_xlim())):
        axes.set_xlabel(time_label(study))
        axes.locator_params("x", nbins=4, integer=True)
        return
    origin, days = date2num(clock.date), DAYS[clock.unit]  # type: ignore[no-untyped-call]
    dates = axes.secondary_xaxis("bottom", (lambda t: origin + days * np.asarray(t), lambda d: (d - origin) / days))
    locator = AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
    dates.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    dates.set_xlabel("Date")
    axes.set_xticks([])


def data_points(axes: "Axes", points: Sequence[tuple[float, float | None, bool]], size: float) -> None:
    """Each point is a time, a value, and whether it was fitted. Those that were not are hollow."""
    for wanted, label, face in ((True, "Data", RED), (False, "Data, not fitted", "white")):
        if own := [(time, value) for time, value, fitted in points if fitted == wanted]:
            axes.plot(*zip(*own, strict=True), "o", color=RED, markerfacecolor=face, markersize=size, label=label)


def data_axes(axes: "Axes", study: Study, observable: str, period: str = "", vertical: str = "") -> None:
    """Title and label the panel of one data series. A total over one unit of time keeps its flow's unit."""
    unit = study.units.get(observable, "") if period in ("", study.clock.unit) else ""
    axes.set_ylabel(vertical or literal(unit or (f"total per {period}" if period else "model units")).capitalize())
    axes.set_title(literal(study.labels.get(observable, observable), 32), pad=14)  # Clear of a power of ten.
    time_axis(axes, study)


def per_time(study: Study) -> str:
    return f"per {study.clock.unit or 'unit time'}"


def amount_unit(study: Study) -> str:
    """The unit of the compartments: the one that the study gives, or else what their initial total suggests."""
    given = [study.units[name] for name in (*study.infected, *study.compartments) if name in study.units]
    total = sum(study.initial_values().values())
    return (
        literal(given[0])
        if given
        else "share of initial total"
        if math.isclose(total, 1, rel_tol=0.01)
        else "model units"
    )


def axis_label(study: Study, name: str, described: bool = True) -> str:
    if name == "R0":
        return R0_LABEL
    unit = (
        literal(study.units[name]) if name in study.units else amount_unit(study) if name in study.compartments else ""
    )
    words = literal(study.labels.get(name, ""), 28) if described else ""
    return f"{words[:1].upper()}{words[1:]} {typeset(name)}".strip() + (f" ({unit})" if unit else "")


def panels(canvas: "Canvas", count: int, columns: int = 3) -> list["Axes"]:
    columns = min(columns, count)
    return [canvas.add_subplot(math.ceil(count / columns), columns, i + 1) for i in range(count)]


def panel_size(count: int, columns: int = 3) -> tuple[float, float]:
    return (7.0 if count > 1 else 4.6, 0.5 + (2.0 if min(count, columns) > 2 else 2.6) * math.ceil(count / columns))


def legend_below(canvas: "Canvas", columns: int = 4) -> None:
    """One legend for all panels, outside them so that it hides nothing."""
    entries = {
        label: handle for axes in canvas.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    for count in range(min(columns, len(entries)), 0, -1):
        legend = canvas.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=count)
        if count == 1 or legend.get_window_extent().width <= canvas.bbox.width:
            return
        legend.remove()


def bars(axes: "Axes", values: dict[str, float], intervals: Sequence[tuple[float, float]] | None = None) -> None:
    """Signed values as horizontal bars, from the top down."""
    heights = np.array(list(values.values()))
    errors = None if intervals is None else np.abs(np.array(intervals).T - heights)
    axes.barh(
        range(len(values)),
        heights,
        0.65,
        xerr=errors,
        color=[RED if h > 0 else BLUE for h in heights],
        error_kw={"elinewidth": 1},
    )
    axes.set_yticks(range(len(values)), [typeset(name) for name in values])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.invert_yaxis()


def render(figure: Figure, formats: Sequence[str], dpi: int = 300) -> dict[str, bytes]:
    """The figure's files by format."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure as Canvas

    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Canvas(figsize=figure.size, dpi=dpi, layout="constrained")
        FigureCanvasAgg(canvas)
        figure.draw(canvas)
        # Laying out once, and not again for each format, saves a third of the time.
        if engine := canvas.get_layout_engine():
            engine.execute(canvas)
        canvas.set_layout_engine(None)
        files = {}
        for form in formats:
            buffer = io.BytesIO()
            metadata = {"Software": None} if form == "png" else {"CreationDate": None, "Creator": "epithresh"}
            canvas.savefig(buffer, format=form, metadata=metadata)
            files[form] = buffer.getvalue()
    return files
