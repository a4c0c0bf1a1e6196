"""The numbers that one source gives, each under its own headers and units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Fault, InputError, Key
from rarecredit.portfolio.tape.columns import (
    EXPECTED_DEFAULTS,
    RATE_COLUMNS,
    READ_AS_TEXT,
    is_read_later,
    names_a_factor,
    our_name,
    quantity_of,
)
from rarecredit.portfolio.tape.options import TapeOptions
from rarecredit.portfolio.tape.sources import Source
from rarecredit.tables.faults import Faults, Parts, column_key, listed, shown
from rarecredit.tables.layout.headers import stated_unit
from rarecredit.tables.numbers.notation import Notation
from rarecredit.tables.numbers.reader import NumberReader, Quantity, Unit
from rarecredit.tables.table import Table

_SCALED: tuple[Unit, ...] = ("percent", "basis_points")
# Small percentages pass for fractions. The other column, in bare percent, shows that they may be.
_UNIT_IN_DOUBT = {"pd": ("lgd", "recovery"), "lgd_sd": ("lgd", "recovery"), "pd_sd": ("pd",)}


@dataclass(frozen=True)
class Values:
    """A source's numbers by our names, one for each of its rows. An empty cell is NaN."""

    numbers: dict[str, Floats]
    notation: Notation
    warnings: list[Fault]
    pd_has_unit: bool
    units: dict[str, str]  # In words.
    spans: dict[str, tuple[float, float]]  # Of those columns that are known to have no gap.


def counts_defaults(options: TapeOptions) -> bool:
    """Whether the pds are Poisson means."""
    names = [name for name, unit in options.units.items() if unit == "expected_defaults"]
    if any(our_name(name, "units") != "pd" for name in names):
        raise InputError.of(
            "bad_value", Key("portfolio.units"), ": only the pd can be in expected_defaults."
        )
    return bool(names)


def read_values(sources: list[Source], options: TapeOptions) -> list[Values]:
    """A unit that is given for the loan file goes to the first source that has the column."""
    first: dict[str, Source] = {}
    for source in sources:
        for ours in _with_units(source):
            first.setdefault(ours, source)
    given = {name: unit for name, unit in options.units.items() if not is_read_later(name)}
    units = _units(given, list(first), sources[0].table.name)
    values = []
    for source in sources:
        takes_unit = [ours for ours, owner in first.items() if owner is source]
        own = {ours: unit for ours, unit in units.items() if ours in takes_unit}
        if source.lookup:
            own |= _units(source.lookup.join.units, _with_units(source), source.table.name)
        values.append(_read(source, options, own, takes_unit))
    return values


def _fractions(source: Source) -> list[str]:
    numeric = (ours for ours in source.found if ours not in READ_AS_TEXT)
    return [ours for ours in numeric if quantity_of(ours).kind == "fraction"]


def _with_units(source: Source) -> list[str]:
    return [*_fractions(source), *(ours for ours in RATE_COLUMNS if ours in source.found)]


def _units(given: Mapping[str, Unit | str], fractions: list[str], table: str) -> dict[str, Unit]:
    spelt = {ours.lower(): ours for ours in fractions}
    units: dict[str, Unit] = {}
    for name, unit in given.items():
        if (ours := spelt.get(our_name(name, "units").lower())) is None:
            raise InputError.of(
                "unknown_column",
                f"{table}: ",
                Key("portfolio.units"),
                f" names {shown(name)}, but the columns that take a unit are "
                f"{listed(fractions) or 'none'}.",
            )
        units[ours] = next((each for each in _SCALED if each == unit), "fraction")
    return units


def _quantity(ours: str, source: Source, options: TapeOptions) -> Quantity:
    quantity = quantity_of(ours)
    if ours in {"pd", "pd_sd"} and counts_defaults(options):
        quantity = EXPECTED_DEFAULTS
    header = source.table.headers[source.found[ours]]
    # Whether an empty cell is a fault depends on the other sources.
    return replace(quantity, blank=np.nan, unit_in_header=not names_a_factor(header))


