"""What the atlas says of each country, and what it saves."""

import csv
import json
import math
import shutil
from dataclasses import replace

import pytest
from invented import STUDY, cases, exact_interval, many, write
from support import DATA, SHARED

import epithresh as et
from epithresh.engine import taylor
from epithresh.planning.atlas import work
from epithresh.planning.atlas.store import FOLDER, Store

THREE = {"India": cases(1.6), "Peru": cases(0.6, 1), "Chad": cases(1.0, 2)}


def atlas(study, output=None, **options):
    return et.atlas(study, output, workers=1, **options)


def by_code(result):
    return {country.iso3: country for country in result.countries}


def test_every_place_is_accounted_for(tmp_path):
    places = THREE | {
        "Fiji": [1e-12, 1e-9] * 3,
        "Mali": [""] * 6,
        "Togo": [0, *cases(1.2)[1:]],
        "South Asia": cases(2),
        "Atlantis": cases(2),
    }
    study = STUDY.replace(
        "g = 0.5", 'g = { file = "g.csv", country_column = "c", time_column = "t", value_column = "g" }'
    )
    rows = [f"{name},0,0.5" for name in ("India", "Peru", "Chad", "Fiji", "Mali", "Togo")]
    (tmp_path / "g.csv").write_text("\n".join(["c,t,g", *rows]))
    result = atlas(write(tmp_path, places, study), tmp_path / "out")
    found = by_code(result)
    assert {code: (country.status, country.verdict) for code, country in found.items()} == {
        "IND": ("fitted", "above"),
        "PER": ("fitted", "below"),
        "TCD": ("fitted", "undetermined"),
        "FJI": ("poor fit", None),
        "MLI": ("missing data", None),
        "TGO": ("failed", None),
    }
    assert "scatter" in found["FJI"].reason
    assert found["FJI"].r0 is None
    assert "Mali" in found["MLI"].reason
    assert found["TGO"].reason.startswith("cases.csv:32: a value of 0")
    assert ". Use " in found["TGO"].reason
    assert (result.regions, result.unrecognised) == (("South Asia",), ("Atlantis",))
    assert "Atlantis" in repr(result)

    saved = json.loads((tmp_path / "out" / "atlas.json").read_text())
    assert saved == result.to_dict()
    assert str(tmp_path) not in json.dumps(saved)
    table = {row["iso3"]: row for row in csv.DictReader((tmp_path / "out" / "atlas.csv").read_text().splitlines())}
    assert {code: row["status"] for code, row in table.items()} == {code: c.status for code, c in found.items()}
    assert float(table["IND"]["r0_upper"]) == found["IND"].r0.upper.value


def test_a_country_whose_rows_are_all_blank_is_listed(tmp_path):
    found = by_code(atlas(write(tmp_path, {"India": cases(1.6), "Mali": [""] * 6})))
    assert {code: country.status for code, country in found.items()} == {"IND": "fitted", "MLI": "missing data"}


def test_intervals_match_the_closed_form_and_the_model_compiles_once(tmp_path):
    places = many(6)
    atlas(write(tmp_path, THREE))
    compiled = taylor.solver_for.cache_info().misses
    for country in atlas(write(tmp_path, places)).countries:
        best, lower, upper = exact_interval(places[country.iso3])
        found = country.r0.value, country.r0.lower.value, country.r0.upper.value
        assert found == pytest.approx((best, lower, upper), abs=1e-3 * (upper - lower))
        assert country.r0.lower.status == country.r0.upper.status == "crossed"
    assert taylor.solver_for.cache_info().misses == compiled


