import csv
import zipfile

import numpy as np
import openpyxl
import pytest

from solver_core.formats.spreadsheet import Sheet, csv_text, write_csv, write_xlsx

NAMES = ["=1+1", "+A1", "-A1", "@SUM(1)", "<b>", "[% 1 %]", "#N/A", "007", "Åsa"]


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("=1+1", "'=1+1"),
        (" =1+1", "' =1+1"),
        ("-1+1", "'-1+1"),
        ("@A1", "'@A1"),
        ("a;=1+1", "a;'=1+1"),
        ("\t=1", "\t'=1"),
        ("-7", "-7"),
        ("T1-2", "T1-2"),
        ("", ""),
    ],
)
def test_csv_text_is_never_a_formula(text, written):
    assert csv_text(text) == written


def test_csv_keeps_numbers_and_guards_text(tmp_path):
    write_csv(tmp_path / "t.csv", ["=id", "mw"], [["=1+1", np.float64(-1.5)], ["Åsa", np.nan], [None, np.int64(2)]])
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["'=id", "mw"], ["'=1+1", "-1.5"], ["Åsa", ""], ["", "2"]]


def test_ascii_csv_has_no_byte_order_mark(tmp_path):
    write_csv(tmp_path / "t.csv", ["id"], iter([["a"]]))
    assert (tmp_path / "t.csv").read_bytes() == b"id\r\na\r\n"


def test_xlsx_keeps_names_as_typed(tmp_path):
    rows = [[name, np.float64(1.5)] for name in NAMES] + [["bell\x07", np.inf]]
    write_xlsx(tmp_path / "t.xlsx", [Sheet("a/b", ["=id", "mw"], rows), Sheet("A:B", ["x"], [])])
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book.sheetnames == ["a b", "A B 2"]
    assert [(cell.value, cell.data_type) for cell in book["a b"]["A"]] == [
        (name, "s") for name in ["=id", *NAMES, "bell\ufffd"]
    ]
    assert [cell.value for cell in book["a b"]["B"]][-2:] == [1.5, None]
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/worksheets/sheet1.xml")
