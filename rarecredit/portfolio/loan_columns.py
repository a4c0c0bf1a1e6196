"""Which of a loan file's columns is which."""

import re
from collections.abc import Mapping

from rarecredit.errors import InputError, suggest
from rarecredit.limits import MAX_FACTORS, MAX_LOADINGS
from rarecredit.tables.faults import entry, listed, shown
from rarecredit.tables.headers import (
    candidates,
    folded,
    header_key,
    match_columns,
    missing_column,
    unknown_mapping,
    without_unit,
)
from rarecredit.tables.notation import is_number
from rarecredit.tables.numbers import Quantity
from rarecredit.tables.table import Cells, Header, Table

ALIASES: dict[str, tuple[str, ...]] = {
    "pd": ("probability_of_default", "default_probability"),
    "exposure": ("ead", "exposure_at_default"),
    "lgd": ("loss_given_default",),
    "lgd_sd": ("lgd_std", "lgd_stdev"),
    "loading": ("beta",),
    "id": ("loan_id",),
    "obligor": ("obligor_id",),
    "sector": (),
    "rating": (),
}
TEXT_COLUMNS = ("id", "obligor", "sector", "rating")
QUANTITIES = {
    "pd": Quantity("fraction", 0, 1),
    "exposure": Quantity("amount", 0, 1e30),
    "lgd": Quantity("fraction", 0, 1),
    "lgd_sd": Quantity("fraction", 0, 0.5, blank=0),
    "loading": Quantity("fraction", -1, 1),
    # On correlated factors one loading may exceed 1, so the model checks their variance.
    "loading_": Quantity("fraction", -1e6, 1e6, blank=0),
    "weight_": Quantity("fraction", 0, 1, blank=0),
}

_FAMILY = re.compile(r"(loading_|weight_)(.+)", re.IGNORECASE | re.DOTALL)
_IN_WORDS = re.compile(r"(loading|weight)[\s.:-]+(?!in |of )(\w.*)", re.IGNORECASE)


def quantity_of(ours: str) -> Quantity:
    family = _FAMILY.fullmatch(ours)
    return QUANTITIES[family[1] if family else ours]


def our_name(name: str, key: str) -> str:
    """The usual spelling of a name given under the option `key`. A factor keeps its case."""
    if family := _FAMILY.fullmatch(name):
        return family[1].lower() + family[2]
    for ours, aliases in ALIASES.items():
        if name.lower() in (ours, *aliases):
            return ours
    hint = suggest(name.lower(), [*ALIASES, "loading_<factor>", "weight_<sector>"])
    raise InputError(f"{key}: {shown(name)} is not one of our column names. {hint}")


def loan_header(mapped: Mapping[str, str | None], has_ratings: bool) -> Header:
    risk = "rating" if has_ratings else "pd"

    def score(cells: list[str]) -> int:
        found = candidates(cells, ALIASES, mapped)
        return len(found) if "exposure" in found and risk in found else 0

    def missing(cells: list[str]) -> str:
        found = candidates(cells, ALIASES, mapped)
        if problem := unknown_mapping(cells, mapped):
            return problem
        if "exposure" in found and "rating" in found:
            return (
                f"{missing_column(cells, 'pd')} Or give each rating's pd with --ratings FILE "
                "(in a config, ratings: FILE)."
            )
        return missing_column(cells, risk if "exposure" in found else "exposure")

    return Header(score, missing)


def find_columns(table: Table, mapped: Mapping[str, str | None]) -> dict[str, int]:
    """The index of each column that we have a name for."""
    found = match_columns(table.name, table.headers, ALIASES, mapped)
    if "id" not in found and "id" not in mapped:
        found |= _names_as_ids(table)
    spelt = {folded(ours) for ours in mapped}
    seen: set[str] = set()
    for index, header in enumerate(table.headers):
        if index not in found.values() and (ours := _family_name(header, table.columns[index])):
            if folded(ours) in seen:
                raise InputError(f"{table.name}: has the column {shown(header)} twice. Keep one.")
            seen.add(folded(ours))
            if folded(ours) not in spelt:
                found[ours] = index
    factors = sum(bool(_FAMILY.fullmatch(ours)) for ours in found)
    if factors > MAX_FACTORS or factors * len(table) > MAX_LOADINGS:
        raise InputError(
            f"{table.name}: has too many loadings or weights. Give at most {MAX_FACTORS:,} "
            f"columns and {MAX_LOADINGS:,} values of them."
        )
    if "loading" in found and any(ours.startswith("loading_") for ours in found):
        raise InputError(
            f"{table.name}: has both {shown(table.headers[found['loading']])} and loading_<factor> "
            f"columns. Rename it, or leave it unused with {entry('columns', 'loading', '')}."
        )
    if "lgd" not in found and "lgd" not in mapped:
        _refuse_overlooked_lgd(table, found)
    return found


def _names_as_ids(table: Table) -> dict[str, int]:
    """A column `name` serves if it tells the loans apart."""
    for index, header in enumerate(table.headers):
        if header_key(header) == "name" and len(set(table.columns[index].tolist())) == len(table):
            return {"id": index}
    return {}


def _family_name(header: str, cells: Cells) -> str | None:
    """Our name for a column of loadings or weights. "Loading date" is none, as its cells show."""
    header = without_unit(header) if "%" in header else header
    if (words := _IN_WORDS.fullmatch(header)) and is_number(cells[(cells != "").argmax()]):
        header = f"{words[1]}_{words[2]}"
    return our_name(header, "columns") if _FAMILY.fullmatch(header) else None


def _refuse_overlooked_lgd(table: Table, found: Mapping[str, int]) -> None:
    """Passing over "Downturn LGD" would about double every loss."""
    likely = [
        header
        for index, header in enumerate(table.headers)
        if "lgd" in header_key(header).split("_")
        and (index not in found.values() or index == found.get("lgd_sd"))
    ]
    if likely:
        raise InputError(
            f"{table.name}: has no lgd column, but has {listed(likely)}. Name it with "
            f"{entry('columns', 'lgd', 'NAME')}, or go without with {entry('columns', 'lgd', '')}."
        )
