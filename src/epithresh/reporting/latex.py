"""Sections as a LaTeX document for pdflatex, whose body can be pasted into a manuscript."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from epithresh.model.names import GREEK
from epithresh.model.printing import name_to_latex
from epithresh.reporting.blocks import (
    Block,
    Cell,
    Equations,
    Math,
    Paragraph,
    Section,
    Table,
    findings_by_topic,
    number,
    opening_and_rest,
    runs,
)

_PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[margin=25mm]{geometry}
% A manuscript that takes the section below needs the lines from here to \begin{document}.
\usepackage{amsmath,amssymb,array,booktabs,float,graphicx}
\newsavebox{\fitbox}
\newcommand{\fit}[1]{\sbox{\fitbox}{#1}%
  \ifdim\wd\fitbox>\linewidth\resizebox{\linewidth}{!}{\usebox{\fitbox}}\else\usebox{\fitbox}\fi}
\begin{document}
"""
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "[": "{[}", "]": "{]}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "*": "{*}", '"': "''", "`": "'", "“": "``", "”": "''", "‘": "`", "’": "'"},
    **{"–": "--", "—": "---", "−": "$-$", "±": r"$\pm$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$", "→": r"$\to$"},
    **{
        "⁻": "$^{-}$",
        "¹": "$^{1}$",
        "²": "$^{2}$",
        "½": "$1/2$",
        "ß": r"\ss{}",
        "ø": r"\o{}",
        "Ø": r"\O{}",
        "ł": r"\l{}",
    },
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True))
_ROWS_PER_PAGE = 24


def _character(sign: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    if sign in GREEK:
        return f"${name_to_latex(sign)}$"
    if sign.isspace() or sign.isascii():
        return sign if sign.isprintable() else " "
    base, *marks = list(unicodedata.normalize("NFKD", sign))
    if base.isascii() and base.isalnum() and all(mark in _ACCENTS for mark in marks):
        return "".join(f"\\{_ACCENTS[mark]}{{" for mark in marks) + base + "}" * len(marks)
    return f"(U+{ord(sign):04X})"  # pdflatex has no glyph for it.


def prose(text: str) -> str:
    """Text with everything that LaTeX would act on escaped."""
    return "".join("".join(map(_character, run)) if isinstance(run, str) else f"${run.latex}$" for run in runs(text))


def _cell(cell: Cell, digits: int) -> str:
    if isinstance(cell, Math):
        return rf"$\displaystyle {cell.latex}$"
    text = cell if isinstance(cell, str) else number(cell, digits)
    if isinstance(cell, str) or text == "–":
        return prose(text)
    return "$" + re.sub(r"e(-?\d+)", r"\\times 10^{\1}", text).replace(",", "{,}") + "$"


def _table(table: Table) -> Iterator[str]:
    def column(i: int, numeric: bool) -> str:
        long = any(isinstance(cell := row[i], str) and len(cell) > 45 for row in table.rows)
        return r">{\raggedright\arraybackslash}p{55mm}" if long else "r" if numeric else "l"

    columns = "".join(column(i, numeric) for i, numeric in enumerate(table.numeric_columns))
    gap = (
        "[9pt]" if any(isinstance(cell, Math) and r"\frac" in cell.latex for row in table.rows for cell in row) else ""
    )
    for first in range(0, len(table.rows), _ROWS_PER_PAGE):
        caption = prose(table.caption) + (" (Continued.)" if first else "")
        yield rf"\begin{{table}}[H]\centering\small\caption{{{caption}}}\smallskip"
        yield rf"\fit{{\begin{{tabular}}{{{columns}}}\toprule"
        yield " & ".join(map(prose, table.header)) + r" \\ \midrule"
        for row in table.rows[first : first + _ROWS_PER_PAGE]:
            yield " & ".join(_cell(cell, table.digits) for cell in row) + rf" \\{gap}"
        yield r"\bottomrule\end{tabular}}\end{table}"


def _block(block: Block, figures: str | None) -> Iterator[str]:
    if isinstance(block, Paragraph):
        lead = "Caution." if block.warning else block.question
        yield "\n" + rf"\textbf{{{prose(lead)}}} " * bool(lead) + prose(block.text)
    elif isinstance(block, Equations):
        yield "\\begin{gather*}\n" + " \\\\\n".join(rf"\fit{{$\displaystyle {line.latex}$}}" for line in block.lines)
        yield r"\end{gather*}"
    elif isinstance(block, Table):
        yield from _table(block)
    elif figures is not None:
        yield rf"\begin{{figure}}[H]\centering\fit{{\includegraphics[scale=0.9]{{{figures}/{block.key}.pdf}}}}"
        yield rf"\caption{{{prose(block.caption)}}}\end{{figure}}"


def _section(section: Section, figures: str | None) -> Iterator[str]:
    yield f"\n\\subsection{{{prose(section.title)}}}"
    for block in section.blocks:
        yield from _block(block, figures)


def render(title: str, sections: Sequence[Section], figures: str | None) -> str:
    """``figures`` is the folder of the figure files beside the document, or None to leave figures out."""
    lines = [r"\allowdisplaybreaks", rf"\section{{{prose(title)}}}"]
    opening, rest = opening_and_rest(sections)
    lines += [line for section in opening for line in _section(section, figures)]
    for topic, findings in findings_by_topic(sections).items():
        lines.append("\n" + rf"\paragraph{{{topic}.}} " * bool(topic) + " ".join(map(prose, findings)))
    lines += [line for section in rest for line in _section(section, figures)]
    return _PREAMBLE + "\n".join(lines) + "\n\\end{document}\n"
