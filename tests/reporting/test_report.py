import csv
import json
import re
import shutil
import subprocess

import pytest
from pytest import approx
from support import closed_sir, ode, open_sir, run

import epithresh as et

pytestmark = pytest.mark.xdist_group("report")
HOSTILE = "<script>alert(1)</script> $x_{ \\input{a} 100% & é 肝"


@pytest.fixture(scope="module")
def india_report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("india") / "report"
    done = run("report", "hbv-india", "-o", folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def awkward():
    equations = {"S₁": "ν - β*S₁*感 - ν*S₁", "感": "β*S₁*感 - (ν + _x_)*感", "R0": "_x_*感 - ν*R0"}
    texts = {"name": HOSTILE, "description": HOSTILE, "labels": {"β": "=1+$\\frac{"}, "units": {"β": "$"}}
    texts |= {"scenarios": {HOSTILE: {"β": 0.1}}, "published": {"@SUM(A1)": 2, "R0": 2.5}, "report": {"samples": 50}}
    return ode("感", {"S₁": 0.9, "感": 0.1, "R0": 0}, {"β": 0.5, "ν": 0.1, "_x_": 0.1}, equations, **texts)


def test_the_paper_is_recomputed_and_its_errors_show(india_report):
    results = json.loads((india_report / "results.json").read_text())
    status = {figure["label"]: figure["status"] for figure in results["published"]}
    assert "not recomputed" not in status.values()
    for label in ("R0 at beta = 0.95", "Endemic I at beta = 5", "Critical beta", "J of the calibration"):
        assert status[label] == "agrees"
    for label in ("Critical beta, rounded", "J of the calibration, first printed", "Least R0 along nu1"):
        assert status[label] == "differs"
    assert (len(results["fit"]["estimates"]), results["profile"]["verdict"]) == (6, "undetermined")
    assert results["profile"]["intervals"]["R0"]["upper"]["value"] == approx(1.483737, rel=1e-3)
    assert (results["format_version"], results["settings"]["seed"], results["not_computed"]) == (1, 0, {})


def test_every_figure_and_table_of_the_page_is_also_a_file(india_report):
    page = (india_report / "report.html").read_text("utf-8")
    figures, tables = (re.findall(f' id="{kind}-([^"]+)"', page) for kind in ("figure", "table"))
    assert len(figures) == len(set(figures)) >= 15
    assert len(tables) == len(set(tables)) >= 20
    for key in figures:
        assert (india_report / "figures" / f"{key}.pdf").read_bytes().startswith(b"%PDF")
        assert (india_report / "figures" / f"{key}.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.stem for path in (india_report / "tables").iterdir()) == sorted(tables)


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_opens_offline_without_errors(india_report, width):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs Chromium")
    problems, address = [], (india_report / "report.html").as_uri()
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(viewport={"width": width, "height": 800})
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda r: r.url == address or r.url.startswith("data:") or problems.append(r.url))
        page.goto(address)
        assert "undetermined" in page.locator(".findings li").first.inner_text()
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("mfrac").count() > 20
        assert "\\" not in page.locator("main").inner_text()
    assert problems == []


def test_users_text_stays_text(awkward, tmp_path):
    result = et.report(awkward, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "Calibration" not in page
    cells = [
        cell
        for path in (tmp_path / "tables").iterdir()
        for row in csv.reader(path.read_text("utf-8").splitlines())
        for cell in row
    ]
    assert {"'=1+$\\frac{", "'@SUM(A1)"} <= set(cells)
    assert [figure.status for figure in result.published] == ["not recomputed", "agrees"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_manuscript_compiles(awkward, tmp_path):
    text = et.export(awkward, tmp_path / "my paper.tex", to="latex")
    assert text.isascii()
    assert r"\input{" not in text
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "my paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-1500:]
    assert "bifurcation.pdf" in done.stdout.replace("\n", "")


def test_a_model_without_r0_gets_the_sections_that_apply():
    result = et.report(open_sir("(b*S*I + 0.001*S)"), samples=30)
    assert "no disease-free state" in repr(result)
    assert [each.output for each in result.sensitivity] == ["I"]
    assert [branch.kind for branch in result.bifurcation.branches] == ["endemic"]


def test_results_display_at_a_prompt_and_in_a_notebook(india):
    results = {
        "R0 is 2": et.analyze(closed_sir()),
        "Solved 3 of 3": et.simulate(closed_sir(), until=50, parameters={"b": [0.3, 0.4, 0.5]}),
        "passes 1": et.bifurcate(closed_sir(), vary={"b": (0.1, 1)}),
        "PRCC": et.sensitivity(closed_sir(), samples=50),
        "own values": et.fit(india, evaluate=True),
    }
    for words, result in results.items():
        assert words in repr(result)
        assert '<img src="data:image/png' in result._repr_html_()
