"""One synthetic workbook whose cells mean what they show, not what they store.

tests/data/workbooks has it as LibreOffice converts it to xls and ods. No free program writes
xlsb with formats, so that is put together here from its records.
"""

import struct
from zipfile import ZipFile

import openpyxl

HEADER = ["id", "obligor", "exposure", "PD (%)", "lgd", "lgd_sd"]
FORMATS = ["000", "General", "#,##0.00", "0.00%", '0"%"', '0" bp"']
ROWS = [[7, 1001, 1.234, 0.0007, 45, 500], [12, None, 200, 0.0007, 60, 0], [13, 5, 30, 0.02, 10, 0]]
SHEETS = {"Loans": ROWS, "Broken": [[*ROWS[0][:5], "#N/A"]]}


def write_xlsx(path):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in SHEETS.items():
        sheet = book.create_sheet(name)
        for row in [HEADER, *rows]:
            sheet.append(["=NA()" if cell == "#N/A" else cell for cell in row])
        for cells in sheet.iter_rows(min_row=2):
            for cell, code in zip(cells, FORMATS, strict=True):
                cell.number_format = code
    book["Loans"].merge_cells("B2:B3")
    book["Loans"].row_dimensions[4].hidden = True
    book.save(path)


def _record(kind, payload=b""):
    def number(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128, value >> 7])

    return number(kind) + number(len(payload)) + payload


def _string(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _cell(column, value):
    place = struct.pack("<II", column, column + 1)
    if value == "#N/A":
        return _record(3, place + b"\x2a")
    if isinstance(value, str):
        return _record(6, place + _string(value))
    return _record(1, place) if value is None else _record(5, place + struct.pack("<d", value))


def _sheet(rows):
    """`rows` by their index, from 0."""
    data = _record(129) + _record(148, struct.pack("<4I", 0, len(rows), 0, 5)) + _record(145)
    for index, row in rows.items():
        data += _record(0, struct.pack("<IIHBBBI", index, 0, 300, 0, 16 * (index == 3), 0, 0))
        data += b"".join(_cell(*each) for each in enumerate(row) if each[1] != "")
    merged = _record(177, struct.pack("<I", 1)) + _record(176, struct.pack("<4I", 1, 2, 1, 1))
    return data + _record(146) + merged + _record(178) + _record(130)


def write_xlsb(path, sheets=None):
    sheets = sheets or {name: dict(enumerate([HEADER, *rows])) for name, rows in SHEETS.items()}
    count = struct.pack("<I", len(FORMATS))
    styles = _record(278) + _record(615, count)
    for index, code in enumerate(FORMATS):
        styles += _record(44, struct.pack("<H", 164 + index) + _string(code))
    styles += _record(616) + _record(626, struct.pack("<I", 1))
    styles += _record(47, struct.pack("<HH12x", 0xFFFF, 0)) + _record(627)
    styles += _record(617, struct.pack("<I", len(FORMATS) + 1))
    for number in (0, *range(164, 164 + len(FORMATS))):
        styles += _record(47, struct.pack("<HH10xH", 0, number, 1))
    space = "http://schemas.openxmlformats.org"

    def links(*targets):
        items = (
            f'<Relationship Id="rId{index}" Target="{target}" '
            f'Type="{space}/officeDocument/2006/relationships/{kind}"/>'
            for index, (kind, target) in enumerate(targets)
        )
        return (
            f'<Relationships xmlns="{space}/package/2006/relationships">{"".join(items)}'
            "</Relationships>"
        )

    book, parts = _record(131) + _record(143), []
    with ZipFile(path, "w") as archive:
        for index, (name, rows) in enumerate(sheets.items()):
            ids = struct.pack("<II", 0, index + 1) + _string(f"rId{index}")
            book += _record(156, ids + _string(name))
            parts.append(("worksheet", f"worksheets/sheet{index}.bin"))
            archive.writestr(f"xl/{parts[-1][1]}", _sheet(rows))
        archive.writestr("xl/workbook.bin", book + _record(144) + _record(132))
        archive.writestr("xl/styles.bin", styles + _record(618) + _record(279))
        archive.writestr("xl/_rels/workbook.bin.rels", links(*parts, ("styles", "styles.bin")))
        archive.writestr("_rels/.rels", links(("officeDocument", "xl/workbook.bin")))
        archive.writestr(
            "[Content_Types].xml",
            f'<Types xmlns="{space}/package/2006/content-types"><Default Extension="bin" '
            'ContentType="application/vnd.ms-excel.sheet.binary.macroEnabled.main"/></Types>',
        )
