"""Results shown at a Python prompt or in a notebook."""

import io
from typing import cast

from rich.console import Console

from epithresh.reporting import html
from epithresh.reporting.gathering import Report
from epithresh.reporting.outline import Shown, sections_of, title_of
from epithresh.reporting.report import figure_files
from epithresh.reporting.terminal import print_findings, print_sections
from epithresh.results import Result


def show(result: Result, console: Console) -> None:
    shown = cast(Shown, result)
    sections = sections_of(shown)
    if isinstance(shown, Report):
        print_findings(console, shown.name, sections)
    else:
        print_sections(console, title_of(shown), sections)


def as_text(result: Result) -> str:
    buffer = io.StringIO()
    show(result, Console(file=buffer, width=110, color_system=None, force_jupyter=False))
    lines = [*buffer.getvalue().splitlines(), *(f"Warning: {warning}" for warning in getattr(result, "warnings", ()))]
    return "\n".join(line.rstrip() for line in lines)


def as_html(result: Result) -> str:
    shown = cast(Shown, result)
    sections = sections_of(shown)
    pictures = {key: forms["png"] for key, forms in figure_files(sections, ["png"], dpi=150).items()}
    return html.render("notebook", title_of(shown), sections, pictures)
