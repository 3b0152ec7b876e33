import json

import pytest
from downloads import BURDEN, GBD, GBD_HEADER, GHO_API, LIFE, PEOPLE, PORTAL, save, workbook, wuenic, zipped
from support import SHARED, run

import epithresh as et
from epithresh.sources.places import iso3_of
from epithresh.sources.strata import age_of
from epithresh.sources.units import unit_in


@pytest.fixture
def read(tmp_path):
    return lambda content, name="data.csv", **options: et.data(save(tmp_path, name, content), **options)


def numbers(result):
    return [(row.time, row.age, row.value, row.lower, row.upper) for row in result.rows]


def test_the_who_portal_takes_age_from_its_column(read):
    found = read(PORTAL, country="ke")
    assert found.layout == "WHO data portal"
    assert numbers(found) == [
        (2015, "<5", 0.009, 0.006, 0.012),
        (2015, "all", 0.031, 0.025, 0.039),
        (2020, "all", 0.0275, 0.0225, 0.0335),
    ]
    everything = read(PORTAL)
    assert (everything.countries, everything.regions) == (("AFG", "KEN", "NAM"), ("Africa",))
    assert [row.iso3 for row in read(PORTAL, country="africa").rows] == [None]


def test_the_who_portal_with_several_measures(read):
    text = "IND_CODE,DIM_TIME,DIM_GEO_CODE_M49,IND_NAME,DIM_SEX,COUNT_N,RATE_PER_100000_N,RATE_PER_100000_NL\n"
    rows = read(text + "D,2020,404,Deaths,FEMALE,700,2.5,2\n").rows
    assert [(r.sex, r.unit, r.value, r.lower) for r in rows] == [
        ("female", "count per year", 700, None),
        ("female", "per person per year", 2.5e-5, 2e-5),
    ]


def test_unlabelled_rows_are_never_passed_off_as_usable(read):
    found = read(GHO_API, country="Kenya")
    assert [(r.indicator, r.unit, r.value) for r in found.rows] == [
        ("WHS4_117", "fraction", 0.8),
        ("SOME_RATE", "unknown", 4.5),
    ]
    assert found.ambiguous == ("SDGHEPHBSAGPRV",)
    assert "SDGHEPHBSAGPRV" not in {row.indicator for row in read(GHO_API).rows}
    assert [row.age for row in read(GHO_API, country="Namibia").rows] == ["unknown"]
    for choice in ({"country": "Kenya"}, {"country": "Kenya", "age": "all"}, {}):
        with pytest.raises(et.InputError, match=r"(?s)two rows for Kenya in 2020.*age column"):
            read(GHO_API, indicator="sdghephbsagprv", **choice)
    assert read(GHO_API, indicator="SOME_RATE", unit="per 100,000").rows[0].value == 4.5e-5


GHO_EXPORT = (
    "IndicatorCode,Indicator,Location type,SpatialDimValueCode,Location,Period,Dim1 type,Dim1,Dim2 type,Dim2,"
    "FactValueNumericPrefix,FactValueNumeric,FactValueNumericLow,FactValueNumericHigh,Value\n"
    "P,Prevalence (%),Country,KEN,Kenya,2020,Age Group,< 5 years,Data nature,Modelled,,1.5,1,2,1.5 [1.0-2.0]\n"
)