def test_a_verdict_that_rests_on_a_bound_says_so(tmp_path):
    """The data give b - g alone, so R0 = b/g comes closest to 1 where g is largest."""
    study = write(tmp_path, THREE, STUDY.replace("[[fit.data]]", "g = { min = 0.3, max = 0.8 }\n[[fit.data]]"))
    result = atlas(study)
    india, growth = by_code(result)["IND"], [(r0 - 1) * 0.5 for r0 in exact_interval(THREE["India"])]
    assert (india.verdict, india.rests_on_bounds) == ("above", ("g",))
    ends = india.r0.lower.value, india.r0.upper.value
    assert ends == pytest.approx((1 + growth[1] / 0.8, 1 + growth[2] / 0.3), rel=1e-3)
    assert "rests on the study's bounds for g" in repr(result)


def test_scenarios_are_projected_over_the_fits(tmp_path):
    study = STUDY + "[projection]\nshow = ['I']\n[scenarios.stop]\nb = { to = 0.0 }\n"
    india = by_code(atlas(write(tmp_path, THREE, study), until=8))["IND"]
    best, lower, upper = (1e-12 * math.exp(0.5 * (r0 - 1) * 6 - 0.5 * 2) for r0 in exact_interval(THREE["India"]))
    level = india.projection.scenarios["stop"].levels["I"]
    assert (level.value, level.lower, level.upper) == pytest.approx((best, lower, upper), rel=1e-3, abs=0)


def test_a_best_fit_without_transmission_still_gets_its_interval(tmp_path):
    (peru,) = atlas(write(tmp_path, {"Peru": cases(-0.02)}, STUDY.replace("min = 0.01", "min = 0"))).countries
    assert (peru.r0.value, peru.r0.lower.status, peru.r0.upper.status) == (0, "bound", "crossed")
    # The limit is measured from the fit on the bound, not from the better one beyond it.
    best, _, upper = exact_interval(cases(-0.02))
    assert peru.r0.upper.value == pytest.approx(best + math.hypot(upper - best, best), rel=2e-3)


def test_what_a_fit_warns_of_is_kept(tmp_path):
    result = atlas(write(tmp_path, {"Peru": cases(0.6)}, STUDY.replace("b = 0.6", "b = 0.6\nunused = -1")))
    assert result.warnings == result.countries[0].notes == ("The parameter unused is negative (-1).",)


def test_a_country_depends_on_its_own_data_alone(tmp_path):
    together = by_code(atlas(write(tmp_path, THREE)))["PER"]
    (alone,) = atlas(write(tmp_path, {"Peru": THREE["Peru"]})).countries
    assert replace(alone, sources=()) == replace(together, sources=())


def test_a_change_recomputes_only_what_it_affects(tmp_path, monkeypatch):
    def again(places, study=STUDY, **options):
        result = atlas(write(tmp_path, places, study), tmp_path / "out", **options)
        results.append(result.to_dict())
        return result.computed

    results, everyone = [], ("IND", "PER", "TCD")
    assert again(THREE) == everyone
    assert again(dict(reversed(THREE.items())), "# A remark\n" + STUDY.replace("Invented", "Renamed")) == ()
    changed = THREE | {"Peru": cases(0.7), "Mali": cases(1.3)}
    assert again(changed) == ("MLI", "PER")
    assert again(THREE, seed=1) == everyone
    assert again(THREE, values={"g": 0.4}) == everyone
    assert again(THREE) == everyone
    with_scenario = STUDY + "[scenarios.less]\nb = 0.2\n"
    afresh = atlas(write(tmp_path, THREE, with_scenario)).to_dict()
    monkeypatch.setattr(work, "calibrate", None)
    assert again(THREE, with_scenario) == again(THREE) == everyone
    assert results[-2:] == [afresh, results[0]]


def test_a_damaged_or_foreign_file_is_not_trusted(tmp_path):
    study, store = write(tmp_path, many(6)), tmp_path / "out" / FOLDER
    first = atlas(study, store.parent)
    a, b, c, d, e, _ = sorted(store.glob("*.json"))
    shutil.copy(b, a)
    b.write_bytes(b.read_bytes()[:200])
    c.write_text(c.read_text().replace('"fitted"', '"failed"'))
    d.write_text("[1, 2]")
    e.write_bytes(b"\x80\x04\xff")
    second = atlas(study, store.parent)
    assert second.computed == tuple(path.stem for path in (a, b, c, d, e))
    assert second.to_dict() == first.to_dict()


