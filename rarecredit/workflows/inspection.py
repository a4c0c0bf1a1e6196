"""`inspect`: all that `risk` does before it computes, and what that has understood."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.capital.irb import Irb
from rarecredit.errors import Fault, InputError, Spelling
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.preview import preview
from rarecredit.reporting.tables.reading import loan_tables, preview_tables
from rarecredit.workflows.risk_config import RiskConfig


@dataclass
class Inspection:
    """`tables` are by their titles. With a `refusal`, they show as much as could be read."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    refusal: InputError | None = None


def inspection(file: Path, options: Mapping[str, Any], spell: Spelling) -> Inspection:
    config = RiskConfig(file, options)
    try:
        loans = config.loans()
    except InputError as refusal:
        found = Inspection(refusal=refusal)
        assert isinstance(config.source, LoanFile)
        with suppress(InputError):
            found.tables = preview_tables(*preview(config.source, Path()))
        return found
    try:
        grid = config.with_defaults(config.draft(), spell)
    except InputError as refusal:
        return Inspection(loan_tables(loans), list(loans.notes), list(loans.warnings), refusal)
    loans = grid.problems[0].model.portfolio  # The model may have filled in LGDs.
    found = Inspection(loan_tables(loans), list(grid.assumptions), list(grid.warnings))
    if not loans.expected_defaults:
        irb = Irb.of(loans)
        found.assumptions += [note for note in irb.notes if note not in grid.assumptions]
        found.warnings += irb.warnings
    return found
