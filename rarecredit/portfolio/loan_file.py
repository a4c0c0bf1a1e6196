"""A portfolio from a loan tape."""

from collections.abc import Iterator
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key, as_keyword, spelt
from rarecredit.portfolio.basel import obligor_correlations
from rarecredit.portfolio.hints.review import review
from rarecredit.portfolio.labels import Labels, as_held, first_loans
from rarecredit.portfolio.loan_arrays import Owned
from rarecredit.portfolio.origin import Origin
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.tape import obligors
from rarecredit.portfolio.tape.ahead import work_ahead
from rarecredit.portfolio.tape.columns import Mapped, column_named, is_read_later, our_name
from rarecredit.portfolio.tape.lookups import input_files
from rarecredit.portfolio.tape.merging import Merged, merge
from rarecredit.portfolio.tape.notes import assumptions, source_notes
from rarecredit.portfolio.tape.options import TapeOptions
from rarecredit.portfolio.tape.rated_pds import RatingPd, fill_pds
from rarecredit.portfolio.tape.sources import Source, read_sources
from rarecredit.portfolio.tape.text_columns import likely_id, text_columns
from rarecredit.portfolio.tape.uses import column_uses
from rarecredit.portfolio.tape.values import Values, counts_defaults, read_values
from rarecredit.portfolio.terms.implied_pds import fill_implied_pds
from rarecredit.portfolio.terms.names import TermOptions
from rarecredit.tables.column import release_columns
from rarecredit.tables.faults import column_key, listed, nearest, shown
from rarecredit.tables.formats.storage import within_memory
from rarecredit.tables.layout.headers import header_key

_MANY_CELLS = 10**7  # The memory of fewer is soon used again, by the results.


