import datetime
import os
import zipfile

import pytest
from downloads import save, workbook, zipped
from hypothesis import given, settings
from hypothesis import strategies as st

import epithresh as et
from epithresh.sources import limits

SERIES = [("2020-01-05", 12), ("2020-02-14", 1340.5), ("2020-03-02", 0)]


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv", **options):
        return [(row.time, row.value) for row in et.data(save(tmp_path, name, content), **options).rows]

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "date,cases\n2020-01-05,12\n2020-02-14,1340.5\n2020-03-02,0\n",
        "Fälle, täglich\r\n\r\nDATUM;Fälle\r\n05.01.2020;12\r\n;\r\n"
        "14.02.2020;1.340,5\r\n02.03.2020;0\r\nQuelle: Amt\r\n",
        'sep=,\nDate, Cases\n3/2/2020,0\n1/5/2020,12\n2/14/2020,"1,340.5"\n2/20/2020,NA\nTotal,1352.5\n',
        "Updated\t2020-04-01\nday\tn\n5 janv. 2020\t12\n14 févr. 2020\t1\xa0340,5\n2 mars 2020\t0",
        "date|n\r20200105|12\r20200214|1'340.5\r20200302|0\r",
        'date,n,\n"Sunday, January 5th, 2020",1.2e1,\n14-Feb-20,1340.5,\n2020/3/2 00:00,0,\n',
        "year,month,day,n\n2020,1,5,12\n2020,2,14,1340.5\nyear,month,day,n\n2020,3,2,0\n",
    ],
)
def test_one_table_saved_in_many_ways(read, text, encoding):
    assert read(text.encode(encoding)) == SERIES


def test_workbooks(read):
    rows = [["Cases"], [], ["date", "n"], *([datetime.date.fromisoformat(day), n] for day, n in SERIES)]
    assert read(workbook({"notes": [["About"]], "data": rows}), "t.xlsx") == SERIES
    with pytest.raises(et.InputError, match='sheet = "a"'):
        read(workbook({"a": rows, "b": rows[:4]}), "t.xlsx")
    assert read(workbook({"a": rows, "b": rows[:4]}), "t.xlsx", sheet="B") == SERIES[:1]
    shown_as_percent = workbook({"s": [["year", "p"], [2020, 0.017]]}, {"B2": "0.0%"})
    assert read(shown_as_percent, "t.xlsx", unit="percent") == read(shown_as_percent, "t.xlsx") == [(2020, 0.017)]


def test_a_code_page_is_chosen_by_the_columns_asked_for(read):
    assert read("год;случаи\n2020;5\n".encode("cp1251"), time_column="Год", value_column="случаи") == [(2020, 5)]


@pytest.mark.parametrize(
    ("heading", "cells", "times"),
    [
        ("month", "2020-03|Apr 2020|2020M05|06/2020", "2020-03-01|2020-04-01|2020-05-01|2020-06-01"),
        ("month", "Jan-20|Feb-20", "2020-01-01|2020-02-01"),
        ("month", "202001|202002", "2020-01-01|2020-02-01"),
        ("month", "01.2020|10.2020", "2020-01-01|2020-10-01"),
        ("week", "2020-W01|2020W53", "2019-12-30|2020-12-28"),
        ("week", "2020-02|2020-03", "2020-01-06|2020-01-13"),
        ("quarter", "2020 Q2|Q3 2020", "2020-04-01|2020-07-01"),
        ("date", "22/01/78|01/02/78", "1978-01-22|1978-02-01"),
        ("date", "2020-03-01T06:30:00Z|2020-03-01 1:00 PM", "2020-03-01T06:30:00|2020-03-01T13:00:00"),
    ],
)
def test_spellings_of_time(read, heading, cells, times):
    text = f"{heading},n\n" + "".join(f"{cell},1\n" for cell in cells.split("|"))
    assert [time for time, _ in read(text)] == times.split("|")


