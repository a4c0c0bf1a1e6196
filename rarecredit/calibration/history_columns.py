"""Which columns of a file hold a history: counts where it has both kinds, and otherwise rates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from rarecredit.calibration.history import ONLY_GROUP
from rarecredit.errors import Fault, InputError, Key, suggest
from rarecredit.tables.faults import column_key, shown
from rarecredit.tables.labels import label_key
from rarecredit.tables.layout.headers import (
    candidates,
    match_columns,
    missing_column,
    unknown_mapping,
    without_unit,
)
from rarecredit.tables.layout.locating import Header
from rarecredit.tables.layout.total_words import is_total
from rarecredit.tables.table import Table

Mapped = Mapping[str, str | None]
_LABELS = {"year": ("period",), "group": ("rating", "grade")}
_SECTOR = {"sector": ("industry",)}  # looked for only in a fit by sector


@dataclass(frozen=True)
class Form:
    """The numbers that a group has each year, with their other names.

    In a wide file, `wide` finds a number's name in a header, and the rest names the group.
    """

    numbers: dict[str, tuple[str, ...]]
    wide: re.Pattern[str]

    @property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        return _LABELS | self.numbers

    def split(self, header: str) -> tuple[str, str] | None:
        """The group and the number that a wide file's header names."""
        text = without_unit(header) if self is RATES else header
        if not (match := self.wide.search(text)):
            return None
        before, after = text[: match.start()].rstrip(" _.:"), text[match.end() :].lstrip(" _.:-")
        return f"{before} {after}".strip().strip(" ()[]"), str(match.lastgroup)

    def lacking(self, headers: list[str], mapped: Mapped) -> list[str]:
        wide = {parts[1] for header in headers if (parts := self.split(header))}
        found = {*candidates(headers, self.aliases, mapped), *wide}
        return [ours for ours in ("year", *self.numbers) if ours not in found]


COUNTS = Form(
    {name: (f"n_{name}", f"num_{name}", f"number_of_{name}") for name in ("obligors", "defaults")},
    re.compile(r"(?P<obligors>obligors)|(?P<defaults>defaults)", re.IGNORECASE),
)
RATES = Form(
    {"default_rate": ("rate", "dr", "odr", "default_frequency", "observed_default_rate")},
    re.compile(r"(?P<default_rate>default[ _.-]?rates?)", re.IGNORECASE),
)


@dataclass(frozen=True)
class HistoryColumns:
    """`found` holds our names' columns, and `numbers` each group's, in the order of the form's."""

    form: Form
    found: dict[str, int]
    numbers: dict[str, list[int]]

    @classmethod
    def of(cls, table: Table, mapped: Mapped, by_sector: bool) -> "HistoryColumns":
        form = _form(table.headers, mapped)
        aliases = form.aliases | _SECTOR if by_sector else form.aliases
        found = match_columns(table.name, table.headers, aliases, mapped)
        return cls(form, found, _numbers(table, form, found))

    @property
    def used(self) -> set[int]:
        return set(self.found.values()).union(*self.numbers.values())


def checked_mapping(columns: Mapped, by_sector: bool) -> Mapped:
    mapped = {ours.lower(): theirs for ours, theirs in columns.items()}
    known = COUNTS.aliases | RATES.aliases | _SECTOR
    if "sector" in mapped and not by_sector:
        said = ": names a column of sectors. Fit them with "
        raise InputError.of("unknown_column", Key("columns"), said, Key("sectors", True), ".")
    for ours in mapped.keys() - known.keys():
        said = f": a history has no {shown(ours)}. {suggest(ours, known)}"
        raise InputError.of("unknown_column", Key("columns"), said)
    return mapped


def history_header(mapped: Mapped) -> Header:
    def score(cells: list[str]) -> int:
        form = _form(cells, mapped)
        return 0 if form.lacking(cells, mapped) else len(form.numbers)

    def missing(cells: list[str]) -> Fault:
        lacking = _form(cells, mapped).lacking(cells, mapped)
        fault = missing_column(cells, lacking[0])
        if lacking == list(COUNTS.numbers):
            rates = " For rates alone, use ", column_key("default_rate"), "."
            fault = Fault(fault.code, (*fault.parts, *rates))
        return unknown_mapping(cells, mapped) or fault

    return Header(score, missing)


def _form(headers: list[str], mapped: Mapped) -> Form:
    if mapped.get("default_rate"):
        return RATES
    has_counts, has_rates = (
        form.numbers.keys().isdisjoint(form.lacking(headers, mapped)) for form in (COUNTS, RATES)
    )
    return RATES if has_rates and not has_counts else COUNTS


def _numbers(table: Table, form: Form, found: Mapping[str, int]) -> dict[str, list[int]]:
    wide: dict[str, dict[str, int]] = {}
    names: dict[str, str] = {}
    for index, header in enumerate(table.headers):
        if (parts := form.split(header)) and index not in found.values():
            kinds = wide.setdefault(names.setdefault(label_key(parts[0]), parts[0]), {})
            if kinds.setdefault(parts[1], index) != index:
                said = f"{table.name}: has the column {shown(header)} twice. Keep one."
                raise InputError.of("ambiguous_column", said)
    is_wide = any(len(kinds) == len(form.numbers) for kinds in wide.values())
    if "group" in found or "default_rate" in found or not is_wide:
        for ours in form.numbers:
            if ours not in found:
                fault = missing_column(table.headers, ours)
                raise InputError.of(fault.code, f"{table.name}: ", *fault.parts)
        return {ONLY_GROUP: [found[ours] for ours in form.numbers]}
    for name, kinds in wide.items():
        for absent in form.numbers.keys() - kinds.keys():
            raise InputError.of(
                "missing_column",
                f"{table.name}: has no column of {absent} for the group {shown(name)}. Add it, or "
                f"remove {shown(table.headers[next(iter(kinds.values()))])}.",
            )
    groups = [name for name in wide if not is_total(name)] or list(wide)
    return {name or ONLY_GROUP: [wide[name][ours] for ours in form.numbers] for name in groups}
