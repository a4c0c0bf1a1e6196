"""The table of the expected loss by period."""

from rarecredit.reporting.numerals import entry
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.summary import beside_cells, cell_names
from rarecredit.running.build_up import loss_by_period
from rarecredit.running.findings import Findings


def period_table(findings: Findings) -> ReportTable | None:
    """Once for each model that has a horizon."""
    cells = findings.grid.cells
    first = {cells[position].model: position for position in reversed(list(findings.outcomes))}
    rows = [
        (position, time, loss)
        for model, position in sorted(first.items(), key=lambda pair: pair[1])
        if model.timeline
        for time, loss in zip(model.timeline.ends.tolist(), loss_by_period(model), strict=True)
    ]
    if not rows:
        return None
    positions = [position for position, _, _ in rows]
    frame = [{"time": time, "expected_loss": loss} for _, time, loss in rows]
    shown = [{"years": entry(time), "expected loss": entry(loss, 6)} for _, time, loss in rows]
    names = cell_names(findings, list(dict.fromkeys(positions))).loc[positions]
    return beside_cells("The expected loss up to each date", names, frame, shown)