def test_a_country_saved_by_the_first_release_still_opens():
    _, outcome = Store(DATA / "saved").read("PER")
    assert (outcome.country.verdict, len(outcome.country.series[0].points)) == ("below", 6)


def test_the_users_own_files_are_kept(tmp_path):
    study = write(tmp_path, THREE)
    (tmp_path / "atlas.csv").write_text("mine")
    with pytest.raises(et.InputError, match="did not write it"):
        atlas(study, tmp_path)
    assert (tmp_path / "atlas.csv").read_text() == "mine"
    assert not (tmp_path / FOLDER).exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- g*I", "- gg*I", r"study.toml:\d+: unknown name"),
        ("cases.csv", "other.csv", "there is no file"),
        ("b = { min = 0.01, max = 2 }", "", "nothing to estimate"),
        ('observable = "I"', 'observable = "I"\ncountry = "Peru"', "countries in it"),
    ],
)
def test_a_mistake_in_the_study_is_reported_once(tmp_path, old, new, message):
    with pytest.raises(et.InputError, match=message):
        atlas(write(tmp_path, THREE, STUDY.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="needs the shared downloads")
def test_hbv_atlas_on_downloads_under_their_own_names(tmp_path):
    names = {
        "who_datadot_F513188_ALL_LATEST.csv": "F513188_ALL_LATEST.csv",
        "who_gho_api_hepatitis_long.csv": "data.csv",
        "worldbank_long_sp.dyn.cbrt.in.csv": "API_SP.DYN.CBRT.IN_DS2.csv",
        "worldbank_long_sp.dyn.le00.in.csv": "API_SP.DYN.LE00.IN_DS2.csv",
        "worldbank_long_sp.pop.totl.csv": "API_SP.POP.TOTL_DS2.csv",
    }
    for old, new in names.items():
        header, *rows = (SHARED / "data" / old).read_text("utf-8").splitlines()
        kept = [row for row in rows if {"India", "IND", "Brazil", "BRA"} & set(row.split(","))]
        (tmp_path / new).write_text("\n".join([header, *kept]), "utf-8")
    found = by_code(atlas("hbv-atlas", data=tmp_path))
    assert [(len(country.series), country.verdict) for country in found.values()] == [(5, "below"), (2, "below")]
    full = et.profile(et.load("hbv-atlas", country="BRA", data=tmp_path), starts=32).intervals["R0"]
    ends = found["BRA"].r0.lower.value, found["BRA"].r0.upper.value
    assert ends == pytest.approx((full.lower.value, full.upper.value), rel=2e-3)
    assert found["BRA"].projection.scenarios["all_three"].averted["deaths"].lower > 0


def test_a_scenario_that_changes_nothing_averts_exactly_nothing(tmp_path):
    ahead = '[projection]\nstart = 5\nend = 7\nuntil = 9\ncount = { ill = "I" }\n'
    ahead += "[scenarios.same]\nb = { at_least = 0.001, start = 5.5, end = 6.3 }\n"
    ahead += "[scenarios.less]\nb = { factor = 0.999 }\n"
    (india,) = atlas(write(tmp_path, {"India": cases(1.6)}, STUDY + ahead)).countries
    same, less = (india.projection.scenarios[name].averted["ill"] for name in ("same", "less"))
    assert (same.lower, same.value, same.upper) == (0, 0, 0)
    assert less.lower > 0


@pytest.mark.parametrize("inside", ["out", "."])
def test_output_among_the_downloads_is_not_read_as_data(tmp_path, inside):
    study = write(tmp_path, {"India": cases(1.6)}, STUDY.replace("cases.csv", "*.csv"))
    first, second = (atlas(study, tmp_path / inside, data=tmp_path) for _ in range(2))
    assert (first.computed, second.reused) == (("IND",), ("IND",))
