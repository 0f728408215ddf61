"""A sheet is read as it is shown."""

import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart
from openpyxl.comments import Comment
from openpyxl.styles import Font

from hlba_hpc.errors import InputError
from tests.inputs.reading.tables import HEADER, assert_is_experiment, experiment, load, texts


def book_of_trials(top=1, left=1):
    book = openpyxl.Workbook()
    for row, cells in enumerate([HEADER, *experiment()], top):
        for column, cell in enumerate(cells, left):
            book.active.cell(row, column, cell)
    return book


def test_an_error_cell_is_its_error(tmp_path):
    book = book_of_trials()
    book.active["B2"], book.active["E4"] = "#REF!", "#DIV/0!"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="row 4: 'rt' is '#DIV/0!', which is not a number"):
        load(tmp_path, "t.xlsx", missing="exclude")
    factor = load(tmp_path, "t.xlsx", exclude={"rt": ["#DIV/0!"]}).factors["condition"]
    assert texts(factor.levels, factor.codes)[0] == "#REF!"


def test_a_merged_value_is_in_each_of_its_rows_and_a_merged_title_is_no_header(tmp_path):
    book = book_of_trials(top=4, left=3)
    sheet = book.active
    sheet["C1"] = "subject"
    sheet.merge_cells("C1:G1")
    for letter in "CDEFG":
        sheet[f"{letter}3"] = sheet[f"{letter}4"].value
        sheet.merge_cells(f"{letter}3:{letter}4")
    for cells in ("C5:C28", "C29:C52", "C53:C90", "E6:F6", "A1:B80"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    assert_is_experiment(load(tmp_path, "t.xlsx"))


def test_merged_cells_of_opendocument(tmp_path):
    def cell(text, spans=""):
        return (
            f'<table:table-cell office:value-type="string" {spans}><text:p>{text}</text:p></table:table-cell>'
        )

    rows = ["".join(map(cell, HEADER))]
    for at, (subject, *others) in enumerate(experiment()):
        first = "<table:covered-table-cell/>" if at % 24 else cell(subject, 'table:number-rows-spanned="24"')
        rows.append(first + "".join(map(cell, others)))
    spaces = (
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {" ".join(spaces)}><table:table table:name="a">'
            '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
            + "".join(f"<table:table-row><table:table-cell/>{row}</table:table-row>" for row in rows)
            + "</table:table></office:document-content>",
        )
    assert_is_experiment(load(tmp_path, "t.ods"))


def test_formats_charts_and_comments_change_nothing(tmp_path):
    book = book_of_trials()
    book.active["XFD1048576"].font = Font(bold=True)
    book.active["A2"].comment = Comment("a note", "someone")
    book.create_chartsheet("chart", 0).add_chart(BarChart())
    book.create_sheet("empty")
    book.save(tmp_path / "t.xlsx")
    assert_is_experiment(load(tmp_path, "t.xlsx"))
