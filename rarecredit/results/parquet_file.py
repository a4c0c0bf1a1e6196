"""The large result files as Parquet. Text stands as it is, since no spreadsheet opens them."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from rarecredit.results.csv_text import as_text

BY_LOAN = ("contributions", "irb", "optimised")


def parquet_bytes(frame: pd.DataFrame, text_columns: Collection[str]) -> bytes:
    """With the columns that its CSV file would be read back with."""
    from pyarrow import parquet  # Slow to import.

    def cells(name: Any) -> Any:
        if name in text_columns:
            return as_text(frame[name])
        numbers = pd.to_numeric(frame[name])
        return numbers.to_numpy(float, na_value=np.nan) if numbers.hasnans else numbers.to_numpy()

    sink = pyarrow.BufferOutputStream()
    parquet.write_table(pyarrow.table({str(name): cells(name) for name in frame}), sink)
    return bytes(sink.getvalue())


def read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    with path.open("rb") as file:
        try:
            return pd.DataFrame(parquet.ParquetFile(file).read().to_pandas())
        except OSError as error:  # Arrow's word for a damaged file.
            raise ValueError from error
