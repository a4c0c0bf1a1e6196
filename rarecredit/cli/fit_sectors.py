"""What `rarecredit fit --sectors` prints and writes."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rarecredit.calibration.fitting import fit
from rarecredit.calibration.sectors import FAMILY, SectorFit
from rarecredit.cli.fit_files import CORRELATION, PAIRS, SECTORS, TABLE, write_fit
from rarecredit.cli.fit_run import interval
from rarecredit.cli.messages import say, say_each
from rarecredit.config.validation import check_choice
from rarecredit.reporting.numerals import Numeral
from rarecredit.reporting.tables.terminal import print_table
from rarecredit.results.csv_text import csv_bytes
from rarecredit.wording import readable


def run_sector_fit(
    file: Path, reading: dict[str, Any], joint: bool, kind: str, folder: Path
) -> None:
    check_choice(kind, (FAMILY,), "model")
    result = fit(file, sectors=True, joint=joint, **reading)
    contents = {
        CORRELATION: csv_bytes(result.correlation.reset_index(allow_duplicates=True)),
        SECTORS: csv_bytes(result.sectors),
        PAIRS: csv_bytes(result.pairs),
        TABLE: csv_bytes(result.table),
    }
    write_fit(folder, contents, file, {"sectors": True, **reading}, result.history.notes)
    say_each("Assumption", result.history.notes)
    print_table("Within each sector", _sector_table(result))
    print_table("Between the sectors' factors (* too vague to tell)", _pair_table(result))
    print()
    say_each("Warning", result.warnings)
    say(f"Estimates are in {folder}. Next, on loans with a column of these sectors:")
    say(f"rarecredit risk LOAN_FILE {_flags(folder)}")


def _flags(folder: Path) -> str:
    matrix = ["--factor-correlation", str(folder / CORRELATION)]
    return shlex.join([*matrix, "--join", f"{folder / SECTORS}:sector"])


def _sector_table(result: SectorFit) -> pd.DataFrame:
    rows = result.table[result.table["parameter"] == "asset_correlation"].drop_duplicates("sector")
    figures = zip(rows["estimate"], rows["warning"] != "", strict=True)
    return pd.DataFrame(
        {
            "sector": rows["sector"].tolist(),
            "asset correlation": [Numeral(readable(x, 2), starred=star) for x, star in figures],
            "its 95% interval": list(map(interval, rows["ci_low"], rows["ci_high"])),
        }
    )


def _pair_table(result: SectorFit) -> pd.DataFrame:
    pairs = result.pairs
    figures = zip(pairs["correlation"], pairs["warning"] != "", strict=True)
    ends = np.column_stack([pairs["ci_low"], pairs["ci_high"]])
    return pd.DataFrame(
        {
            "sector": pairs["sector"],
            "other sector": pairs["other_sector"],
            "correlation": [Numeral(f"{x:z.2f}", starred=star) for x, star in figures],
            "its 95% interval": [Numeral(f"{low:z.2f} to {high:z.2f}") for low, high in ends],
        }
    )