@pytest.mark.parametrize(
    ("layout", "text"),
    [
        ("WHO GHO export", GHO_EXPORT),
        (
            "WHO GHO API",
            "Id,IndicatorCode,SpatialDimType,SpatialDim,TimeDim,Dim1Type,Dim1,Value,NumericValue,Low,High\n"
            "1,SDGHEPHBSAGPRV,COUNTRY,KEN,2020,AGEGROUP,AGEGROUP_YEARSUNDER5,1.5 [1-2],1.5,1,2\n",
        ),
        (
            "WHO GHO coded",
            '"GHO","PUBLISHSTATE","YEAR","REGION","COUNTRY","Display Value","Numeric","Low","High","Comments"\n'
            '"SDGHEPHBSAGPRV","PUBLISHED","2020","AFR","KEN","1.5 [1-2]","1.50000","1.00000","2.00000",""\n'
            '"SDGHEPHBSAGPRV","PUBLISHED","2020","AFR","","3 [2-4]","3.00000","2.00000","4.00000",""\n',
        ),
        (
            "WHO GHO coded",
            "GHO (CODE),GHO (DISPLAY),YEAR (DISPLAY),COUNTRY (CODE),COUNTRY (DISPLAY),DIMENSION (TYPE),"
            "DIMENSION (NAME),Numeric,Low,High\n#indicator+code,#indicator+name,#date+year\n"
            "P,Prevalence (%),2020,KEN,Kenya,AGEGROUP,0-4 years,1.5,1,2\n",
        ),
        (
            "IHME GBD",
            "measure,location,sex,age,cause,metric,year,val,upper,lower\n"
            "Prevalence,Kenya,Both,<5 years,X,Rate,2020,1500,2000,1000\n",
        ),
        (
            "IHME GBD",
            f"population_group_id,population_group_name,{GBD_HEADER}1,全人口,5,患病率,180,某国,3,合计,1,5岁以下,1026,乙肝,3,率,2020,1500,2000,1000\n",
        ),
        (
            "IHME GBD",
            "measure_id,location_id,sex_id,age_id,metric_id,year,val,upper,lower\n5,180,3,1,2,2020,0.015,0.02,0.01\n",
        ),
        ("plain table", "Country;Year;Age group;Prevalence (%);Lower;Upper\nKenia;2020;under 5;1,5;1;2\n"),
    ],
)
def test_one_value_in_many_layouts(read, layout, text):
    found = read(text, country="KEN")
    assert (found.layout, numbers(found)) == (layout, [(2020, "<5", 0.015, 0.01, 0.02)])
    assert (found.rows[0].sex, found.rows[0].group) == ("both", None)


def test_a_limit_is_not_a_value(read):
    with pytest.raises(et.InputError, match=r'data.csv:2: "<1.5"'):
        read(GHO_EXPORT.replace("Modelled,,", "Modelled,<,"))


def test_gbd_units(read):
    units = {
        r.indicator.split(",")[0] + r.indicator.split(",")[-1]: (r.unit, r.value)
        for r in read(GBD, age="all", sex="both").rows
    }
    assert units == {
        "Prevalence Rate": ("fraction", 0.03),
        "Prevalence Percent": ("fraction", 0.031),
        "Deaths Number": ("count per year", 4000),
        "Deaths Percent": ("share of all causes", 0.01),
        "Incidence Rate": ("per person per year", 0.007305),
    }
    with pytest.raises(et.InputError, match="contradicts the file"):
        read(GBD, indicator="prevalence percent", unit="percent")


