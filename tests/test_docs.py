"""Every example in the documentation, run in the order in which a reader meets it.

A TOML block that begins with a comment such as "# flu.toml" is added to that file. Other TOML blocks are excerpts.
"""

import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from downloads import PORTAL, save, workbook, world_bank, zipped

import epithresh as et
from epithresh.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = sorted(path.relative_to(ROOT).as_posix() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
EXPECTED = {
    "README.md": ["R0 is 2"],
    "docs/tutorial.md": ["R0 is 3.6", "verdict: above", "herd_immunity", "bifurcation is backward"],
    "docs/time-series.md": ["R0 = 0.7399 as of 2020-04-15", "predicts the 3 later points"],
    "docs/your-country.md": ["0.0275", "Where the numbers came from", "F513188_ALL_LATEST.csv, lines 2-3"],
    "docs/hbv-planning.md": [
        "R0 as of 2024",
        "before vaccination",
        "Will the targets be met on time?",
        "Hepatitis B deaths down 65%",
    ],
    "docs/atlas.md": ["Kenya"],
}


def blocks(page):
    return re.findall(r"```(toml|sh|python)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def write_downloads(folder):
    """What the pages ask a reader to download, with invented values."""
    folder.mkdir()
    young = "X,SDGHEPHBSAGPRV,X,X,2020,YEAR,404,COUNTRY,PUBLISHED,HBsAg in children (under 5),Kenya,CHILDREN,Y_LT5"
    save(folder, "F513188_ALL_LATEST.csv", f"{PORTAL}{young},0.5,0.3,0.7\n")
    years = [1990, 2000, 2010, 2020, 2022, 2023, 2024]
    for code, name, values in [
        ("SP.DYN.LE00.IN", "Life expectancy at birth, total (years)", [55, 56, 60, 62, 63, 64, 64]),
        ("SP.DYN.CBRT.IN", "Birth rate, crude (per 1,000 people)", [44, 40, 36, 30, 29, 28, 28]),
        ("SP.POP.TOTL", "Population, total", [millions * 10**6 for millions in (24, 31, 40, 50, 52, 53, 54)]),
    ]:
        save(
            folder,
            f"API_{code}_DS2_en_csv_v2_1.zip",
            zipped({f"API_{code}.csv": world_bank(code, name, values, years)}),
        )
    doses = {year: min(90, 10 * (year - 2000)) for year in range(2001, 2025)}
    rows = [["unicef_region", "iso3", "country", "vaccine", *doses], ["ESAR", "KEN", "Kenya", "HEPB3", *doses.values()]]
    save(folder, "wuenic.xlsx", workbook({"HEPB3": rows}))
    lines = [f"KEN,{year},WHS4_117,{dose}\n" for year, dose in doses.items()]
    save(folder, "gho.csv", "".join(["COUNTRY,YEAR,IndicatorCode,NumericValue\n", *lines]))


def run_command(words, monkeypatch):
    monkeypatch.setattr(sys, "argv", words)
    with pytest.raises(SystemExit) as ended:
        main()
    assert not ended.value.code, words


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_the_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_downloads(tmp_path / "downloads")
    for language, text in blocks(page):
        if language == "toml":
            assert tomllib.loads(text)
            if named := re.match(r"# ([\w-]+\.toml)", text):
                with Path(named[1]).open("a", encoding="utf-8") as study:
                    study.write(text + "\n")
        elif language == "python":
            runpy.run_path(str(save(tmp_path, "script.py", text)))
        else:
            for words in (shlex.split(line, comments=True) for line in text.splitlines()):
                if words[:1] == ["epithresh"]:
                    run_command(words, monkeypatch)
    printed = " ".join(capsys.readouterr().out.split())
    printed += "".join(path.read_text("utf-8") for path in tmp_path.glob("*/*.html"))
    assert [text for text in EXPECTED.get(page, []) if text not in printed] == []


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_the_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text("utf-8")):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_reference_names_every_public_function():
    reference = (ROOT / "docs/commands.md").read_text("utf-8")
    assert [name for name in et.__all__ if name.islower() and not re.search(rf"`{name}\b", reference)] == []
