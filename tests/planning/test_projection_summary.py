"""The page for a reader who does no mathematics."""

import math
from pathlib import Path

from planning_support import QUICK, decay, measured_decay

import epithresh as et
from epithresh.reporting.blocks import Figure, Paragraph, Table, plain_text
from epithresh.reporting.figures.style import render
from epithresh.reporting.outline import sections_of
from epithresh.reporting.sections.summary import summary_section

TABLES = {
    "limits": ["Nobody ages."],
    "labels": {"I": "People infected", "g": "recovery"},
    "scenarios": {"faster": {"g": {"factor": 2}}, "slower": {"g": {"factor": 0.9}}},
    "targets": {"low": {"observable": "I", "at_most": 0.1, "relative_to": 0, "by": 10}},
    "levers": {"g": {"max": 1}},
}


def parts(section):
    (table,), (figure,) = ([block for block in section.blocks if isinstance(block, kind)] for kind in (Table, Figure))
    return " ".join(block.text for block in section.blocks if isinstance(block, Paragraph)), table, figure


def test_the_summary_answers_in_the_words_of_the_study():
    study = decay(**TABLES)
    text, table, figure = parts(summary_section(et.project(study, **QUICK), et.plan(study, **QUICK)))
    assert "If nothing changes, the target is missed. The best scenario is “faster”. With it, the target is met" in text
    assert f"recovery at {0.1 + math.log(10) / 10 + 5e-7:.6f} or more" in text
    assert "recovery rises by 100%" in text
    assert "Nobody ages." in text
    assert text == plain_text(text)
    assert table.rows[0] == ["People infected down 90% from time 0 by time 10", "missed", "met (4.7)", "missed"]
    assert render(figure, ["png"], dpi=30)["png"]


def test_the_summary_of_a_poor_fit_opens_with_that_and_names_what_is_missed():
    study = measured_decay(5000, **TABLES)
    projection = et.project(study, samples=500)
    text, _, _ = parts(summary_section(projection, fit=et.fit(study, starts=4)))
    assert text.startswith("Do not rely on what follows, because the model does not fit the data")
    assert "people infected at time 5 (951 against 5,000 reported)" in text
    figures = [block for block in sections_of(projection)[0].blocks if isinstance(block, Figure)]
    assert render(figures[0], ["png"], dpi=30)["png"]


def test_the_example_in_the_manual(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "planning.md").read_text("utf-8")
    (tmp_path / "ahead.toml").write_text(page.split("```toml")[1].split("```")[0])
    averted = {
        name: outcome.counts["deaths"].averted.value
        for name, outcome in et.project(tmp_path / "ahead.toml", evaluate=True, **QUICK).scenarios.items()
    }
    assert averted["all_together"] > max(averted["vaccination"], averted["treatment"]) > averted["status_quo"] == 0
