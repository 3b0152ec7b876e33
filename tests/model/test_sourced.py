import datetime
import math

import pytest
from downloads import BIRTHS, GBD, GHO_API, LIFE, PEOPLE, PORTAL, save, wuenic, zipped
from support import SHARED

import epithresh as et
from epithresh.model.document import read_toml
from epithresh.model.sourced import MissingData, MissingSource, countries_in, resolve_sources
from epithresh.reporting.sections.data import example_lines, origins_section

TOP = 'time_unit = "year"\nstart = 2000\ncountry = "Kenya"\n'
MODEL = (
    'infected = ["I"]\n[compartments]\nS = 0.9\nI = 0.1\n[equations]\nS = "-b*S*I"\nI = "b*S*I"\n[parameters]\nb = 1\n'
)
ENTRY = '[[fit.data]]\nobservable = "I"\n'
COLUMNS = ENTRY + 'file = "t.csv"\ntime_column = "t"\nvalue_column = "n"\n'
Z = 2 * 1.959963984540054


@pytest.fixture
def folder(tmp_path):
    files = {"API_LE00_v2_46.csv": LIFE, "births.csv": BIRTHS, "people.csv": PEOPLE, "who.csv": PORTAL, "gbd.csv": GBD}
    for name, content in (files | {"gho.csv": GHO_API, "wuenic.xlsx": wuenic(), "notes.txt": "Words"}).items():
        save(tmp_path, name, content)
    return tmp_path


@pytest.fixture
def load(folder):
    def load(text, top=TOP, table=None, **options):
        if table:
            save(folder, "t.csv", table)
        return et.load(save(folder, "study.toml", top + MODEL + text), **options)

    return load


def points(study):
    return [(point.time, pytest.approx(point.value, rel=1e-12)) for point in study.fit.observations]


@pytest.mark.parametrize(
    ("unit", "table", "value"),
    [
        ("year", 'file = "api_le00*", year = 2020', 62.5),
        ("year", 'indicator = "SP.DYN.LE00.IN", year = "latest", reciprocal = true', 1 / 62.5),
        ("day", 'file = ["none.csv", "API*"], year = 2020, reciprocal = true', 1 / 62.5 / 365.25),
        ("month", 'file = "births.csv", year = 2020', 0.02922 / 12),
        ("day", 'file = "who.csv", age = "under 5", year = 2015', 0.009),
        ("day", 'file = "gbd.csv", indicator = "incidence", year = 2020', 2e-5),
        ("day", 'file = "gbd.csv", indicator = "prevalence rate", sex = "male", year = 2020', 0.04),
        ("year", 'indicator = "deaths number", year = 2020, population = {}', 8e-5),
        ("year", 'file = "who.csv", year = 2015, population = { file = "people.csv" }, as_count = true', 1_240_000),
        ("year", 'file = "who.csv", year = 2015, country = "NA"', 0.002),
        ("year", 'indicator = ["NONE", "HEPBB"], year = 2020, default = 0.25', 0.25),
        ("year", 'indicator = "SOME_RATE", year = 2022, unit = "per 1000"', 0.0045),
    ],
)
def test_a_parameter_from_a_file(load, unit, table, value):
    study = load(f"x = {{ {table} }}\n", TOP.replace('"year"', f'"{unit}"'))
    assert study.parameters["x"] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("table", "kind", "message"),
    [
        ('file = "API*", year = 2021', MissingData, "no value of SP.DYN.LE00.IN for Kenya in 2021"),
        ('file = "API*", year = 2020, country = "Peru"', MissingData, "no rows for Peru"),
        ('file = "who.csv", year = 2015, country = "AFG"', MissingData, "no value"),
        ('file = "birth.csv", year = 2020', MissingSource, 'Did you mean "births.csv"'),
        ('indicator = "SP.DYN.LE00", year = 2020', MissingSource, "no file in"),
        ('file = "API*", year = 2020, country = "Kenja"', et.InputError, 'Did you mean "Kenya"'),
        ('file = "API*", year = 2020, country = "Korea"', et.InputError, "South Korea or North Korea"),
        ('file = "API*", yaer = 2020', et.InputError, 'Did you mean "year"'),
        ('file = "gbd.csv", indicator = "prevalence", year = 2020', et.InputError, "several indicators"),
        ('indicator = "deaths rate", year = 2020', et.InputError, "age-standardised"),
        ('indicator = "deaths percent", year = 2020', et.InputError, "share of all causes"),
        ('indicator = "SOME_RATE", year = 2022', et.InputError, "unit of SOME_RATE is not known"),
        ('file = "gho.csv", indicator = "SDGHEPHBSAGPRV", country = "NAM"', et.InputError, "does not say which"),
        ('file = "who.csv", year = 2015, population = 1000', et.InputError, "as_count"),
        ('file = "who.csv", year = 2015, as_count = true', et.InputError, "needs a population"),
    ],
)
def test_refusals_name_the_line_and_tell_absence_from_error(load, table, kind, message):
    with pytest.raises(et.InputError, match=rf"(?s)study.toml:13: .*{message}") as caught:
        load(f"x = {{ {table} }}\n")
    assert type(caught.value) is kind


