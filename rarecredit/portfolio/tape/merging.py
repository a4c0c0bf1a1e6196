"""From the sources' numbers to one for each loan: the first source that has a value gives it."""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Fault, InputError, Key
from rarecredit.portfolio.ratings.scale import means_default
from rarecredit.portfolio.tape.columns import READ_AS_TEXT, STANDS_FOR, quantity_of
from rarecredit.portfolio.tape.sources import Source
from rarecredit.portfolio.tape.unmatched import list_unmatched
from rarecredit.portfolio.tape.values import Values
from rarecredit.tables.column import texts
from rarecredit.tables.faults import Parts, column_key, shown
from rarecredit.tables.numbers.column_parsing import Mask
from rarecredit.wording import Routine

_CONVERSIONS: dict[str, Callable[[Floats], Floats]] = {
    # Rounding makes a recovery of 0.7 the very lgd that 0.3 is.
    "recovery": lambda recovery: np.round(1 - recovery, 15),
    "asset_correlation": lambda correlation: np.sqrt(np.abs(correlation)),
}


class _Offer(NamedTuple):
    """What one source has for a column, loan by loan. `name` is ours for it: maybe a stand-in."""

    source: Source
    name: str
    values: Floats
    filled: Mask

    @property
    def header(self) -> str:
        return self.source.table.headers[self.source.found[self.name]]


@dataclass
class Merged:
    """`headers` has the header of each of our columns that gave some loan its value."""

    numbers: dict[str, Floats] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)


def merge(sources: list[Source], values: list[Values], optional: Container[str] = ()) -> Merged:
    """Faults go to the table that can mend them. A gap in an `optional` column is none, but NaN."""
    offers: dict[str, list[_Offer]] = {}
    for source, own in zip(sources, values, strict=True):
        for name, numbers in own.numbers.items():
            converted = _CONVERSIONS[name](numbers) if name in _CONVERSIONS else numbers
            filled = np.ones(len(numbers), dtype=bool)
            # A cell that is no number is a fault, and no gap.
            if name not in own.spans and np.isnan(numbers).any():
                filled = source.table.columns[source.found[name]] != ""
            by_loan = source.by_loan(converted, np.nan)
            offer = _Offer(source, name, by_loan, source.by_loan(filled, False))
            offers.setdefault(STANDS_FOR.get(name, name), []).append(offer)
    merged = Merged(warnings=[warning for own in values for warning in own.warnings])
    lacking = {
        ours: _merge_column(ours, each, sources, merged, ours in optional)
        for ours, each in offers.items()
    }
    merged.warnings += _overruled_labels(sources)
    for source in sources:
        if source.lookup:
            merged.warnings += list_unmatched(source, sources[0], lacking)
    return merged


def _merge_column(
    ours: str, offers: list[_Offer], sources: list[Source], merged: Merged, is_optional: bool
) -> Mask:
    """Returns the loans that need a value, and for which no source has one."""
    size = sources[0].loans
    # The first offer's own array is filled in, which spares a copy of each column.
    numbers = offers[0].values
    lacking = np.ones(size, dtype=bool)
    for offer in offers:
        taken = lacking & offer.filled
        if taken.any():
            if offer is not offers[0]:
                numbers[taken] = offer.values[taken]
            merged.headers.setdefault(offer.name, offer.header)
            offer.source.table.acted.add(f"columns.{offer.name}")
            if offer.source is not sources[0]:
                merged.notes.append(Routine(_taken_note(offer, taken)))
                _warn_of_shared_amounts(offer, taken, merged)
        elif offer is not offers[0] and (np.abs(offer.values - numbers) > 1e-12).any():
            _overruled(ours, offer, offers[0], merged)
        lacking ^= taken
    if not lacking.any():
        merged.numbers[ours] = numbers
        return lacking
    if ours == "pd":
        lacking &= ~_in_default(offers, numbers, lacking, merged)
    if offers[-1].name == "asset_correlation":  # Its empty cells are filled in later.
        lacking &= offers[-1].source.rows < 0
    blank = quantity_of(ours).blank
    empty = lacking & (offers[-1].source.rows >= 0)
    if blank is not None and empty.any():
        merged.notes.append(
            f"Empty cells ({empty.sum():,}) count as {blank:g} in {shown(offers[-1].header)}."
        )
    if ours == "pd_sd" and lacking.any():
        said = (
            f"Column {shown(offers[0].header)} is unused, since {lacking.sum():,} loans have none."
        )
        merged.warnings.append(Fault("unused_column", (f"{said} Fill it in.",)))
        merged.headers.pop(ours, None)
        return np.zeros(size, dtype=bool)
    if blank is None and lacking.any() and not is_optional:
        source = offers[-1].source
        name = offers[-1].name
        rows = np.isin(np.arange(len(source.table)), source.rows[lacking])
        source.table.fault(source.found[name], rows, "is empty. Fill it in, or delete the row.")
    numbers[lacking] = np.nan if blank is None else blank
    merged.numbers[ours] = numbers
    return np.zeros(size, dtype=bool) if is_optional else lacking


