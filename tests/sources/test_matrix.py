import openpyxl
import pytest

from epithresh import InputError
from epithresh.sources.matrix import read_matrix

VALUES = [[1.5, 2.0], [0.25, 4.0]]


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("1.5,2\n0.25,4\n", None, None),
        ("1.5 2\n0.25  4\n", None, None),
        ("Contacts, per day\n\n1,5;2\n\n0,25;4\nSource: a survey\n", None, None),
        ("young,old\n1.5,2\n0.25,4\n", None, ("young", "old")),
        ("young\t1.5\t2\nold\t0.25\t4\n", ("young", "old"), None),
        (",0-4,5+\n0-4,1.5,2\n5+,0.25,4\n", ("0-4", "5+"), ("0-4", "5+")),
        ("young,old\nyoung,1.5,2\nold,0.25,4\n", ("young", "old"), ("young", "old")),
        ("age,0,5\n0,1.5,2\n5,0.25,4\n", ("0", "5"), ("0", "5")),
        (",0,5\n0,1.5,2\n5,0.25,4\n", ("0", "5"), ("0", "5")),
        ('"","V1","V2"\n"1",1.5,2\n"2",0.25,4\n', ("1", "2"), ("V1", "V2")),
        (",a,b\na,1.5,2\nb,0.25,4\nTotal,1.75,6\n", ("a", "b"), ("a", "b")),
        ("0,1\n1.5,2\n0.25,4\n", None, ("0", "1")),
    ],
)
@pytest.mark.parametrize("shape", [None, (2, 2)])
def test_labels_are_told_from_numbers(tmp_path, text, rows, columns, shape):
    (tmp_path / "m.csv").write_text(text, "utf-16")
    found = read_matrix(tmp_path / "m.csv", shape=shape)
    assert (found.values.tolist(), found.row_labels, found.column_labels) == (VALUES, rows, columns)


def test_a_sheet_with_a_margin(tmp_path):
    book = openpyxl.Workbook()
    for row in ([], [None, None, "a", "b"], [None, "a", *VALUES[0]], [None, "b", *VALUES[1]]):
        book.active.append(row)
    book.create_sheet("empty")
    book.save(tmp_path / "m.xlsx")
    found = read_matrix(tmp_path / "m.xlsx")
    assert (found.values.tolist(), found.row_labels, found.places[1].line) == (VALUES, ("a", "b"), 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,,6\n7,8,9\n", r"m.csv:2: this row does not have 3"),
        ("1,2,3\n4,5,6\n7,8,x\n", r'm.csv:3: "x"'),
        ("1,234;2\n3;4\n", "ambiguous"),
        ("just words\n", "no matrix"),
        ("", "no matrix"),
    ],
)
def test_faults_name_their_line(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "m.csv")
