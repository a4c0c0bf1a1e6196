"""The keys of a config that belong to no portfolio, model or method."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rarecredit.errors import InputError, Key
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


# Sampling stops at a count or at a precision. Setting one takes the place of its rivals.
RIVALS = {
    "replications": ("precision", "contribution_precision"),
    "precision": ("replications",),
    "contribution_precision": ("replications",),
}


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
    contribution_precision: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="The relative standard error of each of the loans that carry 95% of ES",
    )
    max_replications: int | None = Field(
        default=None,
        ge=2,
        le=MAX_REPLICATIONS,
        description="The most samples that a precision may take",
    )
    work_limit: float | None = Field(
        default=None,
        gt=0,
        le=1e6,
        description="The most work that a precision may take, in multiples of the default",
    )

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        for rival in RIVALS["replications"]:
            if self.replications and getattr(self, rival):
                raise InputError.of(
                    "conflicting_keys",
                    Key("replications"),
                    " and ",
                    Key(rival),
                    " exclude each other. Keep one.",
                )
        return self

    def effort(self) -> Effort:
        return Effort(**self.model_dump())


class Thresholds(Options):
    """The x of P(L >= x)."""

    sigma: Several[Annotated[float, Field(ge=-1e9, le=1e9)]] = Field(
        default=[], description="In standard deviations above the expected loss"
    )
    loss: Several[float] = Field(default=[], description="In the portfolio's currency")


def _is_a_tranche(ends: Any) -> Any:
    """Numbers are left to the checks of their type."""
    if not isinstance(ends, list) or len(ends) != 2:
        example = Key("tranches", [[0, 0.03], [0.03, 0.06]])
        raise InputError.of("bad_tranche", "a tranche has two ends. Write ", example, ".")
    return ends


def _rises_within_the_exposure(ends: list[float]) -> list[float]:
    attach, detach = ends
    if not 0 <= attach < detach <= 1:
        raise InputError.of(
            "bad_tranche",
            f"{attach:g} to {detach:g} is no tranche. Give rising shares of the total exposure, "
            "between 0 and 1, as in ",
            Key("tranches", [[0.03, 0.06]]),
            ".",
        )
    return ends


TrancheEnds = Annotated[
    list[float],
    Field(
        json_schema_extra={
            "minItems": 2,
            "maxItems": 2,
            "items": {"type": "number", "minimum": 0, "maximum": 1},
        }
    ),
    BeforeValidator(_is_a_tranche),
    AfterValidator(_rises_within_the_exposure),
]


class Targets(Options):
    """What to estimate."""

    thresholds: Thresholds = Field(
        default=Thresholds(), description="Where to take tail probabilities"
    )
    levels: Several[Annotated[float, Field(gt=0, lt=1)]] = Field(
        default=[], description="Confidence levels of VaR and ES, such as 0.999"
    )
    tranches: list[TrancheEnds] = Field(
        default=[], description="Each as [attach, detach], in shares of the total exposure"
    )
    contributions: bool = Field(
        default=False, description="Split ES, VaR and capital among the loans"
    )
    contributions_by: Several[str] = Field(
        default=[],
        description="Text columns of the portfolio, such as sector, to sum contributions by",
    )
    sensitivities: bool = Field(
        default=False, description="How much VaR, ES and capital move with pds, LGDs, correlations"
    )

    @property
    def count(self) -> int:
        thresholds = len(self.thresholds.sigma) + len(self.thresholds.loss)
        return thresholds + len(self.levels) + len(self.tranches)

    def wants_contributions(self, effort: Effort) -> bool:
        """Asking for their precision asks for them, unless they are turned off."""
        is_implied = effort.contribution_precision and "contributions" not in self.model_fields_set
        return bool(self.contributions or self.contributions_by or is_implied)

    def check(self, efforts: Iterable[Effort]) -> None:
        level = Key("levels", [0.999])
        threshold = Key("thresholds", [4], "sigma")
        if not self.count:
            raise InputError.of(
                "nothing_asked", "nothing is asked for. Add `", threshold, "` or `", level, "`."
            )
        if not self.levels and any(map(self.wants_contributions, efforts)):
            raise InputError.of("missing_key", "contributions are shares of ES. Add `", level, "`.")
        if not self.levels and self.sensitivities:
            said = "sensitivities are those of VaR and ES. Add `"
            raise InputError.of("missing_key", said, level, "`.")


CsvText = Literal["spreadsheet", "plain"]


class Output(Options):
    """How the results are written."""

    csv_text: CsvText = Field(
        default="spreadsheet",
        description="`plain` writes ids such as 007 as they are, for programs",
    )
    parquet: bool = Field(
        default=False, description="Write the files with a row for each loan as Parquet, not CSV"
    )
    workbook: bool = Field(default=False, description="Also write results.xlsx")
    table_formats: Several[Literal["markdown", "latex"]] = Field(
        default=[], description="Also write each table in these forms, for papers"
    )
    capital: bool = Field(
        default=False,
        description="Also give IRB capital, its bridge to economic capital, and concentration",
    )
    hurdle: float = Field(
        default=0.1, ge=0, le=1, description="The yearly return that capital has to earn"
    )
