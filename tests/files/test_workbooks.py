"""xlsx workbooks: sheets, typed cells, formulas, and archives that are not what they seem."""

import datetime
import io
import zipfile

import openpyxl
import pytest

from fisher_market.files import load_market
from market_core.errors import InputError

SHEET = "xl/worksheets/sheet1.xml"
TABLE = [["buyer", "x", "y"], ["a", 1.234, 2]]


def workbook(adjust=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    adjust(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def edited(content, part, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(out := io.BytesIO(), "w", 8) as target:
        assert old in source.read(part)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new) if name == part else source.read(name))
    return out.getvalue()


def test_cells_are_read_as_they_are_shown(load, values_of):
    def pad_the_id(book):
        book["one"]["B4"].number_format = "000"

    rows = [["Shares"], [], [None, "buyer", datetime.date(2031, 5, 1), 12], [None, 7, 1.234, "2,5"], [None, "NA", 3]]
    market = load(workbook(pad_the_id, one=rows), "no suffix")
    assert values_of(market) == {"007": {"2031-05-01": 1.234, "12": 2.5}, "NA": {"2031-05-01": 3}}


def test_several_sheets_need_a_choice(load, write):
    content = workbook(blank=[], notes=[["Made in May"]], values=TABLE, Budgets=[["a", 5]])
    with pytest.raises(InputError, match="several sheets, 'values', 'Budgets'; choose one with --sheet"):
        load(content)
    with pytest.raises(InputError, match="did you mean 'values'"):
        load(content, sheet="value")
    path = write(content, "m.xlsx")
    assert load_market(path, sheet="values", budgets=path).budgets.tolist() == [5]


def test_a_formula_gives_its_stored_result_and_is_refused_without_one(load):
    content = workbook(one=[["buyer", "x", "y"], ["a", "=2*3", 1]])
    stored = zipfile.ZipFile(io.BytesIO(content)).read(SHEET).split(b"</f>")[1].split(b"</c>")[0]
    assert load(edited(content, SHEET, b"</f>" + stored, b"</f><v>6</v>")).values.tolist() == [6, 1]
    for uncalculated in (content, edited(content, SHEET, b"</f>" + stored, b"</f><v>0</v>")):
        with pytest.raises(InputError, match="cell B2 has a formula that was never calculated"):
            load(uncalculated)


def test_a_wrong_stated_size_does_not_cut_the_table_short(load):
    assert load(edited(workbook(one=TABLE), SHEET, b'ref="A1:C2"', b'ref="A1:B2"')).goods == ("x", "y")


@pytest.mark.parametrize(
    ("cell", "complaint"),
    [(datetime.date(2031, 5, 1), "the date 2031-05-01"), ("#DIV/0!", "the text '#DIV/0!'"), (True, "the text 'TRUE'")],
)
def test_a_cell_that_is_no_number_is_refused(load, cell, complaint):
    with pytest.raises(InputError, match=f"row 3, buyer 'b', good 'y': the value is {complaint}"):
        load(workbook(one=[*TABLE, ["b", 1, cell]]))


def test_unsound_archives_are_refused(load):
    content = workbook(one=TABLE)
    entity = b'<!DOCTYPE w [<!ENTITY a "a">]><worksheet'
    for bad, complaint in (
        (edited(content, SHEET, b"<sheetData>", b"<sheetData>" + b" " * 30_000_000), "200 times its size"),
        (edited(content, SHEET, b"<worksheet", entity), "not a sound xlsx"),
        (edited(content, SHEET, b'<row r="2"', b'<row r="2" <'), "not a sound xlsx"),
        (content[:200], "not a sound xlsx"),
        (b"\xd0\xcf\x11\xe0 and so on", r"old \.xls"),
    ):
        with pytest.raises(InputError, match=complaint):
            load(bad, "m.xlsx")


def test_strict_open_xml_is_read(load):
    content = workbook(one=TABLE)
    usual, strict = (
        b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
        b"http://purl.oclc.org/ooxml/spreadsheetml/main",
    )
    for part in (SHEET, "xl/workbook.xml", "xl/styles.xml"):
        content = edited(content, part, usual, strict)
    usual = b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
        content = edited(content, part, usual, b"http://purl.oclc.org/ooxml/officeDocument/relationships")
    assert load(content).values.tolist() == [1.234, 2]


def test_escapes_are_undone_in_names(load):
    content = workbook(one=[["buyer", "x_x000D_", "y_x000D_\nz", "_x005F_x000D_"], ["a", 1, 2, 3]])
    assert load(content).goods == ("x", "y\nz", "_x000D_")


def test_a_text_filter_does_no_harm(load):
    text_filter = b'<autoFilter ref="A1:C2"><filterColumn colId="0"><customFilters><customFilter val="a b"/>'
    ending = b"</sheetData>" + text_filter + b"</customFilters></filterColumn></autoFilter>"
    assert load(edited(workbook(one=TABLE), SHEET, b"</sheetData>", ending)).buyers == ("a",)


def test_a_merged_cell_stands_for_the_rows_that_it_spans(load, values_of):
    def merge(book):
        for cells in ("A1:C1", "A3:A4", "A5:A1000"):
            book["one"].merge_cells(cells)

    rows = [["Bids"], ["buyer", "good", "value"], ["a", "x", 1], [None, "y", 2], ["b", "x", 3]]
    assert values_of(load(workbook(merge, one=rows))) == {"a": {"x": 1, "y": 2}, "b": {"x": 3}}


def test_far_cells_cost_nothing(load):
    """Were the cells between them filled in, there would be 17 billion."""

    def reach_far(book):
        book["one"]["XFD1048576"].number_format = "0.00"
        book["one"]["XFD2"] = "a note"
        book["one"]["A1048576"], book["one"]["B1048576"], book["one"]["C1048576"] = "z", "x", 9

    rows = [["buyer", "good", "value"], *([f"b{n}", "x", 1] for n in range(3000))]
    market = load(workbook(reach_far, one=rows))
    assert (len(market.buyers), market.buyers[-1], market.values[-1]) == (3001, "z", 9)
