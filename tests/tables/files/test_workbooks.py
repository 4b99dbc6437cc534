"""Workbooks with chart sheets, durations, passwords, stray cells and unusual packaging."""

import datetime
import struct
import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart
from pytest import approx

from dag2est.errors import DataError
from dag2est.tables.files import read_table
from tests.support.table_files import write_book, write_zip

ROWS = [["x", "y"], [1, 2], [3, 4]]
VALUES = {"x": [1, 3], "y": [2, 4]}
LAST_ROW, LAST_COLUMN = 1_048_576, 16_384
OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def write_xlsb(path, far=False):
    """ROWS, and a chart sheet. No library writes this format."""

    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(data)]) + data

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(row, column, value):
        kind, data = (6, text(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
        return record(0, struct.pack("<I21x", row)) + record(kind, struct.pack("<I4x", column) + data)

    cells = [cell(row, column, value) for row, values in enumerate(ROWS) for column, value in enumerate(values)]
    cells += [cell(LAST_ROW - 1, LAST_COLUMN - 1, 1)] * far
    names = ["chartsheets", "worksheets"]
    sheets = b"".join(record(156, bytes(8) + text(name) + text(name)) for name in names)
    links = "".join(f'<Relationship Id="{name}" Target="{name}/sheet1.bin"/>' for name in names)
    dimensions = record(148, struct.pack("<4I", 0, 2, 0, 1))
    members = {
        "_rels/.rels": relationships(f'<Relationship Id="a" Type="{OFFICE}/officeDocument" Target="xl/workbook.bin"/>'),
        "xl/workbook.bin": sheets + record(144) + record(157, bytes(26)) + record(132),
        "xl/_rels/workbook.bin.rels": relationships(links),
        "xl/chartsheets/sheet1.bin": record(129) + record(130),
        "xl/worksheets/sheet1.bin": record(129) + dimensions + record(145) + b"".join(cells) + record(146),
    }
    write_zip(path, members)


def relationships(links):
    return f"<Relationships>{links}</Relationships>"


def write_ods(path, far=False, manifest="", rows=ROWS):
    def cell(value):
        if isinstance(value, int):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        if "PT" in value:
            return f'<table:table-cell office:value-type="time" office:time-value="{value}"/>'
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    gap = f'<table:table-cell table:number-columns-repeated="{LAST_COLUMN - 1}"/>'
    body += f'<table:table-row table:number-rows-repeated="{LAST_ROW - len(rows) - 1}">{gap}</table:table-row>'
    body += f"<table:table-row>{gap}{cell(1) * far}</table:table-row>"
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": f"<manifest:file-entry>{manifest}</manifest:file-entry>",
        "content.xml": f'<table:table table:name="data">{body}</table:table>',
    }
    write_zip(path, members)


def write_xlsx(path, far=False):
    book = openpyxl.load_workbook(write_book(path, data=ROWS))
    book.create_chartsheet("chart", 0).add_chart(BarChart())
    book["data"].cell(LAST_ROW, LAST_COLUMN, 1 if far else None).number_format = "0.00"
    book.save(path)


@pytest.mark.parametrize("write", [write_xlsx, write_xlsb, write_ods])
def test_chart_sheets_and_empty_far_cells_do_no_harm(tmp_path, columns, write):
    write(tmp_path / "d.xlsx")
    assert columns(read_table(tmp_path / "d.xlsx")) == VALUES


@pytest.mark.parametrize("write", [write_xlsx, write_xlsb, write_ods])
def test_a_value_in_the_last_cell_is_named(tmp_path, write):
    write(tmp_path / "d.xlsx", far=True)
    with pytest.raises(DataError, match=r"XFD1048576.*Delete the stray cells"):
        read_table(tmp_path / "d.xlsx")


def test_a_workbook_with_no_xl_folder(tmp_path, columns):
    with zipfile.ZipFile(write_book(tmp_path / "usual.xlsx", data=ROWS)) as usual:
        members = {name.removeprefix("xl/"): usual.read(name).replace(b"xl/", b"") for name in usual.namelist()}
    write_zip(tmp_path / "d.xlsx", members)
    assert columns(read_table(tmp_path / "d.xlsx")) == VALUES


def encrypted_xlsx():
    """A compound file whose one stream is the encrypted package."""
    free, end = -1, -2

    def entry(name, kind, child):
        return struct.pack(
            "<64sHBB3i36xiQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child, end, 0
        )

    header = struct.pack("<8s16x5H6x", bytes.fromhex("d0cf11e0a1b11ae1"), 62, 3, 0xFFFE, 9, 6)
    header += struct.pack("<9i", 0, 1, 1, 0, 4096, end, 0, end, 0)
    sectors = struct.pack("<109i", 0, *[free] * 108) + struct.pack("<128i", -3, end, *[free] * 126)
    return header + sectors + (entry("Root Entry", 5, 1) + entry("EncryptedPackage", 2, free)).ljust(512, b"\0")


def test_a_password_is_named(tmp_path, read):
    write_ods(tmp_path / "d.ods", manifest="<manifest:encryption-data></manifest:encryption-data>")
    for content in (encrypted_xlsx(), (tmp_path / "d.ods").read_bytes(), b"\x1c" + bytes(7) + b"ENCRYPTEDSAV"):
        with pytest.raises(DataError, match="password-protected"):
            read(content)


@pytest.mark.parametrize("style", ["[h]:mm:ss", "h:mm", "mm:ss", "[mm]:ss"])
def test_durations_are_days(tmp_path, columns, style):
    days = [0, 0.25, 1, 1.5, 40.75]
    book = openpyxl.load_workbook(write_book(tmp_path / "d.xlsx", data=[["t", "y"], *([day, 1] for day in days)]))
    for cell in book["data"]["A"][1:]:
        cell.number_format = style
    book.save(tmp_path / "d.xlsx")
    table = read_table(tmp_path / "d.xlsx")
    assert (columns(table)["t"], table.warnings) == (approx(days), ())
    assert "read as days" in table.notes[0]


def test_opendocument_durations(tmp_path, columns):
    write_ods(tmp_path / "d.ods", rows=[["t", "y"], ["PT06H00M00S", 1], ["PT36H00M00S", 2], ["-PT06H00M00S", 3]])
    assert columns(read_table(tmp_path / "d.ods"))["t"] == [0.25, 1.5, -0.25]


def test_durations_among_plain_numbers_are_warned_of_and_dates_stay_text(tmp_path, columns):
    day = datetime.date(2024, 1, 2)
    rows = [["t", "day"], [datetime.timedelta(hours=6), day], ["NA", day], [8, day]]
    table = read_table(write_book(tmp_path / "d.xlsx", data=rows))
    assert columns(table) == {"t": [0.25, None, 8], "day": ["2024-01-02"] * 3}
    assert "plain numbers such as 8" in table.warnings[0]
