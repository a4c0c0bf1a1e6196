"""The rows of a Stata or SAS file, as pandas reads them."""

import io
import re
import warnings

import pandas as pd

from rarecredit.errors import InputError
from rarecredit.tables.formats.frames import frame_reading
from rarecredit.tables.formats.reading import Reading

_MARKS = {
    # Before format 117 there is no tag: only the format's number, the byte order, 1 and 0.
    "stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00"),
    "sas7bdat": re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": re.compile(rb"HEADER RECORD\*{7}LIB"),
}


def statistics_format(data: bytes) -> str | None:
    return next((form for form, mark in _MARKS.items() if mark.match(data)), None)


def statistics_reading(data: bytes, name: str, form: str, encoding: str | None) -> Reading:
    """Stata's value labels stand in place of their codes, as Stata shows them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are on pandas' own conversions.
            frame = _frame(io.BytesIO(data), form, encoding)
    except MemoryError:
        raise
    except Exception:  # On a damaged file pandas raises anything.
        program = "Stata" if form == "stata" else "SAS"
        said = (
            f"{name}: is a {program} file that is damaged, or of an unknown kind. Save it as CSV."
        )
        raise InputError.of("damaged_file", said) from None
    return frame_reading(frame)


def _frame(stream: io.BytesIO, form: str, encoding: str | None) -> pd.DataFrame:
    if form == "stata":
        return pd.read_stata(stream)
    if form == "sas7bdat":
        return pd.read_sas(stream, format="sas7bdat", encoding=encoding or "infer")
    frame = pd.read_sas(stream, format="xport", encoding=encoding or "cp1252")
    return frame.replace(16.0**-65, 0.0)  # pandas reads the zero of IBM's floats as this.
