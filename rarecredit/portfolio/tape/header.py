"""How to know the loan file's header, given what other tables and the constants supply."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from rarecredit.errors import Fault, Key
from rarecredit.portfolio.tape.columns import (
    ALIASES,
    Mapped,
    column_named,
    known_name,
    named_columns,
    numbered_weights,
)
from rarecredit.portfolio.tape.lookups import Lookup
from rarecredit.portfolio.tape.ratings import RATING_WORDS
from rarecredit.portfolio.terms.names import TermOptions
from rarecredit.tables.faults import Parts, listed, shown
from rarecredit.tables.layout.headers import (
    folded,
    header_words,
    missing_column,
    unknown_mapping,
)
from rarecredit.tables.layout.locating import Header

# Words that bring a header to the front of a list.
_TELLING = {
    "exposure": {"exposure", "balance", "outstanding", "amount", "amnt", "principal", "notional"},
    "pd": {"pd", "probability", "prob", "default", *RATING_WORDS},
    "rating": RATING_WORDS,
}
_EXPOSURE_STEMS = [name.partition("_")[0] for name in ("exposure", *ALIASES["exposure"])]
IF_ABSENT: Parts = (
    *("give ", Key("portfolio.header", False), ", and name the columns by their numbers, as in "),
    Key("portfolio.columns", "NUMBER", "exposure"),
)


@dataclass(frozen=True)
class LoanHeader:
    mapped: Mapped
    lookups: list[Lookup]
    constants: Collection[str]
    has_numbered_weights: bool
    ratings_give_pds: bool
    is_absent: bool
    terms: TermOptions

    def header(self) -> Header:
        return Header(self._score, self._missing, self._likeness, IF_ABSENT, self.is_absent)

    def mapping(self, cells: list[str]) -> Mapped:
        """`columns`, for this file. A name that it gives to another table's column is unused."""
        plain = set(map(folded, cells))
        mapping = dict(self.mapped)
        for lookup in self.lookups:
            theirs = {folded(lookup.table.headers[index]) for index in lookup.found.values()}
            for ours, header in self.mapped.items():
                if header and folded(header) in theirs - plain:
                    mapping[ours] = None
            key = folded(lookup.table.headers[lookup.key])
            on = known_name(lookup.join.on)
            if on and key not in plain and folded(mapping.get(on) or "") == key:
                del mapping[on]  # It named the other table's key, and this one has the usual name.
            # The header that both tables share names the ratings, whatever it is.
            is_unnamed = "rating" not in {*mapping, *named_columns(cells, mapping)}
            if on == "rating" and key in plain and is_unnamed:
                mapping["rating"] = key
        return mapping | (numbered_weights(cells) if self.has_numbered_weights else {})

    def _named(self, cells: list[str]) -> dict[str, int]:
        return {ours: at[0] for ours, at in named_columns(cells, self.mapping(cells)).items()}

    @property
    def _supplied(self) -> set[str]:
        return {*self.constants, *(ours for each in self.lookups for ours in each.found)}

    def _lacking(self, cells: list[str], named: dict[str, int]) -> Iterator[str]:
        supplied = self._supplied
        if "exposure" not in {*named, *supplied}:
            yield "exposure"
        tables = [(cells, named), (list(self.constants), {})]
        for lookup in self.lookups:
            if all(column_named(*table, lookup.join.on) is None for table in tables):
                yield lookup.join.on
            headers = enumerate(lookup.table.headers)
            tables.append(([h if i != lookup.key else "" for i, h in headers], lookup.found))
        every = [*cells, *self.constants, *(h for e in self.lookups for h in e.table.headers)]
        if any(map(self.terms.implies_pd, every)):
            supplied.add("pd")
        if (needed := "rating" if self.ratings_give_pds else "pd") not in {*named, *supplied}:
            yield needed

    def _score(self, cells: list[str]) -> int:
        # Most rows are ruled out by this alone, at a hundredth of the cost.
        theirs = self.mapped.get("exposure")
        stems = [folded(theirs)] if theirs else _EXPOSURE_STEMS
        row = folded(" ".join(cells))
        may_name_exposure = any(stem in row for stem in stems)
        if not (may_name_exposure or "exposure" in self._supplied or self.lookups):
            return 0
        named = self._named(cells)
        has_words = self.is_absent or any(cell[:1].isalpha() for cell in cells)
        if any(self._lacking(cells, named)) or not has_words:
            return 0
        return (
            1 + len(named) + sum(cell.lower().startswith(("loading", "weight")) for cell in cells)
        )

    def _likeness(self, cells: list[str]) -> int:
        named = self._named(cells)
        return len(named) + ("exposure" in named)

    def _missing(self, cells: list[str]) -> Fault:
        if problem := unknown_mapping(cells, self.mapping(cells)):
            return problem
        named = self._named(cells)
        name = next(self._lacking(cells, named), "exposure")
        if not (ours := known_name(name)):
            has = listed(filter(None, cells), 40) or "its rows"
            said = f"has no column {shown(name)} among {has}. Correct "
            return Fault("missing_column", (said, Key("portfolio.join"), "."))
        fault = missing_column(cells, ours, _TELLING.get(ours, frozenset()))
        other: Parts = ()
        is_rated = any("rating" in found for found in (named, *(e.found for e in self.lookups)))
        if ours == "pd" and is_rated:
            other = (" Or give each rating's pd with ", Key("portfolio.ratings", "FILE"), ".")
        elif ours == "pd" and (rated := [c for c in cells if RATING_WORDS & set(header_words(c))]):
            column = Key("portfolio.columns", rated[0] if len(rated) == 1 else "NAME", "rating")
            ratings = Key("portfolio.ratings", "FILE")
            other = (" Or give each rating's pd with ", ratings, " and ", column, ".")
        elif ours == "pd":
            other = (
                " Or give every loan the same with ",
                Key("portfolio.constants", "X", "pd"),
                ".",
            )
        return Fault(fault.code, (*fault.parts, *other))
