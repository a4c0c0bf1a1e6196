"""A portfolio from a CSV, TSV or xlsx file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from rarecredit.arrays import Floats, Texts
from rarecredit.errors import InputError
from rarecredit.portfolio.loan_columns import (
    TEXT_COLUMNS,
    find_columns,
    loan_header,
    our_name,
    quantity_of,
)
from rarecredit.portfolio.loan_notes import assumptions
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.ratings import rated_pds, read_ratings
from rarecredit.tables.faults import entry, listed, shown
from rarecredit.tables.labels import group_labels, texts
from rarecredit.tables.numbers import NumberReader, Unit
from rarecredit.tables.table import Table, TableFile, read_table
from rarecredit.tables.totals import without_totals


class LoanFile(TableFile):
    """Loans, one a row, from a file."""

    units: dict[str, Unit] = Field(
        default_factory=dict, description="Our column names to fraction, percent or basis_points"
    )
    ratings: dict[str, Annotated[float, Field(ge=0, le=1)]] | str | None = Field(
        None, description="Each rating's pd: a mapping, or a file with the columns rating and pd"
    )
    totals: Literal["skip", "keep"] | None = Field(
        None, description="What to do with a row that may be a total or a loan"
    )

    @field_validator("ratings", mode="before")
    @classmethod
    def _numbered_ratings_are_text(cls, value: Any) -> Any:
        return {str(k): pd for k, pd in value.items()} if isinstance(value, Mapping) else value

    def inputs(self, base: Path) -> list[Path]:
        """The files that `build` reads."""
        return [base / name for name in (self.file, self.ratings) if isinstance(name, str)]

    def build(self, base: Path) -> Portfolio:
        """Read and check the loans. Paths are relative to `base`."""
        mapped = {our_name(ours, "columns"): theirs for ours, theirs in self.columns.items()}
        table = read_table(base / self.file, loan_header(mapped, self.ratings is not None), self)
        found = find_columns(table, mapped)
        risk = ["pd"] if self.ratings is None else ["pd", "rating"]
        table = without_totals(
            table, found["exposure"], [found[ours] for ours in risk if ours in found], self.totals
        )
        if not len(table):
            table.faults.raise_if_any()
            raise InputError(f"{table.name}: has totals only. Give one row for each loan.")
        numbers, decimal = self._numbers(table, found)
        if self.ratings is not None:
            numbers["pd"] = self._rated(table, found, numbers.get("pd"), base)
        columns = _text_columns(table, found, self.similar_labels)
        table.faults.raise_if_any()

        def family(prefix: str) -> dict[str, Floats]:
            return {k.removeprefix(prefix): v for k, v in numbers.items() if k.startswith(prefix)}

        portfolio = Portfolio.from_arrays(
            numbers["pd"],
            numbers["exposure"],
            lgd=numbers.get("lgd", 1.0),
            lgd_sd=numbers.get("lgd_sd", 0.0),
            loadings={"market": numbers["loading"]} if "loading" in found else family("loading_"),
            weights=family("weight_"),
            columns=columns,
            name=table.name,
            lines=table.lines,
        )
        notes = (*table.notes, *assumptions(portfolio, table, found))
        return replace(portfolio, notes=notes, decimal=decimal, separator=table.separator)

    def _numbers(self, table: Table, found: dict[str, int]) -> tuple[dict[str, Floats], str | None]:
        wanted = {k: (index, quantity_of(k)) for k, index in found.items() if k not in TEXT_COLUMNS}
        if self.ratings is not None and "pd" in wanted:
            wanted["pd"] = (found["pd"], replace(quantity_of("pd"), blank=np.nan))
        fractions = {k.lower(): k for k, (_, kind) in wanted.items() if kind.kind == "fraction"}
        units = {}
        for name, unit in self.units.items():
            if (ours := fractions.get(our_name(name, "units").lower())) is None:
                raise InputError(
                    f"{table.name}: `units` names {shown(name)}, but the columns that take a unit "
                    f"are {listed(fractions.values()) or 'none'}."
                )
            units[ours] = unit
        reader = NumberReader(table, wanted, self.decimal, units)
        numbers = {ours: reader.read(ours) for ours in wanted}
        for ours in {"pd", "lgd_sd"} & numbers.keys():
            # Small percentages pass for fractions, and an lgd of 45 shows that they may be.
            in_doubt = "lgd" in found and reader.is_scaled("lgd") and not reader.has_unit(ours)
            if in_doubt and 0 < np.fmax.reduce(numbers[ours], initial=0) <= wanted[ours][1].high:
                table.faults.add(
                    int(table.lines[0]),
                    table.headers[found[ours]],
                    f"may be in percent, as the lgd is. Say so with "
                    f"{entry('units', ours, 'percent')}, or with fraction.",
                )
        return numbers, reader.decimal

    def _rated(self, table: Table, found: dict[str, int], own: Floats | None, base: Path) -> Floats:
        """The file's own pds, and the rating's where a loan has none."""
        if isinstance(self.ratings, str):
            scale, notes = read_ratings(base / self.ratings)
            table.notes.extend(notes)
        else:
            scale = self.ratings or {}
        own = np.full(len(table), np.nan) if own is None else own
        rated, missing = rated_pds(table, found["rating"], scale, own), np.isnan(own)
        if not missing.any() and (np.abs(rated - own) > 0).any():
            raise InputError(
                f"{table.name}: every loan has its own pd, so the table of ratings would go "
                f"unused. Leave it out, or use it instead with {entry('columns', 'pd', '')}."
            )
        table.notes.append(
            f"{missing.sum():,} of {len(table):,} loans take their pd from the table of ratings."
        )
        return np.where(missing, rated, own)


def read_portfolio(path: str | Path, **options: Any) -> Portfolio:
    """Read a loan file. The options are those of `LoanFile`, such as `columns` and `sheet`."""
    if isinstance(options.get("ratings"), Path):
        options["ratings"] = str(options["ratings"])
    return LoanFile.checked(file=str(path), **options).build(Path())


def _text_columns(table: Table, found: dict[str, int], similar: str | None) -> dict[str, Texts]:
    """Our text columns by our names, and every other that is no number of ours by its header."""
    columns: dict[str, Texts] = {
        ours: group_labels(table, found[ours], similar)
        for ours in ("obligor", "sector", "rating")
        if ours in found
    }
    if "id" in found:
        columns["id"] = _ids(table, found, columns.get("obligor"))
    roles = {index: ours for ours, index in found.items()}
    for index, header in enumerate(table.headers):
        name, role = header.lower(), roles.get(index)
        if role is None or (role in TEXT_COLUMNS and name not in TEXT_COLUMNS):
            if name in columns or name in TEXT_COLUMNS:
                name = f"{name} (column {index + 1})"
            columns[name] = columns[role] if role else texts(table.columns[index])
    return columns


def _ids(table: Table, found: dict[str, int], obligors: Texts | None) -> Texts:
    ids = table.columns[found["id"]].astype(object)
    if (blank := ids == "").any():
        ids[blank] = [f"line {line}" for line in table.lines[blank]]
        table.notes.append("A loan without an id is named by its line.")
    if found["id"] == found.get("obligor") or len(set(ids.tolist())) == len(ids):
        return ids
    # Some books number the loans within each obligor.
    keys = ids.tolist() if obligors is None else list(zip(obligors, ids, strict=True))
    first: dict[object, int] = {}
    earlier = np.array([first.setdefault(key, row) for row, key in enumerate(keys)])
    remedy = f"number the loans instead with {entry('columns', 'id', '')}"
    if obligors is None:
        remedy = f"join one borrower's loans with {entry('columns', 'obligor', 'id')}"
    table.faults.add_rows(
        table.lines,
        np.flatnonzero(earlier != np.arange(len(ids))),
        table.headers[found["id"]],
        lambda row: (
            f"{shown(ids[row])} is also on line {table.lines[earlier[row]]}. Delete or rename "
            f"one, or {remedy}."
        ),
    )
    table.notes.append("Some loans of different obligors share an id.")
    return ids
