"""The keys of a config that belong to no portfolio, model or method."""

from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from rarecredit.limits import MAX_REPLICATIONS
from rarecredit.measures.records import Effort
from rarecredit.options import Options

Item = TypeVar("Item")


class _OneOrMore:
    """Lets one value stand for a list of one."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
        return listed.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        as_list = handler(schema)
        return {"anyOf": [as_list["items"], as_list]}


Several = Annotated[list[Item], _OneOrMore()]


class Seed(Options):
    seed: int = Field(
        default=1, ge=0, le=2**63 - 1, description="With a cell's identity, its stream"
    )


class Sampling(Options):
    """How long to sample. Without any key, each method has its own default."""

    replications: int | None = Field(
        default=None, ge=2, le=MAX_REPLICATIONS, description="Samples in each cell"
    )
    precision: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="Sample until the relative standard error is this small",
    )
    max_replications: int | None = Field(
        default=None,
        ge=2,
        le=MAX_REPLICATIONS,
        description="The most samples that precision may take",
    )

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.replications and self.precision:
            raise ValueError("replications and precision exclude each other. Keep one.")
        return self

    def effort(self) -> Effort:
        return Effort(self.replications, self.precision, self.max_replications)


class Thresholds(Options):
    """The x of P(L >= x)."""

    sigma: Several[Annotated[float, Field(ge=-1e9, le=1e9)]] = Field(
        default=[], description="In standard deviations above the expected loss"
    )
    loss: Several[float] = Field(default=[], description="In the portfolio's currency")


class Targets(Options):
    """What to estimate."""

    thresholds: Thresholds = Field(
        default=Thresholds(), description="Where to take tail probabilities"
    )
    levels: Several[Annotated[float, Field(gt=0, lt=1)]] = Field(
        default=[], description="Confidence levels of VaR and ES, such as 0.999"
    )
    contributions: bool = Field(default=False, description="Split ES among the loans")
    contributions_by: Several[str] = Field(
        default=[],
        description="Text columns of the portfolio, such as sector, to sum contributions by",
    )

    @property
    def count(self) -> int:
        return len(self.thresholds.sigma) + len(self.thresholds.loss) + len(self.levels)

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not self.count:
            raise ValueError(
                "nothing is asked for. Add `thresholds: {sigma: [4]}` or `levels: [0.999]`."
            )
        if (self.contributions or self.contributions_by) and not self.levels:
            raise ValueError("contributions are shares of ES. Add `levels: [0.999]`.")
        return self