def test_an_initial_value_is_taken_at_the_start(folder):
    text = TOP.replace("2000", "2015") + MODEL.replace("I = 0.1", 'I = { file = "who.csv" }')
    assert et.load(save(folder, "s.toml", text)).initial_values()["I"] == 0.031


def test_coverage_is_0_before_a_vaccine_is_introduced(load):
    study = load('v = { indicator = "HEPB3" }\n')
    assert study.document.tables["parameters"]["v"]["before"] == 0
    assert et.simulate(load('v = { indicator = "HEPB3" }\n[observables]\nw = "v"\n'), times=[2001, 2005, 2030]).values[
        "w"
    ].ravel().tolist() == [0, 0.5, 0.9]
    dated = load(
        'v = { indicator = "HEPB3", year = "2010-2020", between = "linear" }\n', TOP.replace("2000", "2000-01-01")
    )
    assert dated.document.tables["parameters"]["v"]["times"] == [datetime.date(2010, 1, 1), datetime.date(2020, 1, 1)]
    assert "begin in 2010" in dated.warnings[0]


@pytest.mark.parametrize("unit", ["", 'unit = "percent"'])
def test_data_take_their_noise_from_the_bounds_and_are_converted_once(load, unit):
    study = load(f'{ENTRY}file = "who.csv"\n{unit}')
    assert points(study) == [(2015, 0.031), (2020, 0.0275)]
    assert [point.sd for point in study.fit.observations] == pytest.approx([0.014 / Z, 0.011 / Z])
    (row,) = origins_section(study).blocks[0].rows
    assert "who.csv, lines 2-3 (WHO data portal)" in row[1]
    assert row[2] == "3.1 (2.5 to 3.9); 2.75 (2.25 to 3.35) percent: divided by 100"


def test_an_own_sd_is_in_the_stated_unit_or_else_in_model_units(load):
    for keys in ("sd = 0.002", 'sd = 0.2\nunit = "percent"'):
        first = load(f'{ENTRY}file = "who.csv"\n{keys}').fit.observations[0]
        assert (first.value, first.sd) == pytest.approx((0.031, 0.002))


def test_rounded_bounds(load):
    study = load(f'{ENTRY}file = "who.csv"\nnoise = "log-normal"', country="Namibia")
    assert [point.sd for point in study.fit.observations] == pytest.approx(
        [math.log(0.25 / 0.15) / Z, math.log(16) / Z]
    )
    assert "widened by half of their last digit (2015)" in study.document.origins[0].conversion


def test_totals_for_a_year_are_not_turned_into_rates(load):
    top, entry = 'time_unit = "day"\nstart = 2019-01-01\ncountry = "KEN"\n', f'{ENTRY}indicator = "deaths number"\n'
    assert points(load(entry, top)) == [(365, 4000 / 365.25)]
    assert [point.value for point in load(entry + 'period = "year"', top).fit.observations] == [4000]
    with pytest.raises(et.InputError, match="by calendar year"):
        load(entry, top.replace("2019-01-01", "0"))


def test_a_plain_table_keeps_replicates_and_the_order_of_its_weights(load):
    study = load(COLUMNS + "weight = [1, 2, 3]\nmissing = -10", table="T;N\n2003;5%\n2001;1,5%\n2002;-10\n2001;2%\n")
    assert points(study) == [(2001, 0.015), (2001, 0.02), (2003, 0.05)]
    assert [point.weight for point in study.fit.observations] == [2, 3, 1]
    assert study.document.origins[0].missing == 1


