"""From a path to the ways in which its file could be read. Content decides, not the extension."""

import re
from dataclasses import replace
from pathlib import Path

from rarecredit.errors import InputError, Key
from rarecredit.tables.faults import nearest, shown
from rarecredit.tables.formats.delimited import delimited_readings
from rarecredit.tables.formats.parquet import folder_reading, is_parquet, parquet_reading
from rarecredit.tables.formats.reading import Reading
from rarecredit.tables.formats.records import is_json, json_readings
from rarecredit.tables.formats.statistics import statistics_format, statistics_reading
from rarecredit.tables.formats.storage import parquet_parts, read_bytes, split_sheet, unpacked
from rarecredit.tables.formats.text import Encoding, as_utf8, beginning, given_encoding
from rarecredit.tables.formats.workbooks import is_workbook

# Reporting systems write these under the name .xls, since Excel opens them.
_MARKUP = re.compile(r"\s*(?:<\?xml|<!doctype|<html|<table|<meta|mime-version:)", re.IGNORECASE)
# What people bring and we cannot read: its first bytes, and what it is.
_FOREIGN = {
    rb"RD[ABX][23]\n|[ABX]\n\x00\x00\x00[\x02\x03]": "R's own format. In R, save it with write.csv",
    rb"\$FL[23]": "an SPSS file. Save it as CSV",
    rb"MATLAB \d\.\d MAT-file": "a MAT-file. In MATLAB, save it with writetable",
    rb"ARROW1|FEA1": "an Arrow or Feather file. Save it as Parquet or CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code. Save it as Parquet or CSV",
    rb"\x89HDF": "an HDF5 file. Save its table as CSV",
    rb"SQLite format 3|\x00\x01\x00\x00Standard (?:Jet|ACE)": "a database. Export a table as CSV",
    rb"%PDF-": "a PDF file. Copy its table into a spreadsheet",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\x00 ]": "an archive. Unpack it",
}


def readings(
    path: Path, sheet: str | None = None, encoding: Encoding | None = None
) -> list[Reading]:
    """One for each sheet or separator. `encoding` is None where the user cannot name one."""
    file, in_path = split_sheet(path)
    name = str(file)
    parts = parquet_parts(file)
    data = b"" if parts else unpacked(read_bytes(file), name)
    if is_workbook(data):
        from rarecredit.tables.formats.workbooks.book import sheet_readings  # Slow to import.

        return _chosen(sheet_readings(data, name), in_path or sheet, name)
    if in_path or sheet is not None:
        given = shown(f"#{in_path}") if in_path else Key("sheet")
        raise InputError.of("no_sheet", f"{name}: has no sheets. Leave out ", given, ".")
    if parts:
        return [folder_reading(file, parts)]
    if not data or data.isspace():
        raise InputError.of("empty_file", f"{name}: is empty. Export it again.")
    if is_parquet(data):
        return [parquet_reading(data, name)]
    if form := statistics_format(data):
        reading = statistics_reading(data, name, form, encoding.name if encoding else None)
        return [replace(reading, obeys_encoding=form != "stata")]
    for mark, what in _FOREIGN.items():
        if re.match(mark, data):
            raise InputError.of("not_text", f"{name}: is {what}.")
    content, notes = as_utf8(data, name, encoding)
    head = beginning(content)
    if _MARKUP.match(head):
        raise InputError.of(
            "not_text",
            f"{name}: is HTML or XML, whatever its name. Open it in a spreadsheet program and save "
            "it as xlsx or CSV.",
        )
    if is_json(head):
        found = json_readings(content.decode(), name, notes)
    else:
        found = delimited_readings(content, name, notes)
    obeys_encoding = given_encoding(data, encoding) is not None
    return [replace(each, obeys_encoding=obeys_encoding) for each in found]


def _chosen(sheets: list[Reading], sheet: str | None, name: str) -> list[Reading]:
    if sheet is None:
        return sheets
    if named := [each for each in sheets if str(each.sheet).casefold() == sheet.casefold()]:
        return named
    hint = nearest(sheet, [str(each.sheet) for each in sheets])
    raise InputError.of("no_sheet", f"{name}: has no sheet {shown(sheet)}. {hint}")
