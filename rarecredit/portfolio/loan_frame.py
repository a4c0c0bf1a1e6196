"""A portfolio from a DataFrame with a loan file's columns."""

from typing import Any, ClassVar

import pandas as pd
from pydantic import Field

from rarecredit.errors import InputError, Key
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.tables.formats.frames import frame_reading
from rarecredit.tables.formats.reading import Reading

FRAME_NAME = "DataFrame"


class LoanFrame(LoanFile):
    """`file` only names the frame in messages, and `frame_id` tells it from the others of a run."""

    has_file: ClassVar[bool] = False

    frame: Any = Field(exclude=True, repr=False)
    frame_id: int

    @classmethod
    def of(cls, frame: pd.DataFrame, options: LoanFile) -> "LoanFrame":
        for key in ("sheet", "encoding", "header"):
            if getattr(options, key) != LoanFile.model_fields[key].default:
                remedy = ": is for a file, and this is a DataFrame. Leave it out."
                raise InputError.of("conflicting_keys", Key(f"portfolio.{key}"), remedy)
        if frame.empty:
            raise InputError.of(
                "empty_file", f"{options.file}: is empty. Give a row for each loan."
            )
        return cls(**dict(options), frame=frame, frame_id=id(frame))

    @property
    def in_memory(self) -> Reading:
        return frame_reading(self.frame)
