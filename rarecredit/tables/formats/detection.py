"""From a path to the ways in which its file could be read. Content decides, not the extension."""

import re
from pathlib import Path

from rarecredit.errors import InputError, Key
from rarecredit.tables.faults import nearest, shown
from rarecredit.tables.formats.delimited import delimited_readings
from rarecredit.tables.formats.parquet import is_parquet, parquet_reading
from rarecredit.tables.formats.reading import Reading
from rarecredit.tables.formats.records import is_json, json_reading
from rarecredit.tables.formats.storage import read_bytes, split_sheet, unpacked
from rarecredit.tables.formats.text import Encoding, decode
from rarecredit.tables.formats.workbooks import is_workbook

# Reporting systems write these under the name .xls, since Excel opens them.
_MARKUP = re.compile(r"\s*(?:<\?xml|<!doctype|<html|<table|<meta|mime-version:)", re.IGNORECASE)


def readings(
    path: Path, sheet: str | None = None, encoding: Encoding | None = None
) -> list[Reading]:
    """One for each sheet or separator. `encoding` is None where the user cannot name one."""
    file, in_path = split_sheet(path)
    name = str(file)
    data = unpacked(read_bytes(file), name)
    if not data or data.isspace():
        raise InputError.of("empty_file", f"{name}: is empty. Export it again.")
    if is_workbook(data):
        from rarecredit.tables.formats.workbooks.book import sheet_readings  # Slow to import.

        return _chosen(sheet_readings(data, name), in_path or sheet, name)
    if in_path or sheet is not None:
        given = shown(f"#{in_path}") if in_path else Key("sheet")
        raise InputError.of("no_sheet", f"{name}: has no sheets. Leave out ", given, ".")
    if is_parquet(data):
        return [parquet_reading(data, name)]
    text, notes = decode(data, name, encoding)
    if _MARKUP.match(text):
        raise InputError.of(
            "not_text",
            f"{name}: is HTML or XML, whatever its name. Open it in a spreadsheet program and save "
            "it as xlsx or CSV.",
        )
    if is_json(text):
        return [json_reading(text, name, notes)]
    return delimited_readings(text, name, notes)


def _chosen(sheets: list[Reading], sheet: str | None, name: str) -> list[Reading]:
    if sheet is None:
        return sheets
    if named := [each for each in sheets if str(each.sheet).casefold() == sheet.casefold()]:
        return named
    hint = nearest(sheet, [str(each.sheet) for each in sheets])
    raise InputError.of("no_sheet", f"{name}: has no sheet {shown(sheet)}. {hint}")
