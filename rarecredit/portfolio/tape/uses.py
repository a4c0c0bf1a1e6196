"""What became of each column of a tape."""

from collections.abc import Iterator

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.portfolio.origin import ColumnUse
from rarecredit.portfolio.tape.columns import READ_AS_TEXT, column_named
from rarecredit.portfolio.tape.sources import Source
from rarecredit.portfolio.tape.text_columns import TextColumn
from rarecredit.portfolio.tape.values import Values


def column_uses(
    sources: list[Source], values: list[Values], texts: dict[str, TextColumn]
) -> Iterator[ColumnUse]:
    """In the order of the files, and of their columns."""
    kept = {(text.place, text.column): name for name, text in texts.items()}
    joins = [source.lookup.join.on for source in sources if source.lookup]
    for place, (source, own) in enumerate(zip(sources, values, strict=True)):
        table = source.table
        file = source.file_name
        roles = dict.fromkeys(source.filters, "filter")
        keys = [column_named(table.headers, source.found, name) for name in joins]
        keys.append(source.lookup.key if source.lookup else None)
        roles |= {key: "key" for key in keys if key is not None}
        for index, header in enumerate(table.headers):
            as_text = kept.get((place, index))
            ours = [name for name, column in source.found.items() if column == index]
            gave = [n for n in ours if n in READ_AS_TEXT or f"columns.{n}" in table.acted]
            if not gave:
                yield ColumnUse(file, header, roles.get(index, ""), kept_as=as_text)
            for name in gave:
                if name in READ_AS_TEXT:
                    yield ColumnUse(file, header, name, kept_as=name)
                else:
                    span = own.spans.get(name) or _span(own.numbers[name])
                    yield ColumnUse(file, header, name, own.units[name], span, as_text)


def _span(numbers: Floats) -> tuple[float, float]:
    return float(np.fmin.reduce(numbers)), float(np.fmax.reduce(numbers))
