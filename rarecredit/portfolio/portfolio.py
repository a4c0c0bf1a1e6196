"""The immutable table of loans."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, replace
from datetime import date
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rarecredit.arrays import Floats, Ints, Texts
from rarecredit.errors import Fault, InputError, suggest
from rarecredit.limits import MAX_FACTORS, MAX_LOANS
from rarecredit.portfolio.checks import check_loans
from rarecredit.portfolio.labels import as_held, as_json, first_loans, grouped
from rarecredit.portfolio.loan_arrays import LoanArrays, by_name, loan_count
from rarecredit.portfolio.origin import Origin
from rarecredit.portfolio.terms.dates import iso_day
from rarecredit.tables.numbers.notation import Notation
from rarecredit.wording import readable

_ROWS_LISTED = 10


class PdScaling(NamedTuple):
    """The pds were `before`, and then multiplied by `factor`, as all cumulative pds are to be."""

    before: Floats
    factor: Floats
    is_capped: bool


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Loans, one a row. Build one with `Portfolio.from_arrays`.

    `loadings` is (loans, factors) and `weights` is (loans, CreditRisk+ sectors); either may have
    no columns. `columns` holds the text columns by lower-case name: `id`, `obligor`, `sector`,
    `rating` and any other. `notes` are the assumptions made in reading it, and `warnings` the
    signs that it may have been misread. `origin` tells how its files write things, and so do
    `decimal` and `separator`, which are short for the loan file's notation.

    A row with a `pool_size` above 1 is that many equal, separate obligors, and its `exposure` is
    their total. With `expected_defaults`, `pd` holds Poisson means, which may exceed 1. `pd_sd` is
    the standard deviation of the pd. With an `idiosyncratic` weight the loadings are relative: the
    model scales both so that each obligor has variance 1.

    A negative `exposure` is a short position, such as bought protection: it gains exposure x lgd
    in a default. Tranches, shares, concentration and IRB capital refer to `long_exposure`.
    """

    pd: Floats
    exposure: Floats
    lgd: Floats
    lgd_sd: Floats
    loadings: Floats
    factors: tuple[str, ...]
    weights: Floats
    sectors: tuple[str, ...]
    columns: Mapping[str, Texts] = field(default_factory=dict)
    name: str = "portfolio"
    lines: Ints | None = None
    notes: tuple[str, ...] = ()
    decimal: InitVar[str | None] = "."
    separator: InitVar[str | None] = ","
    warnings: tuple[Fault, ...] = ()
    pool_size: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    pd_sd: Floats | None = None
    idiosyncratic: Floats | None = None
    expected_defaults: bool = False
    origin: Origin = field(default_factory=Origin)
    pd_scaling: PdScaling | None = None

    def __post_init__(self, decimal: str | None, separator: str | None) -> None:
        notation = Notation(decimal, separator)
        object.__setattr__(self, "origin", replace(self.origin, notation=notation))
        if not self.pool_size.size:
            object.__setattr__(self, "pool_size", np.broadcast_to(np.int64(1), self.pd.shape))

    @classmethod
    def from_arrays(
        cls,
        pd: ArrayLike,
        exposure: ArrayLike = 1.0,
        *,
        lgd: ArrayLike = 1.0,
        lgd_sd: ArrayLike = 0.0,
        pool_size: ArrayLike = 1,
        pd_sd: ArrayLike | None = None,
        expected_defaults: bool = False,
        idiosyncratic: ArrayLike | None = None,
        loadings: Mapping[str, ArrayLike] | None = None,
        weights: Mapping[str, ArrayLike] | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
        name: str = "portfolio",
        lines: Ints | None = None,
        notes: tuple[str, ...] = (),
        origin: Origin | None = None,
        negative: Literal["short"] | None = None,
        as_of: date | str | None = None,
    ) -> "Portfolio":
        """Check and copy one value a loan; a single number stands for every loan.

        `loadings` and `weights` map a factor's or a sector's name to its column. `lines` are the
        loans' line numbers in the file `name`, for messages. A negative exposure is refused unless
        `negative` is "short". A `maturity` among the `columns` may be a date, counted from `as_of`.
        """
        if negative not in ("short", None):
            raise InputError.of("bad_value", f"{name}: negative must be 'short' or None.")
        size = loan_count(name, pd, exposure)
        loadings = by_name(name, "loadings", loadings)
        weights = by_name(name, "weights", weights)
        origin = origin or Origin()
        if as_of is not None:
            try:
                today = date.fromisoformat(iso_day(as_of))
            except ValueError as error:
                raise InputError.of("bad_value", f"{name}: as_of {error}.") from None
            origin = replace(origin, terms=replace(origin.terms, as_of=today))
        if not 0 < size <= MAX_LOANS:
            said = f"{name}: has {size:,} loans. Give between 1 and {MAX_LOANS:,}."
            raise InputError.of("bad_size", said)
        if max(len(loadings), len(weights)) > MAX_FACTORS:
            said = f"{name}: has too many factors. Give at most {MAX_FACTORS:,}."
            raise InputError.of("too_large", said)

        arrays = LoanArrays(name, size)
        portfolio = cls(
            columns=arrays.labels(by_name(name, "columns", columns)),
            pool_size=arrays.pool_sizes(pool_size),
            pd=arrays.column("pd", pd),
            exposure=arrays.column("exposure", exposure),
            lgd=arrays.column("lgd", lgd),
            lgd_sd=arrays.column("lgd_sd", lgd_sd),
            loadings=arrays.matrix(loadings),
            factors=tuple(loadings),
            weights=arrays.matrix(weights),
            sectors=tuple(weights),
            name=name,
            lines=None if lines is None else arrays.lines(lines),
            notes=notes,
            pd_sd=None if pd_sd is None else arrays.column("pd_sd", pd_sd),
            idiosyncratic=(
                None if idiosyncratic is None else arrays.column("idiosyncratic", idiosyncratic)
            ),
            expected_defaults=expected_defaults,
            origin=origin,
            decimal=origin.notation.decimal,
            separator=origin.notation.separator,
        )
        if not negative:
            said = "exposure must lie between 0 and 1e30. For a short, give negative='short'."
            portfolio.refuse({said: portfolio.exposure < 0})
        check_loans(portfolio)
        return portfolio

    def __len__(self) -> int:
        return len(self.pd)

    @cached_property
    def has_shorts(self) -> bool:
        return bool((self.exposure < 0).any())

    @property
    def long_exposure(self) -> Floats:
        """Each loan's exposure, and 0 for a short position. Shorts are not netted against it."""
        return np.maximum(self.exposure, 0) if self.has_shorts else self.exposure

    @property
    def ids(self) -> Texts:
        """The `id` column, or else the loans' numbers from 1."""
        if "id" in self.columns:
            return self.columns["id"]
        return np.arange(1, len(self) + 1).astype(str).astype(object)

    def labels(self, column: str) -> Texts:
        """A text column, by its name in any letter case."""
        return self.columns[self._text_column(column)]

    def _text_column(self, column: str) -> str:
        if column.lower() not in self.columns:
            hint = suggest(column.lower(), self.columns) if self.columns else "Add it."
            said = f"{self.name}: has no text column '{column}'. {hint}"
            raise InputError.of("missing_column", said)
        return column.lower()

    def groups(self, column: str) -> tuple[tuple[str, ...], Ints]:
        """A text column's distinct labels in order of first appearance, and each loan's index."""
        name = self._text_column(column)
        if name not in self._groups:
            self._groups[name] = grouped(as_held(self.columns, name))
        return self._groups[name]

    @cached_property
    def _groups(self) -> dict[str, tuple[tuple[str, ...], Ints]]:
        return {}

    @cached_property
    def obligor_of(self) -> Ints:
        """For each loan, the first loan of the same obligor. A blank obligor stands alone."""
        if "obligor" not in self.columns:
            return np.arange(len(self))
        return first_loans(as_held(self.columns, "obligor"))

    @cached_property
    def digest(self) -> str:
        """A hash of the content, whatever the file's name or form."""
        digest = hashlib.sha256(f"[{json.dumps(self.factors)}, ".encode())
        for piece in (f"{json.dumps(self.sectors)}, ".encode(), *as_json(self.columns), b"]"):
            digest.update(piece)
        for array in (self.pd, self.exposure, self.lgd, self.lgd_sd, self.loadings, self.weights):
            digest.update(np.ascontiguousarray(array).data if array.size else b"")
        if (self.pool_size > 1).any():
            digest.update(self.pool_size.tobytes())
        for name, values in {"pd_sd": self.pd_sd, "idiosyncratic": self.idiosyncratic}.items():
            if values is not None:
                digest.update(name.encode() + values.tobytes())
        if self.expected_defaults:
            digest.update(b"expected_defaults")
        if self.origin.notches:
            digest.update(b"notches")
        return digest.hexdigest()

    def refuse(self, faults: Mapping[Any, ArrayLike], code: str = "bad_loan") -> None:
        """Raise one error for all faults, each a message and the loans that it applies to.

        A message is text, or a tuple of text and Keys.
        """
        word = "row" if self.lines is None else self.origin.row_word
        found = []
        for message, bad in faults.items():
            rows = np.flatnonzero(bad)
            if rows.size:
                numbers = rows + 1 if self.lines is None else self.lines[rows]
                listed = ", ".join(f"{word} {number}" for number in numbers[:_ROWS_LISTED])
                if rows.size > _ROWS_LISTED:
                    listed += f" and {rows.size - _ROWS_LISTED:,} more"
                parts = (message,) if isinstance(message, str) else message
                found.append(Fault(code, (f"{self.name}: {listed}: ", *parts)))
        if found:
            raise InputError.listing(found)


# A dataclass would take a property in its body for the default of the argument of that name.
for _name in ("decimal", "separator"):
    setattr(Portfolio, _name, property(attrgetter(f"origin.notation.{_name}")))


def exposure_in_words(exposure: Floats) -> str:
    """The total, as in "1,200", or "1,200 long and 300 short"."""
    long = readable(np.maximum(exposure, 0).sum(), 6)
    short = np.maximum(-exposure, 0).sum()
    return f"{long} long and {readable(short, 6)} short" if short else long
