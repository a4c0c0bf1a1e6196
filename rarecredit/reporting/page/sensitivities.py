"""The chart beside the key figures: what they rest on."""

import math
from typing import NamedTuple

from rarecredit.measures.records import Elasticity, SensitiveMeasure
from rarecredit.reporting.numerals import Numeral
from rarecredit.reporting.page import charts
from rarecredit.reporting.tables.sensitivities import INPUT_NAMES, MEASURE_NAMES
from rarecredit.wording import exactly

_RISE = 10  # percent: less than most inputs are in doubt, and little enough for a derivative


class Sensitivities(NamedTuple):
    """`sentence` puts the first bar, which as a rule is that of the pds, in plain words."""

    chart: charts.Bars
    sentence: str
    var_jumps: bool


def sensitivities(
    rows: list[Elasticity], level: float, capital: float, es: float
) -> Sensitivities | None:
    """Of capital and of ES, as far as they are losses and have an elasticity in every input."""
    amounts: dict[SensitiveMeasure, float] = {"economic_capital": capital, "es": es}
    found = {(row.input, row.measure): row for row in rows if row.level == level}
    inputs = list(dict.fromkeys(name for name, _ in found))
    measures = [
        measure
        for measure, amount in amounts.items()
        if amount > 0 and all(math.isfinite(found[name, measure].value) for name in inputs)
    ]
    if not (inputs and measures):
        return None
    pairs = [
        (_capitalised(INPUT_NAMES[name]), [_bar(found[name, measure]) for measure in measures])
        for name in inputs
    ]
    title = f"What an input {_RISE}% higher would add, at {exactly(level)}"
    chart = charts.paired_bars(title, [MEASURE_NAMES[measure] for measure in measures], pairs)
    codes = {caveat.code for row in found.values() for caveat in row.caveats}
    sentence = _sentence(found[inputs[0], measures[0]])
    return Sensitivities(chart, sentence, "var_without_derivative" in codes)


def _bar(row: Elasticity) -> tuple[float, Numeral]:
    error = f"{_RISE * row.std_error:.1f}%" if round(_RISE * row.std_error, 1) else ""
    return row.value, Numeral(f"{_RISE * row.value:+z.1f}%", error)


def _sentence(row: Elasticity) -> str:
    change = _RISE * row.value
    size = f"{abs(change):.{int(abs(change) < 0.95)}f}%"
    figure = MEASURE_NAMES[row.measure].removeprefix("economic ")
    effect = f"add {size} to {figure}" if change >= 0 else f"take {size} off {figure}"
    return f"{_capitalised(INPUT_NAMES[row.input])} {_RISE}% higher would {effect}."


def _capitalised(name: str) -> str:
    return name[0].upper() + name[1:]
