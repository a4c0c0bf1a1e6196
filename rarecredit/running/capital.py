"""What a run with `capital` adds: IRB capital by loan, the bridges, and concentration."""

import math
from dataclasses import dataclass, field

import pandas as pd

from rarecredit.capital.amount import Amount
from rarecredit.capital.bridge import Step, bridge
from rarecredit.capital.concentration import Concentration, concentration, granularity_adjustment
from rarecredit.capital.fine_book import FineBook, NoFineBook, fine_book
from rarecredit.capital.irb import IRB_LEVEL, RISK_WEIGHT_OF_CAPITAL, Irb
from rarecredit.capital.returns import is_yearly
from rarecredit.engine.batches import stream
from rarecredit.errors import Fault, Key
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Estimate
from rarecredit.methods.asymptotic import Asymptotic
from rarecredit.models.base import Model
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.regulatory import ASSET_CLASSES
from rarecredit.running.findings import Findings
from rarecredit.running.loan_names import id_column, loan_rows

_USUAL_GROUPINGS = ("sector", "rating")


@dataclass(frozen=True)
class Bridge:
    """`approximation` is Gordy and Lütkebohmert's, and `caveats` are those of VaR."""

    level: float
    steps: list[Step]
    approximation: float
    caveats: tuple[Caveat, ...]


@dataclass
class Capital:
    """Each is keyed by a cell's position: for what a portfolio alone decides, its first cell's."""

    irb: dict[int, Irb] = field(default_factory=dict)
    concentration: dict[int, list[Concentration]] = field(default_factory=dict)
    bridges: dict[int, Bridge] = field(default_factory=dict)
    skipped: list[Fault] = field(default_factory=list)


def assess_capital(findings: Findings) -> Capital:
    """For the cells that have an outcome."""
    capital = Capital()
    cells = findings.grid.cells
    positions: dict[Portfolio, list[int]] = {}
    for position in findings.outcomes:
        positions.setdefault(cells[position].model.portfolio, []).append(position)
    for portfolio, own in positions.items():
        asked = [name.lower() for at in own for name in cells[at].job.request.contributions_by]
        groupings = asked or [name for name in _USUAL_GROUPINGS if name in portfolio.columns]
        columns = dict.fromkeys(["obligor", *groupings])
        capital.concentration[own[0]] = [concentration(portfolio, name) for name in columns]
        if portfolio.expected_defaults:
            reason = "the formulas need probabilities, and the pds are expected numbers of defaults"
            capital.skipped.append(_left_out("IRB capital and the bridge", reason))
            continue
        capital.irb[own[0]] = irb = Irb.of(portfolio)
        _add_bridges(capital, findings, irb, own)
    return capital


def irb_frame(irb: Irb) -> pd.DataFrame:
    loans = irb.portfolio
    requirement = irb.requirement()
    columns = {
        "id": id_column(loans),
        "risk_weight": RISK_WEIGHT_OF_CAPITAL * requirement,
        "irb_capital": requirement * loans.long_exposure,
        "asset_class": pd.Series(ASSET_CLASSES).array.take(irb.asset_class),
        "row": loan_rows(loans),
    }
    return pd.DataFrame(columns)


def _add_bridges(capital: Capital, findings: Findings, irb: Irb, positions: list[int]) -> None:
    """At the regulator's level where a model has VaR there, and else at its highest."""
    of_model: dict[Model, list[tuple[int, Estimate]]] = {}
    for position in positions:
        rows = (row for row in findings.outcomes[position].estimates if row.measure == "var")
        found = of_model.setdefault(findings.grid.cells[position].model, [])
        found += [(position, row) for row in rows if math.isfinite(row.estimate)]
    for model, found in of_model.items():
        levels = {row.at for _, row in found}
        if not levels:
            reason = "it ends in VaR less expected loss, and there is no VaR. Add "
            capital.skipped.append(_left_out("the bridge", reason, Key("levels", [IRB_LEVEL])))
            continue
        level = IRB_LEVEL if IRB_LEVEL in levels else max(levels)
        seed = findings.grid.cells[found[0][0]].parameters["seed"]
        fine = _fine_book(model, level, seed, capital.skipped)
        approximation = granularity_adjustment(irb, level) if is_yearly(model) else math.nan
        for position, var in (pair for pair in found if pair[1].at == level):
            if is_limit := var.chosen == Asymptotic.name:
                reason = f"the method {var.chosen} takes the book as infinitely fine"
                capital.skipped.append(_left_out("name concentration", reason))
            economic = Amount(var.estimate - model.expected_loss, var.std_error)
            steps = bridge(irb, level, fine, economic, is_of_fine_book=is_limit)
            capital.bridges[position] = Bridge(level, steps, approximation, var.caveats)


def _fine_book(model: Model, level: float, seed: int, skipped: list[Fault]) -> FineBook:
    try:
        return fine_book(model, level, stream(seed))
    except NoFineBook as reason:
        parts = "the bridge's steps for correlations, diversification and name concentration"
        skipped.append(_left_out(parts, f"{reason}. They stand as one, which is unexplained"))
        return {}


def _left_out(what: str, *reason: str | Key) -> Fault:
    return Fault("left_out", (f"{what}: ", *reason, "."))
