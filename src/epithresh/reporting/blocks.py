"""The pieces of a document. Sections are written once in these, and rendered as text, HTML or LaTeX."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import sympy as sp

from epithresh.model.model import Model
from epithresh.model.names import NAME
from epithresh.model.printing import R0_SYMBOL, name_to_latex, to_latex, to_text
from epithresh.theory.tidy import Formula

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_MARKED = re.compile(f"\ue000({NAME})\ue001|\\bR0\\b(?!_)")


@dataclass(frozen=True)
class Math:
    """Mathematics made by the program. It never holds a user's free text."""

    latex: str
    text: str

    def __add__(self, other: "Math") -> "Math":
        return Math(f"{self.latex} {other.latex}", self.text + other.text)


R0 = Math(to_latex(R0_SYMBOL), "R0")
EQUALS, POSITIVE = Math("=", " = "), Math("> 0", " > 0")
Cell = str | float | Math | None


def name(user_name: str) -> str:
    """Marks a model's name within a sentence, so that it is typeset."""
    return f"\ue000{user_name}\ue001" if re.fullmatch(NAME, user_name) else user_name


def quantity_name(key: str) -> str:
    """A name among a result's quantities, where R0 is the reproduction number."""
    return key if key == "R0" else name(key)


def names(user_names: Iterable[str]) -> str:
    return listed([name(each) for each in user_names])


def listed(items: Sequence[str]) -> str:
    if len(items) > 12:
        return f"{', '.join(items[:10])} and {len(items) - 10} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def runs(text: str) -> Iterator[str | Math]:
    """A sentence as stretches of plain text and of mathematics."""
    position = 0
    for match in _MARKED.finditer(text):
        yield text[position : match.start()]
        yield Math(name_to_latex(match[1]), match[1]) if match[1] else R0
        position = match.end()
    yield text[position:]


def plain_text(text: str) -> str:
    joined = "".join(run if isinstance(run, str) else run.text for run in runs(text))
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", joined)


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return "–"
    if isinstance(value, int) or 10**digits <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}")


def r0_number(value: float, digits: int = 4) -> str:
    """R0 with enough digits to show which side of 1 it is on."""
    return next((text for d in range(digits, 13) if (text := number(value, d)) != "1"), "1")


def r0_as_of(model: Model) -> str:
    """R0, with the time that it refers to if the rates change."""
    return f"R0 as of {model.clock.text(model.as_of)}" if model.depends_on_time else "R0"


def math_of(value: Formula | sp.Basic) -> Math:
    expression = value.compact if isinstance(value, Formula) else value
    marks = {
        s: sp.Symbol(s.name.replace("^0", "_free").replace("^*", "_eq"))
        for s in expression.free_symbols
        if "^" in s.name
    }
    return Math(to_latex(expression), to_text(expression.xreplace(marks)))


def symbol_math(user_name: str) -> Math:
    return Math(name_to_latex(user_name), user_name)


def derivative(top: Math, bottom: str, partial: bool = True) -> Math:
    d = r"\partial " if partial else "d"
    return Math(rf"\frac{{{d}{top.latex}}}{{{d}{name_to_latex(bottom)}}}", f"d{top.text}/d{bottom}")


def matrix_math(rows: Sequence[Sequence[Formula | float]]) -> Math:
    cells = [[math_of(entry if isinstance(entry, Formula) else sp.Float(entry, 4)) for entry in row] for row in rows]
    latex = r" \\ ".join(" & ".join(cell.latex for cell in row) for row in cells)
    text = ", ".join(f"[{', '.join(cell.text for cell in row)}]" for row in cells)
    return Math(rf"\left(\begin{{array}}{{{'c' * len(cells[0])}}} {latex} \end{{array}}\right)", f"[{text}]")


@dataclass(frozen=True)
class Paragraph:
    text: str
    warning: bool = False
    detail: bool = False
    """Details are left out of the terminal, and kept in the report and the notebook."""
    question: str = ""
    """What the paragraph answers, which a page sets in bold before it."""


@dataclass(frozen=True)
class Equations:
    lines: Sequence[Math]
    detail: bool = False


@dataclass(frozen=True)
class Table:
    key: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    detail: bool = False
    digits: int = 6

    @property
    def numeric_columns(self) -> list[bool]:
        return [any(isinstance(row[i], float | int) for row in self.rows) for i in range(len(self.header))]


@dataclass(frozen=True)
class Figure:
    key: str
    caption: str
    draw: Callable[["Canvas"], None]
    size: tuple[float, float] = (7.0, 3.2)
    detail: bool = True


Block = Paragraph | Equations | Table | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    findings: Sequence[str] = field(default_factory=list)
    """Plain sentences for the top of the document."""
    topic: str = ""
    """The heading that its findings stand under, where a document has many."""
    opens: bool = False
    """Whether it comes before the findings, as a summary does."""


def opening_and_rest(sections: Sequence[Section]) -> tuple[list[Section], list[Section]]:
    """The sections that have something to show: those before the findings, and those after them."""
    shown = [section for section in sections if section.blocks]
    return [section for section in shown if section.opens], [section for section in shown if not section.opens]


def findings_by_topic(sections: Iterable[Section]) -> dict[str, list[str]]:
    """Each finding once, under the topic of its section or else of the one before."""
    found: dict[str, list[str]] = {}
    topic = ""
    for section in sections:
        topic = section.topic or topic
        for finding in section.findings:
            if not any(finding in earlier for earlier in found.values()):
                found.setdefault(topic, []).append(finding)
    return found


def warnings_of(texts: Iterable[str]) -> list[Block]:
    return [Paragraph(text, warning=True, detail=True) for text in texts]
