"""Tables and times that could be taken in the wrong sense without a word."""

import pytest
from downloads import save

import epithresh as et

DAYS, YEARS = 'time_unit = "day"\nstart = 2019-01-01\n', 'time_unit = "year"\nstart = 2000-01-01\n'
MODEL = 'infected = ["I"]\n[compartments]\nS = 1\nI = 0.1\nR = 0\n[equations]\nS = "-b*S*I"\nI = "b*S*I - I"\nR = "I"\n'
X = 'value_column = "x"\n'
END = X + 'time_marks = "end"\n'


@pytest.fixture
def load(tmp_path):
    def load(table, keys="", top=DAYS, observable="I", b="1"):
        save(tmp_path, "t.csv", table)
        entry = f'[[fit.data]]\nobservable = "{observable}"\nfile = "t.csv"\n{keys}'
        return et.load(save(tmp_path, "study.toml", f"{top}{MODEL}[parameters]\nb = {b}\n{entry}"))

    return load


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("year,x\n2021,1\n", END + 'period = "year"', "name whole periods"),
        ("quarter,x\n2021 Q1,1\n", END + 'period = "quarter"', "name whole periods"),
        ("year,week,x\n2021,4,1\n", END + 'period = "week"', "name whole periods"),
        ("month,x\n2020-01,1\n", X + 'unit = "per 1000 per year"\nperiod = "month"', "not a total over a month"),
        ("year,incidence per 1000\n2020,1\n", "", "not known whether .* is per year"),
        ("t,x\n2020.01,1\n2020.02,2\n2020.1,2\n", X, "may be a month"),
        ("Age-standardised prevalence\nyear,x\n2020,1\n", X, "standard population"),
        ("year,kind,x\n2020,Age-adjusted,1\n", X, "standard population"),
        ("year,x,x\n2020,1,2\n", "", "two columns have the same name"),
        ("a," * 3000 + "\n", "", "number of columns"),
    ],
    ids=lambda text: text[:30],
)
def test_refused(load, table, keys, message):
    with pytest.raises(et.InputError, match=message):
        load(table, keys)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("week,x\n1,1\n2,1\n", X, "taken as days"),
        ("t,x\n1,1\n1,2\n", X, "taken as replicates"),
        ("t,sex,x\n1,both,1\n2,,2\n", X, "no sex, as on line 3"),
        ("t,x per year\n1,1\n", 'value_column = "x per year"', "not converted to days"),
        ("t,cumulative\n1,1\n", 'value_column = "cumulative"\nperiod = "day"', "name says that it is cumulative"),
    ],
)
def test_warned(load, table, keys, message):
    (warning,) = load(table, keys).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("table", "keys", "points"),
    [
        ("year,cases per 1000 per year\n2020,365.25\n", "", [(365, 0.001)]),
        ("month,x\n2019.01,1\n2019.02,2\n", X, [(0, 1), (31, 2)]),
        ("t,kind,x\n1,Crude,1\n1,Age-standardized,2\n", X, [(1, 1)]),
        ("Not age-standardised\nday,x\n1,1\n1,2\n", X + 'duplicates = "keep"', [(1, 1), (1, 2)]),
        ("date,x\n2019-01-07,1\n", END + 'period = "week"', [(6, 1)]),
    ],
)
def test_read_without_a_warning(load, table, keys, points):
    study = load(table, keys)
    assert ([(point.time, point.value) for point in study.fit.observations], study.warnings) == (points, ())


def test_surveys_are_not_called_running_totals(load):
    (warning,) = load("t,x\n1,0.1\n2,0.3\n3,0.28\n", X, observable="R").warnings
    assert "unless each comes from a separate survey" in warning


@pytest.mark.parametrize(
    "change", [{"top": YEARS + "as_of = 2010\n"}, {"b": '"step(2010, 1, 2)"'}, {"b": "{times = [2010], values = [1]}"}]
)
def test_a_calendar_year_is_not_counted_from_a_date(load, change):
    with pytest.raises(et.InputError, match="2010 looks like a calendar year"):
        load("t,x\n1,1\n", X, **({"top": YEARS} | change))


@pytest.mark.parametrize(
    ("name", "age", "sex"),
    [
        ("Prevalence among children under 5 years (%)", "<5", "both"),
        ("Deaths per 100 people in females aged 15-49 years", "15-49", "female"),
        ("Population ages 65 and above", "65+", "both"),
        ("Immunization (% of children ages 12-23 months)", "all", "both"),
        ("Share living under 10 dollars", "all", "both"),
    ],
)
def test_an_age_in_an_indicators_name(tmp_path, name, age, sex):
    for text in (
        f"Entity,Code,Year,{name}\nKenya,KEN,2020,1\n",
        f"Country Name,Country Code,Indicator Name,Indicator Code,2020\nKenya,KEN,{name},X,1\n",
    ):
        (row,) = et.data(save(tmp_path, "t.csv", text)).rows
        assert (row.age, row.sex) == (age, sex)


def test_the_listing_warns_of_replicates_and_joins_spellings(tmp_path):
    assert "replicates" in et.data(save(tmp_path, "a.csv", "year,x\n2020,1\n2020,2\n")).warnings[0]
    rows = et.data(save(tmp_path, "b.csv", "country,year,x\nKenya,2020,1\nkenya,2010,2\n")).rows
    assert [row.time for row in rows] == [2010, 2020]