def _read(
    source: Source, options: TapeOptions, units: dict[str, Unit], takes_unit: list[str]
) -> Values:
    table = source.table
    wanted = {
        ours: (index, _quantity(ours, source, options))
        for ours, index in source.found.items()
        if ours not in READ_AS_TEXT
    }
    decimal = source.lookup.join.decimal if source.lookup else options.decimal

    def reader_of(table: Table, names: list[str]) -> NumberReader:
        columns = {ours: wanted[ours] for ours in names if ours in wanted}
        return NumberReader(
            table, columns, decimal, units, takes_unit=takes_unit, last_resort=options.decimal
        )

    def read(table: Table, reader: NumberReader, ours: str) -> Floats:
        values = reader.read(ours)
        others = [each for each in _UNIT_IN_DOUBT.get(ours, ()) if each in wanted]
        scaled = [each for each in others if reader.is_scaled(each)]
        fits = scaled and 0 < np.fmax.reduce(values, initial=0) <= wanted[ours][1].high
        if fits and wanted[ours][1].kind == "fraction" and not reader.has_unit(ours):
            remedy: Parts = ("Write (%) in its header, or the other column as fractions.",)
            if ours in takes_unit:
                key = Key("portfolio.units", "percent", ours)
                remedy = ("Say so with ", key, ", or with fraction.")
            said = f"may be in percent, as the {scaled[0]} is. "
            header = table.headers[wanted[ours][0]]
            table.faults.add(int(table.lines[0]), header, said, *remedy, code="ambiguous_unit")
        return values

    needed = [ours for ours in wanted if ours != "pd_sd"]
    reader = reader_of(table, needed)
    numbers = {ours: read(table, reader, ours) for ours in needed}
    as_read = {ours: reader.unit_read(ours) for ours in needed}
    warnings = []
    if "pd_sd" in wanted:  # Only one model uses it, so a fault in it stops no other.
        trial = replace(table, faults=Faults(table.name, table.faults.row_word))
        beside_pd = reader_of(trial, ["pd_sd", "pd"])
        numbers["pd_sd"] = read(trial, beside_pd, "pd_sd")
        as_read["pd_sd"] = beside_pd.unit_read("pd_sd")
        if trial.faults:
            del numbers["pd_sd"]
            ending = " Until then it is unused; to say so, give ", column_key("pd_sd", ""), "."
            warnings.append(Fault("unused_column", (*trial.faults.listing()[0].parts, *ending)))
    pd_has_unit = "pd" in units or ("pd" in wanted and reader.has_unit("pd"))
    pd_has_unit |= bool(source.lookup and source.lookup.matrix)  # Its sums have told.
    if "pd" in wanted and counts_defaults(options):
        as_read["pd"] = "expected defaults"
        table.acted.add("units.pd")
    for ours in (ours for ours in RATE_COLUMNS if ours in source.found):
        unit = units.get(ours) or stated_unit(table.headers[source.found[ours]]) or "fraction"
        as_read[ours] = unit.replace("_", " ")
        table.acted.add(f"units.{ours}")
    warnings += _units_above(source, [ours for ours in needed if not reader.has_unit(ours)])
    notation = Notation(reader.decimal, table.separator)
    spans = {ours: span for ours in needed if (span := reader.plain_span(ours))}
    return Values(numbers, notation, warnings, pd_has_unit, as_read, spans)


def _units_above(source: Source, bare: list[str]) -> Iterator[Fault]:
    """The line above the header may be its first line, or a title."""
    for ours in (ours for ours in bare if ours in _fractions(source)):
        header = source.table.headers[source.found[ours]]
        above = source.table.above.get(header, "")
        if (unit := stated_unit(above)) in _SCALED:
            said = (
                f"Column {shown(header)} was read as fractions, but {shown(above)} stands above "
                "it. If that is its unit, give "
            )
            yield Fault("unit_above_header", (said, Key("portfolio.units", unit, ours), "."))