def test_gbd_in_parts_and_the_two_georgias(read):
    def part(place, value):
        return f"{GBD_HEADER}5,Prevalence,{place},3,Both,22,All ages,{BURDEN},1,Number,2020,{value},9,0\n"

    parts = {"a-1.csv": part("533,Georgia", 1), "a-2.csv": part("35,Georgia", 2), "a-3.csv": part("1,Global", 3)}
    archive = zipped(parts | {"citation.txt": "Cite, please"})
    assert [row.value for row in read(archive, "gbd.zip", country="Georgia").rows] == [2]
    assert (read(archive, "gbd.zip").regions, read(archive, "gbd.zip").unrecognised) == (
        ("Global",),
        ("Georgia (location 533)",),
    )
    names = "measure,location,metric,year,val\nDeaths,Georgia,Number,2020,1\nDeaths,Georgia,Number,2020,2\n"
    with pytest.raises(et.InputError, match="two rows for Georgia"):
        read(names, country="GEO")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("API_x.csv", LIFE),
        (
            "API_x.zip",
            zipped({"API_x.csv": LIFE, "Metadata_Country_API_x.csv": '"Country Code","Region",\n"KEN","A",\n'}),
        ),
        (
            "long_sp.dyn.le00.in.csv",
            "Country Name,Country Code,Year,Value\nKenya,KEN,2020,62.5\nKenya,KEN,2015,60.125\n",
        ),
        (
            "bank.csv",
            "Series Name,Series Code,Country Name,Country Code,2015 [YR2015],2020 [YR2020],2021 [YR2021]\n"
            '"Life expectancy at birth, total (years)",SP.DYN.LE00.IN,Kenya,KEN,60.125,62.5,..\n,,,,,,\n'
            "Data from database: World Development Indicators,,,,,,\nLast Updated: 01/01/2025,,,,,,\n",
        ),
        (
            "bank.csv",
            'Country Name,Country Code,Time,Time Code,"Life expectancy at birth, total (years) [SP.DYN.LE00.IN]"\n'
            "Kenya,KEN,2015,YR2015,60.125\nKenya,KEN,2020,YR2020,62.5\n",
        ),
        (
            "owid.csv",
            "Entity,Code,Year,Life expectancy - Sex: all - Age: 0\nKenya,KEN,2015,60.125\nKenya,KEN,2020,62.5\n",
        ),
        (
            "owid.zip",
            zipped(
                {
                    "le.csv": "entity,code,year,le_0,owid_region\n"
                    "Kenya,KEN,2015,60.125,Africa\nKenya,KEN,2020,62.5,Africa\n",
                    "le.metadata.json": json.dumps({"columns": {"Long": {"shortName": "le_0", "unit": "years"}}}),
                    "readme.md": "# About",
                }
            ),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_life_expectancy_in_many_layouts(read, name, content):
    rows = read(content, name, country=404).rows
    assert [(r.time, r.age, r.unit, r.value) for r in rows] == [
        (2015, "all", "years", 60.125),
        (2020, "all", "years", 62.5),
    ]


def test_a_long_world_bank_file_has_only_its_name_to_go_by(read):
    text = "Country Name,Country Code,Year,Value\nKenya,KEN,2020,29.5\nWorld,WLD,2020,17\n"
    assert read(text, "worldbank_long_sp.dyn.cbrt.in.csv", country="Kenya").rows[0].value == 0.0295
    found = read(text, "births per 1000.csv")
    assert (found.rows[0].unit, found.rows[0].value, found.regions) == ("unknown", 29.5, ("World",))


def test_owid_names(read):
    heading = "Deaths - X - Sex: Both - Age: Age-standardized (Rate)"
    found = read(
        f"Entity,Code,Year,{heading}\nKosovo,OWID_KOS,2020,5\nMicronesia,,2020,6\nMicronesia (country),FSM,2020,7\n"
    )
    assert [(r.iso3, r.age, r.value) for r in found.rows] == [
        ("XKX", "age-standardized", 5e-5),
        (None, "age-standardized", 6e-5),
        ("FSM", "age-standardized", 7e-5),
    ]


def test_vaccine_coverage(read):
    found = read(wuenic(), "w.xlsx", country="Kenya")
    assert (found.layout, [(r.time, r.value) for r in found.rows]) == (
        "WUENIC",
        [(2002, 0.5), (2010, 0.85), (2020, 0.9)],
    )
    assert read(wuenic(), "w.xlsx", indicator="birth dose").rows[0].iso3 == "NAM"
    header = ["GROUP", "CODE", "NAME", "YEAR", "ANTIGEN", "COVERAGE_CATEGORY", "COVERAGE"]
    rows = [
        ["COUNTRIES", "KEN", "Kenya", 2020, "HEPB3", kind, value] for kind, value in (("ADMIN", 99), ("WUENIC", 90))
    ]
    assert read(workbook({"Sheet1": [header, *rows]}), "p.xlsx", indicator="hepb3 wuenic").rows[0].value == 0.9


def test_counts_become_values_per_person(read, tmp_path):
    people = save(tmp_path, "people.csv", PEOPLE)
    (row,) = read(GBD, indicator="deaths number", population=people).rows
    assert (row.unit, row.value, row.lower) == ("per person per year", 8e-5, 6e-5)
    with pytest.raises(et.InputError, match="no population of that age"):
        read("country,year,age,number\nKenya,2020,under 5,10\n", population=people)


@pytest.mark.parametrize(
    ("iso3", "names"),
    [
        ("NAM", "NA|na|Namibia|516"),
        ("AND", "AND|Andorra|020"),
        ("COG", "Congo|Congo, Rep.|Republic of the Congo|Congo (Brazzaville)"),
        ("COD", "DR Congo|Congo, Dem. Rep.|Democratic Republic of Congo|Zaire|République démocratique du Congo"),
        ("KOR", "South Korea|Korea, Rep.|Republic of Korea"),
        ("PRK", "north korea|Korea, Dem. People's Rep.|Democratic People’s Republic of Korea"),
        ("NER", "Niger|the Niger"),
        ("NGA", "NIGERIA|ng"),
        ("TUR", "Türkiye|TURKIYE|Turkey|TÜRKİYE"),
        ("CIV", "Côte d’Ivoire|cote d'ivoire|Ivory Coast"),
        ("TWN", "Taiwan|Taiwan (Province of China)"),
        ("XKX", "Kosovo|OWID_KOS|XK"),
        ("IRN", "Iran|Iran, Islamic Rep.|Iran (Islamic Republic of)"),
        ("EGY", "Egypt, Arab Rep."),
        ("NLD", "Netherlands (Kingdom of the)"),
        ("KNA", "St. Kitts & Nevis"),
        ("GNB", "Guinea-Bissau"),
        ("ZAF", "South Africa|Afrique du Sud"),
        ("DOM", "Dominican Republic"),
        ("SWZ", "Swaziland"),
        (
            None,
            "Korea|Africa|Southern Africa|Central Africa|AFR|EUR|World|Indai|Virgin Islands|Sudan (former)|Arab World|",
        ),
    ],
)
def test_country_names(iso3, names):
    assert {name: iso3_of(name) for name in names.split("|")} == dict.fromkeys(names.split("|"), iso3)


@pytest.mark.parametrize(
    ("age", "spellings"),
    [
        ("all", "|TOTAL|All Ages|AGEGROUP_YEARSALL"),
        ("<5", "Y_LT5|< 5 years|under 5|Under-5|0-4|YEARS00-04|Y0T4"),
        ("15-49", "15 to 49|15-49 years|Y15T49|15-49 años"),
        ("70+", "70+ years|Y_GE70|70 plus|AGEGROUP_YEARS70PLUS"),
        ("1-5 months", "1-5 months"),
    ],
)
def test_ages(age, spellings):
    assert {age_of(text) for text in spellings.split("|")} == {age}


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Suicide mortality rate (per 100 000 population)", "per 100000 per year"),
        ("Mortality rate, infant (per 1,000 live births)", "per 1000"),
        ("Prevalence per 100,000", "per 100000"),
        ("Population growth (annual %)", "percent per year"),
        ("Population, male (% of total population)", "percent"),
        ("X_PREVALENCE_PER100", "percent"),
        ("X_DEATHS_NUM", "count per year"),
        ("Population (thousands)", "thousands"),
        ("cases_per_100k", "per 100000"),
        ("Deaths per million people", "per 1000000 per year"),
        ("Number of carriers ('000)", "unknown"),
        ("GNI per capita (current US$)", "unknown"),
        ("Population density", "unknown"),
        ("X_DEATHS_RATE", "unknown"),
    ],
)
def test_units_in_names(name, unit):
    assert unit_in(name).reported == unit


