"""The page's chart of how the expected loss and ES build up to the horizon."""

from rarecredit.reporting.numerals import headline
from rarecredit.reporting.page.charts import Bars, paired_bars
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.summary import single_case
from rarecredit.running.build_up import earlier_tails
from rarecredit.running.findings import Findings
from rarecredit.wording import exactly, readable

_REMARK = (
    "The ES at an earlier date is that of the defaults up to then, in their own worst cases. It is "
    "approximate: for exact figures, run that horizon."
)


def over_time(base: Findings, periods: ReportTable) -> list[Bars | str]:
    """For a run of one case with several periods, at its highest level."""
    expected = periods.frame["expected_loss"].tolist()
    rows = single_case(base, ["es"])
    if rows.empty or len(expected) < 2:
        return []
    cell = base.grid.cells[rows.index[0]]
    top = rows.iloc[0]
    assert cell.model.timeline
    ends = cell.model.timeline.ends
    tails = []
    for period, es, is_doubted in earlier_tails(cell, top["level"], top["estimate"]):
        tails.append((period, es, headline(es, starred=is_doubted)))
    final = headline(top["estimate"], top["std_error"], bool(top["warning"]))
    tails.append((len(ends) - 1, top["estimate"], final))
    pairs = [
        (
            f"{readable(ends[period], 3)} {'year' if ends[period] == 1 else 'years'}",
            [(expected[period], headline(expected[period])), (es, figure)],
        )
        for period, es, figure in tails
    ]
    legend = "expected loss", f"ES at {exactly(top['level'])}"
    return [paired_bars("The loss up to each date", legend, pairs), _REMARK]
