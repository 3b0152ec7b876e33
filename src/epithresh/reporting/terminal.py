"""Sections as text for a terminal."""

import textwrap
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from epithresh.reporting.blocks import (
    Cell,
    Equations,
    Math,
    Paragraph,
    Section,
    Table,
    findings_by_topic,
    number,
    plain_text,
)


def cell_text(cell: Cell, digits: int) -> str:
    if isinstance(cell, str):
        return plain_text(cell)
    return cell.text if isinstance(cell, Math) else number(cell, digits)


def print_findings(console: Console, title: str, sections: Sequence[Section]) -> None:
    console.print(Text(plain_text(title), style="bold"))
    for topic, findings in findings_by_topic(sections).items():
        console.print(Text(f"\n{topic}" if topic else "", style="bold"))
        for finding in findings:
            print_wrapped(console, plain_text(finding), "- ")


def print_wrapped(console: Console, text: str, bullet: str = "", style: str = "") -> None:
    lines = textwrap.fill(text, console.width, initial_indent=bullet, subsequent_indent=" " * len(bullet))
    console.print(Text(lines, style), soft_wrap=True)


def print_sections(console: Console, title: str, sections: Sequence[Section]) -> None:
    print_findings(console, title, sections)
    for section in sections:
        blocks = [block for block in section.blocks if not block.detail]
        if blocks:
            console.print(Text(f"\n{plain_text(section.title)}", style="bold"))
        for block in blocks:
            if isinstance(block, Paragraph):
                print_wrapped(console, plain_text(block.text))
            elif isinstance(block, Equations):
                for line in block.lines:
                    console.print(Padding(Text(line.text), (0, 0, 0, 4), expand=False))
            elif isinstance(block, Table):
                print_wrapped(console, plain_text(block.caption), style="dim")
                console.print(_table(block))


def _table(block: Table) -> RichTable:
    table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading, numeric in zip(block.header, block.numeric_columns, strict=True):
        table.add_column(Text(plain_text(heading)), justify="right" if numeric else "left", overflow="fold")
    for row in block.rows:
        table.add_row(*(Text(cell_text(cell, block.digits)) for cell in row))
    return table
