"""From the sources' numbers to one for each loan: the first source that has a value gives it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Fault, InputError, Key
from rarecredit.portfolio.tape.columns import STANDS_FOR, TEXT_COLUMNS, known_name, quantity_of
from rarecredit.portfolio.tape.ratings import without_notch
from rarecredit.portfolio.tape.sources import Source
from rarecredit.portfolio.tape.values import Values
from rarecredit.tables.column_parsing import Mask
from rarecredit.tables.faults import Parts, column_key, listed, nearest, shown
from rarecredit.tables.joins import Index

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


def merge(sources: list[Source], values: list[Values]) -> Merged:
    """Faults go to the table that can mend them."""
    offers: dict[str, list[_Offer]] = {}
    for source, own in zip(sources, values, strict=True):
        for name, numbers in own.numbers.items():
            converted = _CONVERSIONS[name](numbers) if name in _CONVERSIONS else numbers
            filled = source.by_loan(source.table.columns[source.found[name]] != "", False)
            offer = _Offer(source, name, source.by_loan(converted, np.nan), filled)
            offers.setdefault(STANDS_FOR.get(name, name), []).append(offer)
    merged = Merged(warnings=[warning for own in values for warning in own.warnings])
    lacking = {ours: _merge_column(ours, each, sources, merged) for ours, each in offers.items()}
    for source in sources:
        if source.lookup:
            _list_unmatched(source, sources[0], lacking, merged)
    return merged


def _merge_column(ours: str, offers: list[_Offer], sources: list[Source], merged: Merged) -> Mask:
    """Returns the loans for which no source has a value."""
    size = len(sources[0].rows)
    numbers, lacking = np.full(size, np.nan), np.ones(size, dtype=bool)
    for offer in offers:
        taken = lacking & offer.filled
        if taken.any():
            numbers[taken] = offer.values[taken]
            merged.headers.setdefault(offer.name, offer.header)
            if offer.source is not sources[0]:
                merged.notes.append(_taken_note(offer, taken))
                _warn_of_shared_amounts(offer, taken, merged)
        elif offer is not offers[0] and (np.abs(offer.values - numbers) > 1e-12).any():
            _overruled(ours, offer, offers[0], merged)
        lacking &= ~taken
    blank = quantity_of(ours).blank
    if blank is not None and (empty := lacking & (offers[-1].source.rows >= 0)).any():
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
    if blank is None and lacking.any():
        source, name = offers[-1].source, offers[-1].name
        rows = np.isin(np.arange(len(source.table)), source.rows[lacking])
        source.table.fault(source.found[name], rows, "is empty. Fill it in, or delete the row.")
    merged.numbers[ours] = np.where(lacking, np.nan if blank is None else blank, numbers)
    return lacking


def _taken_note(offer: _Offer, taken: Mask) -> str:
    count = f"{taken.sum():,} of {len(taken):,} loans"
    if offer.source.lookup:
        return f"{count} take their {offer.name} from {offer.source.title}."
    cell = offer.source.table.columns[offer.source.found[offer.name]][0]
    return f"{count} take the constant {offer.name} of {cell}."


def _warn_of_shared_amounts(offer: _Offer, taken: Mask, merged: Merged) -> None:
    rows = offer.source.rows[taken]
    if offer.name == "exposure" and offer.source.lookup and len(np.unique(rows)) < len(rows):
        said = (
            f"Several loans share a row of {offer.source.title}, and each counts its whole "
            f"{shown(offer.header)}. If that is their total, give each loan its own exposure."
        )
        merged.warnings.append(Fault("shared_exposure", (said,)))


def _overruled(ours: str, offer: _Offer, first: _Offer, merged: Merged) -> None:
    """A later source has other values, which no loan takes."""
    source, lookup = offer.source, offer.source.lookup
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


def _list_unmatched(
    source: Source, loans: Source, lacking: dict[str, Mask], merged: Merged
) -> None:
    """A loan without a row is a fault if it thereby lacks a column, and else a warning."""
    assert source.lookup is not None and source.keys is not None
    lookup, keys, unmatched = source.lookup, source.keys, source.rows < 0
    if not unmatched.any():
        return
    needs = {
        name: lacking[ours]
        for name in source.found
        if (ours := STANDS_FOR.get(name, name)) in lacking
    }
    for name in source.found.keys() & set(TEXT_COLUMNS):
        own = loans.found.get(name)
        needs[name] = unmatched if own is None else loans.table.columns[own] == ""
    refused = unmatched & (source.filters | np.any(list(needs.values()), axis=0))
    if (spared := unmatched & ~refused).any() and not lookup.is_ratings:
        said = (
            f"{source.title} has no row for {spared.sum():,} loans, which take nothing from it: "
            f"{listed(dict.fromkeys(keys[spared]))}. Add their rows."
        )
        merged.warnings.append(Fault("unmatched_key", (said,)))
    index = Index(source.table.whole or source.table, lookup.key)
    first: dict[str, int] = {}
    for row in np.flatnonzero(refused).tolist():
        first.setdefault(keys[row], row)

    def message(row: int) -> Parts:
        key, count = keys[row], int((refused & (keys == keys[row])).sum())
        others = f", here and in {count - 1:,} more rows" if count > 1 else ""
        if not key:
            gives = ", ".join(name for name, lacks in needs.items() if lacks[row]) or "row"
            return (f"is empty{others}, so {source.title} gives no {gives}. Fill it in.",)
        said = f"{shown(key)} is not in {source.title}{others}. "
        is_rating = known_name(lookup.join.on) == "rating"
        if is_rating and index.match([grade := without_notch(key, index.rows)]).rows[0] >= 0:
            notches = Key("portfolio.notches", "ignore")
            return (said, f"Add it, or match it with {shown(grade)} by ", notches, ".")
        return (
            said,
            f"Add it, or correct it. {nearest(key, index.rows) if index.rows else ''}".strip(),
        )

    rows = np.array(list(first.values()), dtype=np.int64)
    loans.table.faults.add_rows(loans.table.lines, rows, lookup.join.on, message, "unmatched_key")
