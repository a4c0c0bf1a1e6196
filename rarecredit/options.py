"""The base of every block of a config: portfolios, models and methods."""

from pydantic import BaseModel, ConfigDict


class Options(BaseModel):
    """Validated, immutable options. A field's description is its help text."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)
