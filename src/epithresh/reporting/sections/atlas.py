"""An atlas in the terminal or a notebook. The page has the rest."""

from epithresh.planning.atlas.survey import Atlas
from epithresh.reporting.atlas import words
from epithresh.reporting.blocks import Block, Cell, Paragraph, Section, Table, listed, warnings_of

_MOST_REASONS = 10


def atlas_sections(result: Atlas) -> list[Section]:
    rows: list[list[Cell]] = [
        [c.name, words.verdict_text(c), c.r0.value if c.r0 else None, words.interval_text(c)]
        for c in words.by_name(result)
    ]
    header = ["Country", "Result", "R0", words.interval_name(result).capitalize()]
    table = Table(
        "countries", f"{words.r0_name(result)}, at the best fit.", header, rows, detail=len(rows) > 30, digits=3
    )
    return [
        Section("Countries", [table, *warnings_of(result.warnings)], list(words.findings(result))),
        Section("Without a verdict", _without_verdict(result)),
        Section("What these results cannot tell", [Paragraph(f"- {limit}") for limit in result.limits]),
    ]


def _without_verdict(result: Atlas) -> list[Block]:
    blocks: list[Block] = []
    for status in ("poor fit", "missing data"):
        if names := [country.name for country in words.by_name(result) if country.status == status]:
            blocks.append(Paragraph(f"{words.KINDS[status]}: {listed(names)}."))
    failed = [country for country in result.countries if country.status == "failed"]
    return blocks + [
        Paragraph(f"{country.name} failed. {country.reason}", detail=i >= _MOST_REASONS)
        for i, country in enumerate(failed)
    ]