def test_the_command(tmp_path):
    path = save(tmp_path, "t.csv", "country,year,=cmd()\n@place,2020,-1.5\nKenya,2020,2.5\n")
    done = run("data", path, "--json", "-o", tmp_path / "rows.csv")
    assert json.loads(done.stdout) == et.data(path).to_dict()
    assert (tmp_path / "rows.csv").read_text().splitlines()[1] == "'@place,,2020,'=cmd(),all,both,,unknown,-1.5,,"
    refused = run("data", path, "--country", "Kenia republic x", "--json")
    assert (refused.returncode, refused.stdout) == (2, "")


REAL = SHARED / "data"


@pytest.mark.skipif(not REAL.is_dir(), reason="no reference files")
def test_real_downloads():
    def india(name, **options):
        return et.data(next(REAL.glob(name)), country="India", **options)

    assert numbers(india("who_datadot*", age="all")) == [
        (2015, "all", 0.017, 0.013, 0.02),
        (2020, "all", 0.018, 0.0163, 0.0198),
    ]
    assert india("API_*", year=2021).rows[0].value == 67.24
    assert india("*le00.in.csv", year=2023).rows[0].value == 72.003
    assert india("*cbrt*", year=2023).rows[0].value == 0.016146
    assert "SDGHEPHBSAGPRV" in india("who_gho_api*").ambiguous
    for path in sorted(set(REAL.iterdir()) - {REAL / "README.md"}):
        found = et.data(path)
        assert (found.layout == "plain table") == path.name.startswith("influenza")
        assert set(found.unrecognised) <= {
            "England and Wales",
            "Scotland",
            "Northern Ireland",
            "No income group available",
        }
        # A name alone must lead to the country that the publisher's code gives.
        assert [p for p in found.table.locations if iso3_of(p.name) != p.iso3] == []
