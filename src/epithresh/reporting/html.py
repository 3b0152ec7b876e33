"""Sections as one HTML page that needs no network: MathML for formulas, and figures embedded in it."""

import base64
import re
from collections.abc import Mapping, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup, escape

from epithresh.reporting.blocks import (
    Cell,
    Math,
    Section,
    findings_by_topic,
    number,
    opening_and_rest,
    plain_text,
    runs,
)


@cache
def _mathml(latex: str, display: bool) -> Markup:
    markup = convert(latex, display="block" if display else "inline")
    # HTML needs no namespace, and an address in the page would look like a request to anyone who checks.
    return Markup(re.sub(r' xmlns="[^"]*"', "", markup))


def _prose(text: str) -> Markup:
    return Markup("").join(escape(run) if isinstance(run, str) else _mathml(run.latex, False) for run in runs(text))


def _cell(cell: Cell, digits: int) -> Markup:
    if isinstance(cell, Math):
        return _mathml(r"\displaystyle " + cell.latex, False)
    return _prose(cell) if isinstance(cell, str) else escape(number(cell, digits).replace("-", "−"))


@cache
def environment() -> Environment:
    made = Environment(
        loader=PackageLoader("epithresh.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters |= {
        "prose": _prose,
        "plain": plain_text,
        "cell": _cell,
        "formula": lambda line: _mathml(line.latex, True),
        "kind": lambda block: type(block).__name__,
        "embedded": lambda png: "data:image/png;base64," + base64.b64encode(png).decode(),
    }
    return made


def render(
    template: str, title: str, sections: Sequence[Section], pictures: Mapping[str, bytes], subtitle: str = ""
) -> str:
    """``template`` is "report" for a whole page, or "notebook" for a fragment. ``pictures`` holds PNGs by key."""
    opening, rest = opening_and_rest(sections)
    page = environment().get_template(f"{template}.html")
    parts = {"opening": opening, "findings": findings_by_topic(sections), "sections": rest}
    return page.render(title=title, subtitle=subtitle, pictures=pictures, **parts)
