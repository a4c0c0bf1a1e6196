"""The immutable table of loans."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import count
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas
from numpy.typing import ArrayLike, NDArray

from rarecredit.arrays import Floats, Ints, Texts
from rarecredit.cores import in_threads, row_blocks
from rarecredit.errors import Fault, InputError, Key, suggest
from rarecredit.limits import MAX_FACTORS, MAX_LOANS
from rarecredit.portfolio.labels import Labels, as_json
from rarecredit.portfolio.origin import Origin
from rarecredit.portfolio.terms.dates import iso_day
from rarecredit.tables.numbers.notation import Notation
from rarecredit.wording import readable

_ROWS_LISTED = 10
_BLOCK_VALUES = 2**16  # of a matrix, which then fit a processor's cache
MAX_POOL_SIZE = 10**10  # More obligors than there are people.
MAX_EXPECTED_DEFAULTS = 1e9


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
        size = max(np.size(pd), np.size(exposure)) if np.size(pd) else 0
        loadings, weights, origin = loadings or {}, weights or {}, origin or Origin()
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

        def view(key: str, values: ArrayLike, kind: type = float) -> Any:
            try:
                return np.broadcast_to(np.asarray(values, dtype=kind), (size,))
            except (TypeError, ValueError):
                said = f"{name}: {key} needs one number, or {size}."
                raise InputError.of("bad_size", said) from None

        def column(key: str, values: ArrayLike, kind: type = float) -> Any:
            array = view(key, values, kind).copy()
            array.flags.writeable = False
            return array

        def labels(key: str, values: ArrayLike) -> Any:
            """None and NaN are what an empty cell is in a file."""
            cells = column(key, values, object)
            gaps = pandas.isna(cells)
            return column(key, np.where(gaps, "", cells), object) if gaps.any() else cells

        def matrix(named: Mapping[str, ArrayLike]) -> Floats:
            array = np.empty((size, len(named)))
            views = [view(key, values) for key, values in named.items()]

            def fill(rows: slice) -> None:
                array[rows] = np.array([each[rows] for each in views]).T

            list(in_threads(fill, _blocks(array), rows=size))
            array.flags.writeable = False
            return array

        texts: Mapping[str, Any] = columns or {}
        if not (isinstance(texts, Labels) and set(map(len, texts.data.values())) == {size}):
            texts = {key.lower(): labels(key, values) for key, values in texts.items()}
        sizes = view("pool_size", pool_size)[: size if np.ndim(pool_size) else 1]
        # What is no whole number becomes 0, which the check refuses.
        whole = (np.abs(sizes) <= MAX_POOL_SIZE) & (sizes == np.floor(sizes))
        portfolio = cls(
            pd=column("pd", pd),
            exposure=column("exposure", exposure),
            lgd=column("lgd", lgd),
            lgd_sd=column("lgd_sd", lgd_sd),
            loadings=matrix(loadings),
            factors=tuple(loadings),
            weights=matrix(weights),
            sectors=tuple(weights),
            columns=texts,
            name=name,
            lines=lines,
            notes=notes,
            pool_size=view("pool_size", np.where(whole, sizes, 0), np.int64),
            pd_sd=None if pd_sd is None else column("pd_sd", pd_sd),
            idiosyncratic=None if idiosyncratic is None else column("idiosyncratic", idiosyncratic),
            expected_defaults=expected_defaults,
            origin=origin,
            decimal=origin.notation.decimal,
            separator=origin.notation.separator,
        )
        if not negative:
            said = "exposure must lie between 0 and 1e30. For a short, give negative='short'."
            portfolio.refuse({said: portfolio.exposure < 0})
        portfolio._check()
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
        if column.lower() not in self.columns:
            hint = suggest(column.lower(), self.columns) if self.columns else "Add it."
            said = f"{self.name}: has no text column '{column}'. {hint}"
            raise InputError.of("missing_column", said)
        return self.columns[column.lower()]

    def groups(self, column: str) -> tuple[tuple[str, ...], Ints]:
        """A text column's distinct labels in order of first appearance, and each loan's index."""
        name = column.lower()
        if name not in self._groups:
            labels = self.labels(column)
            if pandas.api.types.infer_dtype(labels) != "string":
                labels = labels.astype(str).astype(object)
            index, names = pandas.factorize(labels)
            index.flags.writeable = False
            self._groups[name] = tuple(map(str, names)), index
        return self._groups[name]

    @cached_property
    def _groups(self) -> dict[str, tuple[tuple[str, ...], Ints]]:
        return {}

    @cached_property
    def obligor_of(self) -> Ints:
        """For each loan, the first loan of the same obligor. A blank obligor stands alone."""
        if "obligor" not in self.columns:
            return np.arange(len(self))
        return first_loans(self.columns["obligor"])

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

    def _check(self) -> None:
        def outside(values: Floats, low: float, high: float) -> NDArray[np.bool_]:
            return ~((values >= low) & (values <= high))

        def too_wide(rows: slice) -> NDArray[np.bool_]:
            lgd, sd = self.lgd[rows, None], self.lgd_sd[rows, None]
            return (sd > 0) & (sd**2 >= lgd * (1 - lgd))

        shared = "Loans of one obligor default together, so give them one"
        highest = MAX_EXPECTED_DEFAULTS if self.expected_defaults else 1
        pd_sd, idiosyncratic = (
            np.zeros(1) if values is None else values for values in (self.pd_sd, self.idiosyncratic)
        )
        pd_differs: tuple[str | Key, ...] = (
            f"pd differs from the obligor's first loan. {shared} pd.",
        )
        if self.origin.headers:
            pd_differs += (
                " Or choose with ",
                Key("portfolio.obligor_pd", "weighted"),
                ", or highest.",
            )
        loadings_differ: tuple[str | Key, ...] = (
            f"loadings differ from the obligor's first loan. {shared} set of loadings.",
        )
        if "asset_correlation" in self.origin.headers:
            unused = Key("portfolio.columns", "", "asset_correlation")
            loadings_differ += (" Or leave their asset correlations unused with ", unused, ".")
        self.refuse(
            {
                f"pd must lie between 0 and {highest:g}.": outside(self.pd, 0, highest),
                f"pd_sd must lie between 0 and {highest:g}.": outside(pd_sd, 0, highest),
                "the idiosyncratic weight must be a finite number.": ~np.isfinite(idiosyncratic),
                "exposure must lie between 0 and 1e30.": outside(self.exposure, -1e30, 1e30),
                "lgd must lie between 0 and 1.": outside(self.lgd, 0, 1),
                "lgd_sd must lie between 0 and 0.5.": outside(self.lgd_sd, 0, 0.5),
                f"pool_size must be a whole number from 1 to {MAX_POOL_SIZE:,}.": (
                    self.pool_size < 1
                ),
                "a loading must be a finite number.": _rows_with(
                    self.loadings, lambda rows: ~np.isfinite(self.loadings[rows])
                ),
                "a sector weight must lie between 0 and 1.": _rows_with(
                    self.weights, lambda rows: outside(self.weights[rows], 0, 1)
                ),
            }
        )
        self.refuse(
            {
                "lgd_sd is too large for a beta distribution. Keep it below sqrt(lgd (1 - lgd)).": (
                    _rows_with(self.lgd[:, None], too_wide)
                ),
                "sector weights add up to more than 1. Lower them.": (
                    bool(self.sectors) and self.weights.sum(1) > 1 + 1e-9
                ),
                "a pool is separate obligors, so it cannot share an obligor with another row.": (
                    "obligor" in self.columns
                    and (self.pool_size > 1) & (np.bincount(self.obligor_of)[self.obligor_of] > 1)
                ),
                pd_differs: self._differs_within_obligor(self.pd),
                loadings_differ: (
                    self._differs_within_obligor(self.loadings)
                    | self._differs_within_obligor(self.idiosyncratic)
                ),
                f"sector weights differ from the obligor's first loan. {shared} set of weights.": (
                    self._differs_within_obligor(self.weights)
                ),
            }
        )

    def _differs_within_obligor(self, values: Floats | None) -> NDArray[np.bool_]:
        if values is None or "obligor" not in self.columns:
            return np.zeros(len(self), dtype=bool)
        matrix = values[:, None] if values.ndim == 1 else values
        first = self.obligor_of
        return _rows_with(matrix, lambda rows: matrix[rows] != matrix[first[rows]])


def _blocks(matrix: Floats) -> list[slice]:
    rows, columns = matrix.shape
    return row_blocks(rows, _BLOCK_VALUES // columns) if columns else []


def _rows_with(matrix: Floats, test: Callable[[slice], NDArray[np.bool_]]) -> NDArray[np.bool_]:
    """The rows in which the test of a block of rows finds an entry. No temporary array is large."""
    found = np.zeros(len(matrix), dtype=bool)

    def mark(rows: slice) -> None:
        if (entries := test(rows)).any():
            found[rows] = entries.any(axis=1)

    list(in_threads(mark, _blocks(matrix), rows=len(matrix)))
    return found


# A dataclass would take a property in its body for the default of the argument of that name.
for _name in ("decimal", "separator"):
    setattr(Portfolio, _name, property(attrgetter(f"origin.notation.{_name}")))


def exposure_in_words(exposure: Floats) -> str:
    """The total, as in "1,200", or "1,200 long and 300 short"."""
    long = readable(np.maximum(exposure, 0).sum(), 6)
    short = np.maximum(-exposure, 0).sum()
    return f"{long} long and {readable(short, 6)} short" if short else long


def first_loans(obligors: Texts) -> Ints:
    """For each loan, the first loan of the same obligor. A blank obligor stands alone."""
    first: dict[str, int] = {}
    rows = np.fromiter(map(first.setdefault, obligors.tolist(), count()), np.int64, len(obligors))
    return np.where(rows == first.get("", -1), np.arange(len(rows)), rows)