class LoanFile(TapeOptions):
    """Loans, one a row, from a file."""

    def inputs(self, base: Path) -> list[Path]:
        """The files that `build` reads."""
        return input_files(self, base)

    def build(self, base: Path, rating_pd: RatingPd | None = None) -> Portfolio:
        """Read and check the loans. Paths are relative to `base`.

        With `rating_pd`, loans need a rating, and one that has no pd takes its rating's.
        """
        with within_memory(base / self.file):
            portfolio = self._read(base, rating_pd)
        if len(portfolio) * len(portfolio.origin.uses) > _MANY_CELLS:
            release_columns()
        return portfolio

    def _read(self, base: Path, rating_pd: RatingPd | None) -> Portfolio:
        sources = read_sources(self, self.mapped, base, rating_pd is not None)
        doubts = [warning for source in sources for warning in source.table.warnings]
        try:
            portfolio = self._reviewed(sources, rating_pd)
        except InputError as error:  # A doubt about the layout may be the cause.
            raise InputError.listing([*error.faults, *doubts]) from None
        return replace(portfolio, warnings=(*doubts, *portfolio.warnings))

    @property
    def mapped(self) -> Mapped:
        """`columns` by our usual names, without those that a model reads later."""
        own = {ours: theirs for ours, theirs in self.columns.items() if not is_read_later(ours)}
        return {our_name(ours, "columns"): theirs for ours, theirs in own.items()}

    def _reviewed(self, sources: list[Source], rating_pd: RatingPd | None) -> Portfolio:
        loans = sources[0]
        mapped = self.mapped
        self._check_columns(sources, mapped)
        has_no_id = "id" not in loans.found and "id" not in mapped
        if has_no_id and (index := likely_id(loans)) is not None:
            loans.found["id"] = index
        work_ahead(loans, self)
        values = read_values(sources, self)
        portfolio, merged = self._portfolio(sources, values, rating_pd)
        pd_has_unit = "pd" not in merged.headers or any(each.pd_has_unit for each in values)
        signs = review(portfolio, sources, mapped, pd_has_unit)
        notes = source_notes(sources, rating_pd is not None, self.terms)
        return replace(
            portfolio,
            notes=(*notes, *merged.notes, *assumptions(portfolio)),
            warnings=(*merged.warnings, *signs),
        )

    def _portfolio(
        self, sources: list[Source], values: list[Values], rating_pd: RatingPd | None
    ) -> tuple[Portfolio, Merged]:
        table = sources[0].table
        notches = bool(self.notches)
        terms = self.terms
        headers = [header for source in sources for header in source.table.headers]
        _check_named(terms, headers, table.name)
        may_lack_pds = bool(rating_pd) or any(map(terms.implies_pd, headers))
        merged = merge(sources, values, optional=["pd"] if may_lack_pds else [])
        texts = text_columns(sources, values, self.similar_labels, terms)
        numbers = merged.numbers
        columns = Labels({name: text.labels for name, text in texts.items()})
        if rating_pd:
            merged.notes += fill_pds(numbers, columns["rating"], rating_pd, notches, table)
        if not self.negative:
            obligors.refuse_negative(sources, numbers["exposure"], "obligor" in columns)
        if faults := [fault for source in sources for fault in source.table.faults.listing()]:
            raise InputError.listing(faults)
        matrices = (source.lookup.matrix for source in sources if source.lookup)
        origin = Origin(
            notation=values[0].notation,
            joined={name: values[t.place].notation for name, t in texts.items() if t.place},
            headers=merged.headers,
            row_word=table.faults.row_word,
            notches=notches,
            uses=tuple(column_uses(sources, values, texts)),
            terms=terms,
            ratings_matrix=next(filter(None, matrices), None),
        )
        if may_lack_pds:
            fill_implied_pds(numbers, columns, table, origin, merged.notes)
        merged.notes += self._settle_obligors(numbers, columns, table.acted)

        def family(prefix: str) -> dict[str, Floats]:
            return {k.removeprefix(prefix): v for k, v in numbers.items() if k.startswith(prefix)}

        loading = numbers.get("loading")
        owned = {name: Owned(each) for name, each in numbers.items()}
        portfolio = Portfolio.from_arrays(
            owned["pd"],
            owned["exposure"],
            lgd=owned.get("lgd", 1.0),
            lgd_sd=owned.get("lgd_sd", 0.0),
            pool_size=numbers.get("pool_size", 1),
            pd_sd=owned.get("pd_sd"),
            expected_defaults=counts_defaults(self),
            idiosyncratic=owned.get("idiosyncratic"),
            loadings=family("loading_") if loading is None else {"market": np.nan_to_num(loading)},
            weights=family("weight_"),
            columns=columns,
            name=table.name,
            lines=table.lines,
            origin=replace(
                origin, acted=frozenset().union(*(source.table.acted for source in sources))
            ),
            negative="short" if self.negative == "short" else None,
        )
        if loading is not None and (empty := np.isnan(loading)).any():
            merged.notes.append(
                f"Loans with an empty asset correlation ({empty.sum():,}) take Basel's."
            )
            basel = np.sqrt(obligor_correlations(portfolio, merged.notes))
            portfolio = replace(portfolio, loadings=np.where(empty, basel, loading)[:, None])
        return portfolio, merged

    def _settle_obligors(
        self, numbers: dict[str, Floats], columns: Labels, acted: set[str]
    ) -> Iterator[str]:
        lacks_loadings = np.isnan(numbers.get("loading", 0)).any()
        if not (self.negative or self.obligor_pd or lacks_loadings):
            return
        obligor_of = np.arange(len(numbers["pd"]))
        if "obligor" in columns:
            obligor_of = first_loans(as_held(columns, "obligor"))
        if lacks_loadings:
            obligors.share_loadings(numbers["loading"], obligor_of)
        for note in obligors.settle_negative(numbers, obligor_of, self.negative or "floor"):
            acted.add("negative")
            yield note
        if self.obligor_pd:
            for note in obligors.settle_pds(numbers, obligor_of, self.obligor_pd):
                acted.add("obligor_pd")
                yield note

    def _check_columns(self, sources: list[Source], mapped: Mapped) -> None:
        """What can be told only from all the sources together."""
        table = sources[0].table
        found = {
            ours: source.table.headers[index]
            for source in sources
            for ours, index in source.found.items()
        }
        has_factors = any(ours.startswith("loading_") for ours in found)
        for ours in found.keys() & {"loading", "asset_correlation"} if has_factors else ():
            said = f"{table.name}: has both {shown(found[ours])} and loading_<factor> columns. "
            remedy = "Rename it, or leave it unused with ", column_key(ours, ""), "."
            raise InputError.of("ambiguous_column", said, *remedy)
        if self.weights and "idiosyncratic" not in found:
            said = f"{table.name}: has no columns Weights_1, Weights_2 and so on. Leave out "
            raise InputError.of("missing_column", said, Key("portfolio.weights"), ".")
        if "idiosyncratic" in found and not has_factors:
            said = (
                f"{table.name}: an idiosyncratic weight needs loading_<factor> columns. Add them."
            )
            raise InputError.of("missing_column", said)
        if "id" in self.constants or "loan_id" in self.constants:
            raise InputError.of("bad_value", Key("portfolio.constants"), ": an id cannot be one.")
        # Passing over "Downturn LGD" would about double every loss.
        lgds = [
            table.headers[index]
            for index in (*sources[0].unused, sources[0].found.get("lgd_sd"))
            if index is not None and "lgd" in header_key(table.headers[index]).split("_")
        ]
        if lgds and not {"lgd", "recovery"} & found.keys() and "lgd" not in mapped:
            said = f"{table.name}: has no lgd column, but has {listed(lgds)}. Name it with "
            keys = column_key("lgd"), ", or go without with ", column_key("lgd", ""), "."
            raise InputError.of("missing_column", said, *keys)


def _check_named(terms: TermOptions, headers: list[str], name: str) -> None:
    for ours, theirs in terms.headers.items():
        if theirs and column_named(headers, {}, theirs) is None:
            said = f"{name}: has no column {shown(theirs)}, which "
            hint = f" names. {nearest(theirs, headers)}"
            raise InputError.of("missing_column", said, column_key(ours, theirs), hint)


def read_portfolio(path: str | Path, **options: Any) -> Portfolio:
    """Read a loan file. The options are those of `LoanFile`, such as `columns` and `join`."""
    with spelt(as_keyword):
        return LoanFile.checked(file=str(path), **_paths_as_text(options)).build(Path())


def _paths_as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _paths_as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_paths_as_text, value))
    return fspath(value) if isinstance(value, PathLike) else value