@pytest.mark.parametrize(
    ("text", "message", "settled", "expected"),
    [
        ('t,n\n1,"1,234"\n', r't.csv:2: "1,234" is ambiguous.*decimal', {"decimal": "."}, [(1, 1234)]),
        ("t;n\n1;1,234\n", "ambiguous.*decimal", {"decimal": ","}, [(1, 1.234)]),
        ("t;n\n1;987\n2;1.234\n", "t.csv:3.*ambiguous", {"decimal": ","}, [(1, 987), (2, 1234)]),
        ("date,n\n03/04/2020,1\n", "3 April 2020.*date_order", {"date_order": "mdy"}, [("2020-03-04", 1)]),
        ("date,n\nMar-20,1\n", "ambiguous.*date_order", {"date_order": "dmy"}, [("2020-03-01", 1)]),
        ("t,n\n1,-\n2,3\n", 'missing = "-"', {"missing": "-"}, [(2, 3)]),
        ("t,n\n1,5%\n2,3\n", "no percent sign.*unit", {"unit": "percent"}, [(1, 0.05), (2, 0.03)]),
        (
            "country,year,n\nPeru,2020,1\nPER,2020,2\n",
            "two rows for Peru.*duplicates",
            {"duplicates": "last"},
            [(2020, 2)],
        ),
    ],
)
def test_an_ambiguity_names_the_setting_that_settles_it(read, text, message, settled, expected):
    with pytest.raises(et.InputError, match="(?s)" + message):
        read(text)
    assert read(text, **settled) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,n\n1,0,435\n", "t.csv:2: this row has 3 cells"),
        ("t,n\n1,2\n2\n", "t.csv:3: this row has fewer cells"),
        ("t,n\n1,2\n2;3\n", "t.csv:3"),
        ('t,n,note\n1,2,"open\n2,3,x\n3,4,y\n', "t.csv:2.*quotation mark"),
        ("t;n\n1;1,5\n2;2.5\n", "both decimal points and decimal commas"),
        ("t,n\n1,2\n2,1e999\n", "t.csv:3"),
        ("t,n\n1,2\n,3\n", "no time"),
        ("date,n\n13/01/2020,1\n01/13/2020,1\n", "one order"),
        ("date,n\n2020-01-01,1\n2020-02-30,1\n", "t.csv:3"),
        ("date,n\n43838,1\n", "day number"),
        ("season,n\n2010-11,1\n2011-12,1\n", "span of two years"),
        ("", "empty"),
        ("Entity,Year,x\nPeru,2020,\n", "no column of numbers"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"PK\x03\x04 cut short", "damaged"),
        (zipped({"a.pdf": "x"}), "holds no CSV"),
        (zipped({"xl/workbook.xml": "<"}), "cannot be opened"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults(read, content, message):
    with pytest.raises(et.InputError, match=message):
        read(content)


def test_a_missing_value_code(read, tmp_path):
    assert read("t;n\n1;-10,0\n2;3\n3;-10\n", missing=-10) == [(2, 3)]
    assert "missing" in et.data(save(tmp_path, "u.csv", "t,n\n1,-10\n2,3\n")).warnings[0]


def test_rows_under_a_merged_country_cell_are_not_lost(read):
    with pytest.raises(et.InputError, match=r"t.csv:3: this row has a value but no country"):
        read("country,year,n\nPeru,2019,1\n,2020,2\n", country="Peru")


def test_a_column_for_each_year(read):
    assert read("Country,2019,2020\nNA,1,2\nPE,3,4\n", country="Namibia") == [(2019, 1), (2020, 2)]


def test_limits(read, tmp_path, monkeypatch):
    far = workbook({"s": [["t", "n"], [1, 2]]})
    with zipfile.ZipFile(save(tmp_path, "far.xlsx", far)) as book:
        members = {name: book.read(name).replace(b'r="B2"', b'r="XFD1048576"') for name in book.namelist()}
    with pytest.raises(et.InputError, match="number of cells is above the limit"):
        read(zipped(members), "t.xlsx")
    monkeypatch.setattr(limits, "BYTES", 1_000_000)
    monkeypatch.setattr(limits, "ROWS", 1000)
    for content, what in (
        ("0" * 1_000_001, "size of the file"),
        (zipped({"a.csv": "0" * 1_000_001}), "unpacked size"),
        ("t,n\n" + "1,2\n" * 1001, "rows"),
    ):
        with pytest.raises(et.InputError, match=f"{what} is above the limit"):
            read(content)


def test_a_changed_file_is_read_again(read):
    assert read("t,n\n1,2\n") == [(1, 2)]
    assert read("t,n\n1,3\n") == [(1, 3)]


def test_an_unchanged_file_is_read_once(tmp_path):
    path = save(tmp_path, "t.csv", "t,n\n1,2\n")
    os.utime(path, (0, 0))
    assert et.data(path).table is et.data(path).table
    os.utime(save(tmp_path, "t.csv", "t,n\n1,3\n"), (1, 1))
    assert et.data(path).rows[0].value == 3


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (".", " "), (",", ""), (",", "."), (",", " ")]),
    st.sampled_from(";\t"),
)
def test_numbers_are_read_right_or_refused(tmp_path_factory, wholes, digits, marks, delimiter):
    values = [whole / 10**digits for whole in wholes]
    cells = [f"{value:,.{digits}f}".translate({ord("."): marks[0], ord(","): marks[1]}) for value in values]
    text = f"t{delimiter}n\n" + "".join(f"{i}{delimiter}{cell}\n" for i, cell in enumerate(cells))
    path = save(tmp_path_factory.mktemp("numbers"), "t.csv", text)
    try:
        found = et.data(path)
    except et.InputError as error:
        assert "ambiguous" in error.problem
        found = et.data(path, decimal=marks[0])
    assert [row.value for row in found.rows] == values
