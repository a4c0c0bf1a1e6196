"""What a reader of the results should know about how a tape was understood."""

from collections.abc import Iterator

import numpy as np

from rarecredit.portfolio.labels import as_held
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.tape.columns import READ_AS_TEXT
from rarecredit.portfolio.tape.sources import Source
from rarecredit.portfolio.terms.names import TermOptions
from rarecredit.tables.faults import listed, shown
from rarecredit.wording import Routine, prefixed


def source_notes(sources: list[Source], values_are_used: bool, terms: TermOptions) -> Iterator[str]:
    """`values_are_used` is whether the model reads the columns value_<rating>."""
    for source in sources:
        headers = source.table.headers
        notes = list(source.table.notes)
        if renamed := [
            f"{ours} from {shown(headers[index])}"
            for ours, index in source.found.items()
            if headers[index].lower() != ours.lower()
        ]:
            notes.append(Routine(f"Read {', '.join(renamed)}."))
        unused = [headers[index] for index in source.unused]
        if values_are_used and source.gives_text:
            unused = [header for header in unused if not header.lower().startswith("value_")]
        is_term = terms.name_of if source.gives_text else terms.is_cumulative
        if of_time := listed(filter(is_term, unused)):
            notes.append(Routine(f"Kept as text, for a run that needs loans' terms: {of_time}."))
        if others := listed(header for header in unused if not is_term(header)):
            fate = "Kept as text only" if source.gives_text else "Not used"
            notes.append(f"{fate}: {others}.")
        if source is not sources[0] and not source.lookup:
            labels = (ours for ours in source.found if ours in READ_AS_TEXT)
            cells = {ours: source.table.columns[source.found[ours]][0] for ours in labels}
            for ours, cell in cells.items():
                yield Routine(f"The constant {ours} is {shown(cell)}.")
        if source.lookup and not source.lookup.is_ratings:
            notes.insert(0, Routine(f"Joined on {shown(source.lookup.join.on)}."))
        for note in notes:
            yield note if source is sources[0] else prefixed(f"{source.file_name}: ", note)


def assumptions(portfolio: Portfolio) -> Iterator[str]:
    headers = portfolio.origin.headers
    if "recovery" in headers:
        yield Routine(f"The lgd is 1 less the column {shown(headers['recovery'])}.")
    elif "lgd" not in headers:
        yield "There is no lgd column, so a default loses the whole exposure."
    if "asset_correlation" in headers:
        column = shown(headers["asset_correlation"])
        yield Routine(f"The loading is the square root of the column {column}.")
    if "idiosyncratic" in headers:
        yield (
            f"Column {shown(headers['idiosyncratic'])} weighs each obligor's own risk. With the "
            "factors' weights, it is scaled to variance 1."
        )
    if pools := np.count_nonzero(portfolio.pool_size > 1):
        yield (
            f"Rows with a pool_size above 1 ({pools:,}) stand for "
            f"{portfolio.pool_size[portfolio.pool_size > 1].sum():,} separate obligors, who share "
            "the row's exposure equally."
        )
    if random := np.count_nonzero(portfolio.lgd_sd > 0):
        yield Routine(f"Loans with an lgd_sd ({random:,}) have independent, beta-distributed LGDs.")
    if "obligor" in portfolio.columns:
        obligors = np.count_nonzero(portfolio.obligor_of == np.arange(len(portfolio)))
        if obligors < len(portfolio):
            yield Routine(f"The loans of each obligor ({obligors:,}) default together.")
        if alone := np.count_nonzero(as_held(portfolio.columns, "obligor") == ""):
            yield f"Loans with an empty obligor ({alone:,}) each default on their own."
    if portfolio.expected_defaults:
        yield "Each pd is an expected number of defaults, each of which loses exposure x lgd."
    elif certain := np.count_nonzero(portfolio.pd == 1):
        yield f"Loans with a pd of 1 ({certain:,}) count as certain losses."
    if "id" not in portfolio.columns:
        said = "There is no id column, so a loan's id is its row among the loans, counted from 1."
        yield Routine(said)
