"""Spreadsheets. One library gives the values, and a file for each format gives the markup."""

ZIP = b"PK\x03\x04"
_OLD_OR_ENCRYPTED = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP, _OLD_OR_ENCRYPTED))
