"""The options that say how to read a loan tape."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from rarecredit.options import Options
from rarecredit.portfolio.terms.dates import iso_day
from rarecredit.portfolio.terms.names import TermOptions, is_term, term_name
from rarecredit.tables.numbers.reader import Unit
from rarecredit.tables.table import TableFile

MAX_JOINS = 20

Value = str | bool | int | float


class Join(Options):
    """A table that gives the loans more columns. What it leaves unsaid follows the loan file."""

    file: str = Field(min_length=1, description="A file, or book.xlsx#Sheet")
    on: str = Field(min_length=1, description="The loans' column whose values are looked up")
    key: str | None = Field(
        default=None, description="That column's header in this table, if it differs"
    )
    sheet: str | int | None = Field(default=None, description="The workbook's sheet, by name")
    columns: dict[str, str | None] = Field(
        default_factory=dict, description="Our column names to this table's"
    )
    units: dict[str, Unit] = Field(default_factory=dict, description="This table's units")
    encoding: str | None = Field(default=None, description="This file's text encoding")
    decimal: Literal[".", ","] | None = Field(default=None, description="This table's decimal mark")


class TapeOptions(TableFile):
    has_file: ClassVar[bool] = True

    units: dict[str, Unit | Literal["expected_defaults"]] = Field(
        default_factory=dict,
        description="Our column names to fraction, percent or basis_points. "
        "A pd may also be in expected_defaults",
    )
    ratings: dict[str, Annotated[float, Field(ge=0, le=1)]] | str | None = Field(
        default=None,
        description="Each rating's pd: a mapping, a table of ratings or a transition matrix",
    )
    rescale_rows: bool = Field(
        default=False, description="Scales each row of a transition matrix in `ratings` to 1"
    )
    header: bool = Field(
        default=True, description="False if the file has none. Its columns are then 1, 2, ..."
    )
    fill_down: list[str] = Field(
        default_factory=list, description="Columns whose empty cells take the value above them"
    )
    totals: Literal["skip", "keep"] | None = Field(
        default=None, description="What to do with a row that may be a total or a loan"
    )
    join: list[Join] = Field(
        default_factory=list, max_length=MAX_JOINS, description="Tables that give more columns"
    )
    where: dict[str, Value | Annotated[list[Value], Field(min_length=1)]] = Field(
        default_factory=dict, description="Keeps only the rows that have these values"
    )
    constants: dict[str, str | int | float] = Field(
        default_factory=dict, description="A value for each column that the file lacks"
    )
    negative: Literal["net", "floor", "short"] | None = Field(
        default=None,
        description="Nets a negative exposure within its obligor, counts it as 0, or keeps it as "
        "a short position",
    )
    obligor_pd: Literal["highest", "weighted"] | None = Field(
        default=None, description="The pd of an obligor whose loans differ in pd"
    )
    notches: Literal["ignore"] | None = Field(
        default=None, description="Lets BBB+ take the row of BBB, where it has none of its own"
    )
    as_of: str | None = Field(
        default=None, description="Today's date, such as 2026-12-31, for maturities that are dates"
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        default=None, description="Whether 03/04/2030 has the day or the month first"
    )
    weights: Literal["matlab"] | None = Field(
        default=None,
        description="Reads Weights_1, Weights_2, ... as factor weights, the last idiosyncratic",
    )

    @property
    def terms(self) -> TermOptions:
        """What these options say of the columns that stay text until a horizon needs them."""

        def of_terms(given: Mapping[str, Any]) -> dict[str, Any]:
            return {term_name(name) or name: given[name] for name in given if is_term(name)}

        headers = of_terms(self.columns)
        if "maturity" in self.columns:
            headers["maturity_date"] = None
        as_of = date.fromisoformat(self.as_of) if self.as_of else None
        return TermOptions(as_of, self.date_order, headers, of_terms(self.units))

    @field_validator("as_of", mode="before")
    @classmethod
    def _dates_are_text(cls, value: Any) -> Any:
        return None if value is None else iso_day(value)

    @field_validator("ratings", mode="before")
    @classmethod
    def _numbered_ratings_are_text(cls, value: Any) -> Any:
        return {str(k): pd for k, pd in value.items()} if isinstance(value, Mapping) else value

    @field_validator("columns", "fill_down", mode="before")
    @classmethod
    def _numbered_columns_are_text(cls, value: Any) -> Any:
        def text(name: Any) -> Any:
            return str(name) if type(name) is int else name

        if isinstance(value, Mapping):
            return {ours: text(theirs) for ours, theirs in value.items()}
        return list(map(text, value if isinstance(value, list) else [value]))

    @field_validator("join", mode="before")
    @classmethod
    def _one_join_is_a_list(cls, value: Any) -> Any:
        joins = [value] if isinstance(value, Mapping) else value
        if not isinstance(joins, list):
            return joins
        # PyYAML reads a bare `on` as True, which reaches us as that or as its text.
        return [
            {"on" if key in (True, "True") else key: item for key, item in join.items()}
            if isinstance(join, Mapping)
            else join
            for join in joins
        ]