def test_columns_that_only_look_meaningful_leave_replicates_alone(load):
    study = load(COLUMNS, table="t,n,series,unit,location\n2001,1,1,ICU,North\n2001,2,2,Ward 3,South\n")
    assert points(study) == [(2001, 1), (2001, 2)]
    assert "all taken as measurements of the same thing" in study.warnings[0]


def test_other_columns_of_a_plain_table(load):
    table = "t,n,s,district,iso3\n2001,1,0.5,North,KEN\n2001,2,0.25,South,KEN\n2001,3,1,South,PER\n"
    (point,) = load(COLUMNS + 'sd_column = "s"\ngroup = "south"', table=table).fit.observations
    assert (point.value, point.sd) == (2, 0.25)
    with pytest.raises(et.InputError, match=r"(?s)t.csv:3: .*two rows for Kenya in 2001.*group ="):
        load(COLUMNS)
    with pytest.raises(et.InputError, match="names none"):
        load(COLUMNS, top="start = 2000\n")


def test_later_errors_name_the_line_of_the_data_file(load):
    with pytest.raises(et.InputError, match=r"t.csv:2: a negative"):
        load(COLUMNS + 'noise = "poisson"', table="t,n\n2002,-10\n2001,3\n")


def test_an_optional_entry_is_left_out_with_a_warning(load):
    text = f'{ENTRY}file = "gbd.csv"\nindicator = "incidence"\noptional = true\n{ENTRY}file = "who.csv"\n'
    study = load(text, country="Namibia")
    assert (len(study.fit.observations), "no rows for Namibia" in study.warnings[0]) == (2, True)
    with pytest.raises(et.InputError, match=r"study.toml:21: a weight is negative"):
        load(text + "weight = -1", country="Namibia")


def test_several_files_must_agree(load, folder):
    entry = 'x = { indicator = "SP.DYN.LE00.IN", year = 2020 }\n'
    save(folder, "again.zip", zipped({"API.csv": LIFE}))
    assert load(entry).parameters["x"] == 62.5
    save(folder, "newer.csv", LIFE.replace("62.5", "63.5"))
    with pytest.raises(et.InputError, match="two files differ"):
        load(entry)
    (folder / "downloads" / "unpacked").mkdir(parents=True)
    save(folder / "downloads" / "unpacked", "life.csv", LIFE.replace("62.5", "64.5"))
    assert load(entry, data=folder / "downloads").parameters["x"] == 64.5


def test_the_countries_of_a_study(folder):
    text = f'{TOP}{MODEL}x = {{ file = "API*", year = 2020 }}\n{ENTRY}file = "who.csv"\n'
    text += f'{ENTRY}file = "no.csv"\noptional = true'
    document = read_toml(text, "study.toml")
    found = countries_in(document, folder)
    assert found.names == {"AFG": "Afghanistan", "KEN": "Kenya", "NAM": "Namibia", "XKX": "Kosovo"}
    assert found.fitted == {"AFG", "KEN", "NAM"}
    assert found.regions == ("Africa", "Sub-Saharan Africa")
    resolve_sources(document, folder)
    assert document == read_toml(text, "study.toml")


@pytest.mark.parametrize("name", ["API_LE00_v2_46.csv", "who.csv", "gbd.csv", "gho.csv", "wuenic.xlsx", "t.csv"])
def test_the_lines_that_a_listing_offers_can_be_pasted(load, folder, name):
    save(folder, "t.csv", "Year;Share (%)\n2001;1,234\n")
    found = et.data(folder / name, decimal="," if name == "t.csv" else None)
    study = load("\n".join(example_lines(found)).removeprefix("[parameters]"))
    value = study.fit.observations[0].value if study.fit else 1 / study.parameters["mu"]
    assert any(value == pytest.approx(row.value) for row in found.rows)


@pytest.mark.skipif(not SHARED.is_dir(), reason="no reference files")
def test_the_boarding_school_file_is_read_in_full():
    observed = points(et.load(SHARED / "studies" / "boarding-school.toml"))
    assert (len(observed), observed[0], observed[-1]) == (14, (1, 3), (14, 4))
