"""Files in the publishers' layouts. Every value is invented."""

import io
import zipfile

import openpyxl

GBD_HEADER = (
    "measure_id,measure_name,location_id,location_name,sex_id,sex_name,age_id,age_name,cause_id,cause_name,"
    "metric_id,metric_name,year,val,upper,lower\n"
)
BURDEN = "1026,Total burden related to hepatitis B"
GBD = GBD_HEADER + "".join(
    f"{measure},180,Kenya,{sex},{age},{BURDEN},{metric},2020,{numbers}\n"
    for measure, sex, age, metric, numbers in [
        ("5,Prevalence", "3,Both", "22,All ages", "3,Rate", "3000,3500,2500"),
        ("5,Prevalence", "3,Both", "27,Age-standardized", "3,Rate", "3300,3600,2900"),
        ("5,Prevalence", "1,Male", "22,All ages", "3,Rate", "4000,4500,3500"),
        ("5,Prevalence", "3,Both", "22,All ages", "2,Percent", "0.031,0.036,0.026"),
        ("1,Deaths", "3,Both", "22,All ages", "1,Number", "4000,5000,3000"),
        ("1,Deaths", "3,Both", "22,All ages", "2,Percent", "0.01,0.02,0.005"),
        ("1,Deaths", "3,Both", "27,Age-standardized", "3,Rate", "9,10,8"),
        ("6,Incidence", "3,Both", "22,All ages", "3,Rate", "730.5,800,600"),
    ]
)
PORTAL = (
    "IND_ID,IND_CODE,IND_UUID,IND_PER_CODE,DIM_TIME,DIM_TIME_TYPE,DIM_GEO_CODE_M49,DIM_GEO_CODE_TYPE,"
    "DIM_PUBLISH_STATE_CODE,IND_NAME,GEO_NAME_SHORT,DIM_POP_TYPE,DIM_AGE,RATE_PER_100_N,RATE_PER_100_NL,RATE_PER_100_NU\n"
) + "".join(
    f"X,SDGHEPHBSAGPRV,X,X,{year},YEAR,{code},{kind},PUBLISHED,HBsAg in children (under 5),{name},{rest}\n"
    for year, code, kind, name, rest in [
        (2020, 404, "COUNTRY", "Kenya", "GENERALPOPULATION,TOTAL,2.75,2.25,3.35"),
        (2015, 404, "COUNTRY", "Kenya", "GENERALPOPULATION,TOTAL,3.1,2.5,3.9"),
        (2015, 404, "COUNTRY", "Kenya", "CHILDREN,Y_LT5,0.9,0.6,1.2"),
        (2015, 516, "COUNTRY", "Namibia", "GENERALPOPULATION,TOTAL,0.2,0.2,0.2"),
        (2020, 516, "COUNTRY", "Namibia", "GENERALPOPULATION,TOTAL,0.01,0,0.04"),
        (2015, 4, "COUNTRY", "Afghanistan", "CHILDREN,Y_LT5,1,0.5,2"),
        (2015, 953, "WHOREGION", "Africa", "GENERALPOPULATION,TOTAL,5,4,6"),
    ]
)
GHO_API = (
    "COUNTRY,YEAR,IndicatorCode,NumericValue\nKEN,2020,SDGHEPHBSAGPRV,2.7\nKEN,2020,SDGHEPHBSAGPRV,0.4\n"
    "NAM,2020,SDGHEPHBSAGPRV,0.3\nKEN,2020,WHS4_117,80.0\nAFR,2020,WHS4_117,70.0\nKEN,2022,SOME_RATE,4.5\n"
)


def world_bank(code, name, kenya, years=(2015, 2020, 2021)):
    """The wide layout, with its four lines above the header and a comma at the end of each line."""
    rows = [
        ["Country Name", "Country Code", "Indicator Name", "Indicator Code", *years],
        ["Kenya", "KEN", name, code, *kenya],
        ["Sub-Saharan Africa", "SSF", name, code, *kenya],
        ["Kosovo", "XKX", name, code, *kenya],
    ]
    top = '\ufeff"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-01-01",\n\n'
    return top + "".join("".join(f'"{cell}",' for cell in row) + "\n" for row in rows)


LIFE = world_bank("SP.DYN.LE00.IN", "Life expectancy at birth, total (years)", (60.125, 62.5, ""))
BIRTHS = world_bank("SP.DYN.CBRT.IN", "Birth rate, crude (per 1,000 people)", (32.5, 29.22, 28))
PEOPLE = world_bank("SP.POP.TOTL", "Population, total", (40_000_000, 50_000_000, ""))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets, formats=None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, code in (formats or {}).items():
            sheet[cell].number_format = code
    book.save(buffer)
    return buffer.getvalue()


def wuenic():
    start = ["unicef_region", "iso3", "country", "vaccine"]
    return workbook(
        {
            "HEPB3": [[*start, 2020, 2010, 2002, 2001], ["ESAR", "KEN", "Kenya", "HEPB3", 90, 85, 50, None]],
            "HEPBB": [
                [*start, "2020", "2010"],
                ["ESAR", "KEN", "Kenya", "HEPBB"],
                ["ESAR", "NAM", "Namibia", "HEPBB", 70],
            ],
            "regional_global": [["region", "vaccine", "year", "coverage"], ["Global", "HEPB3", 2020, 80]],
        }
    )


def save(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