def _in_default(offers: list[_Offer], pds: Floats, lacking: Mask, merged: Merged) -> Mask:
    """Give a pd of 1 to loans rated D, SD or RD, which tables of ratings seldom list."""
    found = np.zeros(len(pds), dtype=bool)
    for source in (offer.source for offer in offers):
        if source.lookup and source.keys is not None and source.lookup.is_by_rating:
            scale = (source.table.whole or source.table).columns[source.lookup.key].tolist()
            unknown = set(source.keys[lacking & (source.rows < 0)].tolist())
            found |= lacking & np.isin(source.keys, [r for r in unknown if means_default(r, scale)])
    if found.any():
        pds[found] = 1
        merged.notes.append(f"Loans whose rating means default ({found.sum():,}) take a pd of 1.")
    return found


def _taken_note(offer: _Offer, taken: Mask) -> str:
    count = f"{taken.sum():,} of {len(taken):,} loans"
    if offer.source.lookup:
        return f"{count} take their {offer.name} from {offer.source.title}."
    cell = offer.source.table.columns[offer.source.found[offer.name]][0]
    return f"{count} take the constant {offer.name} of {cell}."


def _shares_rows(offer: _Offer, loans: Mask) -> bool:
    return bool(np.bincount(offer.source.rows[loans]).max() > 1)


def _warn_of_shared_amounts(offer: _Offer, taken: Mask, merged: Merged) -> None:
    if offer.name == "exposure" and offer.source.lookup and _shares_rows(offer, taken):
        said = (
            f"Several loans share a row of {offer.source.title}, and each counts its whole "
            f"{shown(offer.header)}. If that is their total, give each loan its own exposure."
        )
        merged.warnings.append(Fault("shared_exposure", (said,)))


def _overruled(ours: str, offer: _Offer, first: _Offer, merged: Merged) -> None:
    """A later source has other values, which no loan takes."""
    source = offer.source
    lookup = offer.source.lookup
    if ours == "exposure" and lookup and _shares_rows(offer, offer.filled):
        return  # Such as an obligor's total, which is no rival to its loans' own.
    said = f"loan has its own {ours} in {shown(first.header)}, so "
    remedy: Parts = ("remove ", shown(first.header), f" from {first.source.title}.")
    if first.source.lookup is None:
        remedy = ("give ", column_key(first.name, ""), ".")
    if lookup is None or (lookup.is_ratings and list(source.found) == ["pd"]):
        unused = source.title if lookup else Key("portfolio.constants")
        ending = " would go unused. Leave it out; or, to use it instead, "
        raise InputError.of(
            "unused_option", f"{first.source.table.name}: every {said}", unused, ending, *remedy
        )
    unused = f"{shown(offer.header)} of {source.title} is unused. To use it instead, "
    merged.warnings.append(Fault("unused_column", (f"Every {said}", unused, *remedy)))


def _overruled_labels(sources: list[Source]) -> Iterator[Fault]:
    loans = sources[0]
    for source in filter(lambda each: each.lookup, sources):
        for name in (name for name in READ_AS_TEXT if name in source.found and name in loans.found):
            own = texts(loans.table.columns[loans.found[name]])
            index = source.found[name]
            other = source.by_loan(texts(source.table.columns[index]), "")
            if count := ((own != other) & (own != "") & (other != "")).sum():
                said = (
                    f"{count:,} loans keep their own {name}, though {source.title} has another in "
                    f"{shown(source.table.headers[index])}. To use that instead, give "
                )
                yield Fault("unused_column", (said, column_key(name, ""), "."))
