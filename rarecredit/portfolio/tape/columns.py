"""Which of a table's columns is which."""

import re
from collections.abc import Mapping

import numpy as np

from rarecredit.errors import InputError, Key, suggest
from rarecredit.portfolio.checks import MAX_EXPECTED_DEFAULTS, MAX_POOL_SIZE
from rarecredit.portfolio.terms.names import is_term
from rarecredit.tables.column import Column
from rarecredit.tables.faults import column_key, shown
from rarecredit.tables.layout.headers import (
    candidates,
    folded,
    header_key,
    match_columns,
    without_unit,
)
from rarecredit.tables.numbers.notation import is_number
from rarecredit.tables.numbers.reader import Quantity
from rarecredit.tables.table import Table

Mapped = Mapping[str, str | None]  # Our names to a table's headers. None leaves a column unused.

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
    "recovery": ("recovery_rate",),
    "asset_correlation": (),
    "pool_size": (),
    "pd_sd": (),
    "idiosyncratic": (),
    "asset_class": (),
    "maturity": ("effective_maturity", "maturity_years"),
    "sales": ("annual_sales",),
    "duration": (),
    "margin": (),
}
GROUP_COLUMNS = ("obligor", "sector", "rating")
TEXT_COLUMNS = ("id", *GROUP_COLUMNS)
# Few figures depend on these, so they stay text until one does, and no cell of theirs stops a run.
TERM_COLUMNS = ("asset_class", "maturity", "sales", "duration", "margin")
RATE_COLUMNS = ("margin",)  # those of them that take a unit, which is written into their cells
READ_AS_TEXT = (*TEXT_COLUMNS, *TERM_COLUMNS)
# A column that stands in for another, where the table lacks that one.
STANDS_FOR = {"recovery": "lgd", "asset_correlation": "loading"}
# Under these names a table may also hold words, and they serve to group by. So they stay as text.
ALSO_TEXT = ("recovery", "asset_correlation", "pool_size", "pd_sd", "idiosyncratic")
# `columns` and `units` may name these too, for a model's files of spreads, variances and curves.
OF_MODEL_FILES = ("spread", "variance", "curves")
EXPECTED_DEFAULTS = Quantity("amount", 0, MAX_EXPECTED_DEFAULTS)

_QUANTITIES = {
    "pd": Quantity(
        "fraction",
        0,
        1,
        if_above=(
            "If it is a pool's expected number of defaults, give ",
            Key("portfolio.units", "expected_defaults", "pd"),
            " and ",
            Key("model.kind", "creditrisk_plus"),
            ".",
        ),
    ),
    "exposure": Quantity("amount", -1e30, 1e30),  # The option `negative` has the last word.
    "lgd": Quantity("fraction", 0, 1, above_one_percent=True),
    "recovery": Quantity(
        "fraction",
        0,
        1,
        above_one_percent=True,
        if_above=("If it is an amount, leave it unused with ", column_key("recovery", ""), "."),
    ),
    "lgd_sd": Quantity("fraction", 0, 0.5, blank=0),
    "pd_sd": Quantity("fraction", 0, 1),
    "pool_size": Quantity("count", 1, MAX_POOL_SIZE, blank=1),
    "loading": Quantity("fraction", -1, 1),
    "asset_correlation": Quantity("fraction", 0, 1, above_one_percent=True),
    "idiosyncratic": Quantity("fraction", -1e6, 1e6),
    # On correlated factors one loading may exceed 1, so the model checks their variance.
    "loading_": Quantity("fraction", -1e6, 1e6, blank=0),
    "weight_": Quantity("fraction", 0, 1, blank=0),
}

_FAMILY = re.compile(r"(loading_|weight_)(.+)", re.IGNORECASE | re.DOTALL)
_IN_WORDS = re.compile(r"(loading|weight)[\s.:-]+(?!in |of )(\w.*)", re.IGNORECASE)
_NAMES_A_FACTOR = re.compile(r"(?:loading|weight)[_ ]\w+", re.IGNORECASE)
_NUMBERED_WEIGHT = re.compile(r"weights?[ _.]?(\d{1,4})", re.IGNORECASE)


def is_read_later(name: str) -> bool:
    """Whether a name under `columns` or `units` is that of a model's file, or of a loan's term."""
    return name in OF_MODEL_FILES or is_term(name)


def quantity_of(ours: str) -> Quantity:
    family = _FAMILY.fullmatch(ours)
    return _QUANTITIES[family[1] if family else ours]


def names_a_factor(header: str) -> bool:
    """In loading_usd and loading_bp, the last word is no unit."""
    return _NAMES_A_FACTOR.fullmatch(header) is not None


def known_name(name: str) -> str | None:
    """The usual spelling of one of our column names. A factor keeps its case."""
    if family := _FAMILY.fullmatch(name):
        return family[1].lower() + family[2]
    return next((ours for ours, others in ALIASES.items() if name.lower() in (ours, *others)), None)


def our_name(name: str, key: str) -> str:
    """`known_name`, for a name that was given under the option `key`."""
    if ours := known_name(name):
        return ours
    hint = suggest(name.lower(), [*ALIASES, "loading_<factor>", "weight_<sector>"])
    said = f": {shown(name)} is not one of our column names. {hint}"
    raise InputError.of("unknown_column", Key(f"portfolio.{key}"), said)


