"""The rows of a Parquet file. Reading one needs the extra `parquet`."""

import unicodedata
from collections.abc import Iterator
from functools import partial
from typing import Any

from rarecredit.errors import InputError
from rarecredit.tables.formats.reading import Reading, Row, stored_number
from rarecredit.tables.formats.storage import check_unpacked_size

# Few, since a long text that is stored once may unpack into every row.
_BATCH_ROWS = 256


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def parquet_reading(data: bytes, name: str) -> Reading:
    return Reading(partial(_rows, data, name), row_word="row")


def _rows(data: bytes, name: str) -> Iterator[Row]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError.of(
            "missing_extra",
            f"{name}: is a Parquet file. To read it: pip install 'rarecredit[parquet]'",
        ) from None
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked_size(name, len(data), sum(group.total_byte_size for group in groups))
        yield 0, file.schema_arrow.names
        number = size = 0
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            size += batch.nbytes
            check_unpacked_size(name, len(data), size)
            for cells in zip(*map(_texts, batch.columns), strict=True):
                number += 1
                yield number, list(cells)
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError):
        raise InputError.of(
            "damaged_file", f"{name}: is a damaged or encrypted Parquet file. Export it again."
        ) from None


def _texts(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    try:
        # Arrow writes a 32-bit 0.02 as 0.02, where Python would write 0.019999999552965164.
        texts = column.cast("string").fill_null("").to_pylist()
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):  # Lists and bytes.
        return ["" if value is None else str(value) for value in column.to_pylist()]
    if pyarrow.types.is_floating(column.type) or pyarrow.types.is_decimal(column.type):
        return list(map(_number_text, texts))
    return [unicodedata.normalize("NFC", text) for text in texts]


def _number_text(text: str) -> str:
    """pandas stores ids as floats if one is missing, and Arrow gives long ones an exponent."""
    if "e+" in text:
        return repr(float(text)).removesuffix(".0")
    return "" if text == "nan" else stored_number(text)
