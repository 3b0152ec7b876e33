"""The atlas's page, as a reader uses it."""

import shutil
from dataclasses import replace

import pytest
from invented import STUDY, cases, write

import epithresh as et
from epithresh.reporting.atlas import world
from epithresh.reporting.atlas.page import page_of
from epithresh.reporting.atlas.sheet import sheet_of
from epithresh.reporting.tables import to_csv

MARKUP = "<img src=x onerror=alert(1)></template><b id=bad>"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    places = {"India": cases(1.6), "Peru": cases(0.6), "Curaçao": cases(1.3), "Fiji": [1e-12, 1e-9] * 3}
    study = STUDY.replace("Invented", MARKUP) + f'[labels]\nI = "{MARKUP}"\n[scenarios."={MARKUP}"]\nb = 0.2\n'
    found = et.atlas(write(tmp_path_factory.mktemp("page"), places | {MARKUP: cases(2)}, study), workers=1)
    renamed = [replace(c, name=f"={MARKUP}") if c.iso3 == "PER" else c for c in found.countries]
    return replace(found, countries=tuple(renamed))


@pytest.mark.parametrize("width", [1200, 360])
def test_a_reader_sorts_filters_and_opens_a_country(result, tmp_path, width):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs Chromium")
    (tmp_path / "atlas.html").write_text(page_of(result), "utf-8")
    problems, address = [], (tmp_path / "atlas.html").as_uri()
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(viewport={"width": width, "height": 800})
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda r: r.url == address or r.url.startswith("data:") or problems.append(r.url))
        page.goto(address)

        def shown():
            return page.locator("#countries tbody tr:visible small").all_inner_texts()

        assert page.evaluate("document.documentElement.scrollWidth") <= width
        by_r0 = page.get_by_role("button", name="R0", exact=False).first
        by_r0.click()
        assert shown() == ["PER", "CUW", "IND", "FJI"]
        by_r0.press("Enter")
        assert shown() == ["IND", "CUW", "PER", "FJI"]
        page.select_option("#kind", "above")
        assert shown() == ["IND", "CUW"]
        page.fill("#search", "curacao")
        assert shown() == ["CUW"]
        page.select_option("#kind", "")
        page.fill("#search", "onerror")
        page.locator("#countries tbody tr:visible button").press("Enter")
        assert page.locator("dialog h2").inner_text() == f"={MARKUP} (PER)"
        assert page.locator("dialog circle").count() == 6
        assert page.evaluate("country.scrollWidth <= country.clientWidth")
        assert page.locator("img, #bad").count() == 0
        page.keyboard.press("Escape")
        assert page.evaluate("document.activeElement.textContent") == f"={MARKUP}"
        page.locator("#map [data-iso3=IND]").click()
        assert "R0 above 1" in page.locator("dialog").inner_text()
    assert problems == []


def test_a_spreadsheet_runs_nothing(result):
    text = to_csv(sheet_of(result))
    assert f"PER,'={MARKUP},fitted" in text
    assert ",=" not in text


def test_the_page_does_without_outlines(result, monkeypatch, tmp_path):
    assert {"FRA", "NOR", "RUS", "SSD"} <= {iso3 for iso3, _ in world.outlines()}
    monkeypatch.setattr(world, "files", lambda _: tmp_path)
    page = page_of(result)
    assert 'id="map"' not in page
    assert 'id="intervals"' in page


def test_accents_do_not_change_the_order_of_countries(result):
    names = ["Zambia", "Cuba", "Côte d'Ivoire", "Åland"]
    renamed = replace(result, countries=tuple(replace(c, name=n) for c, n in zip(result.countries, names, strict=True)))
    page = page_of(renamed)
    assert sorted(names, key=lambda name: page.index(f"<button>{name[:3]}")) == ["Åland", names[2], "Cuba", "Zambia"]