def named_columns(headers: list[str], mapped: Mapped) -> dict[str, list[int]]:
    """For each of our names, the columns that could be it, by their headers alone."""
    return candidates(_without_factors(headers, mapped), ALIASES, _with_rivals(headers, mapped))


def column_named(headers: list[str], found: Mapping[str, int], name: str) -> int | None:
    """The column that a user means by one of our names, or by a header."""
    if name in found:
        return found[name]
    if name in headers:
        return headers.index(name)
    plain = [folded(header) for header in headers]
    return plain.index(folded(name)) if folded(name) in plain else found.get(known_name(name) or "")


def find_columns(table: Table, mapped: Mapped) -> dict[str, int]:
    """The index of each column that we have a name for."""
    _refuse_opposites(table.name, mapped)
    headers = table.headers
    found = match_columns(
        table.name, _without_factors(headers, mapped), ALIASES, _with_rivals(headers, mapped)
    )
    spelt = {folded(ours) for ours in mapped}
    seen: set[str] = set()
    for index, header in enumerate(headers):
        if index not in found.values() and (ours := _family_name(header, table.columns[index])):
            if folded(ours) in seen:
                said = f"{table.name}: has the column {shown(header)} twice. Keep one."
                raise InputError.of("ambiguous_column", said)
            seen.add(folded(ours))
            if folded(ours) not in spelt:
                found[ours] = index
    has_factors = any(ours.startswith("loading_") for ours in found)
    for ours in found.keys() & set(ALSO_TEXT) - mapped.keys():
        # A column called idiosyncratic may as well be a share of the variance, so it must be named.
        is_in_doubt = ours == "idiosyncratic" or (ours == "asset_correlation" and has_factors)
        if is_in_doubt or not _has_numbers(table.columns[found[ours]]):
            del found[ours]
    return found


def numbered_weights(headers: list[str]) -> dict[str, str]:
    """MATLAB's matrix of weights as a mapping: factors first, and the idiosyncratic term last."""
    matches = filter(None, map(_NUMBERED_WEIGHT.fullmatch, headers))
    weights = sorted(matches, key=lambda match: int(match[1]))
    if len(weights) < 2:
        return {}
    loadings = {f"loading_{match[1]}": match[0] for match in weights[:-1]}
    return loadings | {"idiosyncratic": weights[-1][0]}


def _without_factors(headers: list[str], mapped: Mapped) -> list[str]:
    """Keeps loading_usd from passing for `loading`, in dollars."""

    def is_loading_with_unit(header: str) -> bool:
        return names_a_factor(header) and header_key(header) == "loading"

    named = {folded(theirs) for theirs in mapped.values() if theirs}
    return [
        "" if is_loading_with_unit(header) and folded(header) not in named else header
        for header in headers
    ]


def _with_rivals(headers: list[str], mapped: Mapped) -> Mapped:
    """Of a column and its stand-in, the one that was named counts, and else the column itself."""
    there = candidates(_without_factors(headers, mapped), ALIASES, mapped)
    unused: dict[str, str | None] = {}
    for stand_in, ours in STANDS_FOR.items():
        if mapped.get(stand_in):
            unused[ours] = None
        elif ours in mapped or ours in there:
            unused[stand_in] = None
    # Which of two such columns is meant is not worth a refusal. A warning names them.
    unused |= {ours: None for ours in ALSO_TEXT if len(there.get(ours, ())) > 1}
    for ours in (ours for ours in TERM_COLUMNS if len(there.get(ours, ())) > 1):
        exact = [headers[index] for index in there[ours] if folded(headers[index]) == ours]
        unused[ours] = exact[0] if len(exact) == 1 else None
    return unused | dict(mapped)


def _refuse_opposites(name: str, mapped: Mapped) -> None:
    for stand_in, ours in STANDS_FOR.items():
        theirs = mapped.get(ours)
        other = mapped.get(stand_in)
        if theirs and other:
            keys = column_key(ours, theirs), " and ", column_key(stand_in, other)
            raise InputError.of("ambiguous_column", *keys, f" both give the {ours}. Keep one.")
        if theirs and known_name(header_key(theirs)) == stand_in:
            raise InputError.of(
                "wrong_column",
                f"{name}: {shown(theirs)} is not the {ours} itself, but gives it. Leave out ",
                column_key(ours, theirs),
                ", or write ",
                column_key(stand_in, theirs),
                ".",
            )


def _has_numbers(cells: Column) -> bool:
    return any(map(is_number, cells[np.flatnonzero(cells != "")[:100]]))


def _family_name(header: str, cells: Column) -> str | None:
    """Our name for a column of loadings or weights. "Loading date" is none, as its cells show."""
    header = without_unit(header) if "%" in header else header
    if (words := _IN_WORDS.fullmatch(header)) and is_number(cells[(cells != "").argmax()]):
        header = f"{words[1]}_{words[2]}"
    return known_name(header) if _FAMILY.fullmatch(header) else None
