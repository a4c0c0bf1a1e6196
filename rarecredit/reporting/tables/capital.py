"""The tables of regulatory capital, the bridge and concentration."""

import math

import pandas as pd

from rarecredit.capital.bridge import StepName
from rarecredit.capital.concentration import XI
from rarecredit.reporting.numerals import Numeral, entry, estimated, exact_entry, percent
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.summary import ERROR_NOTE, beside_cells, cell_names
from rarecredit.running.capital import Bridge, Capital, irb_frame
from rarecredit.running.estimates import warning_columns
from rarecredit.running.findings import Findings
from rarecredit.wording import Routine, exactly, readable

# Each step's label, and what it means.
STEPS: dict[StepName, tuple[str, str]] = {
    "irb": ("IRB capital", "The Basel formula: 8% of risk-weighted assets."),
    "maturity_adjustment": (
        "Maturity adjustment",
        "Takes out the regulator's charge for downgrades of loans that run beyond a year.",
    ),
    "confidence_level": ("Confidence level", "From the regulator's 99.9% to this level."),
    "short_positions": (
        "Short positions",
        "What they gain in the same bad year of Basel's factor. IRB capital leaves them out.",
    ),
    "correlations": (
        "Correlations",
        "The model's own dependence between obligors in place of Basel's, still with one factor.",
    ),
    "sector_diversification": (
        "Sector diversification",
        "The sectors, or factors, do not all have their worst year at once.",
    ),
    "lgd_link": ("LGD in a downturn", "LGDs rise when defaults do."),
    "migration": ("Rating migration", "Loans also lose and gain value when their ratings change."),
    "horizon": (
        "Horizon",
        "From one year to the model's horizon, with loans that repay and mature, and discounting.",
    ),
    "name_concentration": (
        "Name concentration",
        "The book is not infinitely fine: single defaults, and their LGDs, matter.",
    ),
    "unexplained": ("Unexplained", "All the causes that this model cannot tell apart."),
    "economic_capital": ("Economic capital", "VaR less expected loss."),
}
_WITH_VAR: tuple[StepName, ...] = ("name_concentration", "unexplained", "economic_capital")

IRB_ASSUMPTION = Routine(
    "IRB capital follows the Basel formulas at 99.9% with the loans' own pds and LGDs, with no "
    "floor on either and no scaling factor."
)


def irb_file(findings: Findings, capital: Capital) -> pd.DataFrame:
    """Where the grid has several portfolios, the columns that tell them apart come last."""
    names = cell_names(findings, list(capital.irb))
    frames = [
        irb_frame(irb).assign(**{name: names[name][at] for name in names.columns})
        for at, irb in capital.irb.items()
    ]
    return pd.concat(frames, ignore_index=True)


def step_entries(bridge: Bridge) -> list[Numeral]:
    return [
        estimated(*amount, bool(bridge.caveats) and name in _WITH_VAR)
        for name, amount in bridge.steps
    ]


def bridge_table(findings: Findings, capital: Capital) -> ReportTable | None:
    if not capital.bridges:
        return None
    levels = {exactly(bridge.level) for bridge in capital.bridges.values()}
    positions, frame, shown = [], [], []
    for position, bridge in capital.bridges.items():
        for (name, amount), figure in zip(bridge.steps, step_entries(bridge), strict=True):
            approximation = bridge.approximation if name == "name_concentration" else math.nan
            caveats = bridge.caveats if figure.starred else ()
            positions.append(position)
            frame.append(
                {"step": name, "amount": amount.value, "std_error": amount.std_error}
                | {"gordy_luetkebohmert": approximation, "level": bridge.level}
                | {"warning": warning_columns(caveats)["warning"]}
            )
            level = {"level": exact_entry(bridge.level)} if len(levels) > 1 else {}
            beside = {"Gordy-Lütkebohmert": entry(approximation)}
            shown.append(level | {"step": STEPS[name][0], "amount": figure} | beside)
    at_level = f" at {levels.pop()}" if len(levels) == 1 else ""
    title = f"From IRB capital to economic capital{at_level} ({ERROR_NOTE})"
    cells = cell_names(findings, list(capital.bridges)).loc[positions]
    stars = any(bridge.caveats for bridge in capital.bridges.values())
    return beside_cells(title, cells, frame, shown, stars)


def approximation_note(bridge: Bridge) -> str:
    """Empty where there is nothing to compare."""
    is_step = any(step.name == "name_concentration" for step in bridge.steps)
    if not is_step or math.isnan(bridge.approximation):
        return ""
    return (
        f"Gordy and Lütkebohmert's approximation (ξ = {XI:g}), which supervisors use, gives "
        f"{readable(bridge.approximation)}."
    )


def concentration_table(findings: Findings, capital: Capital) -> ReportTable | None:
    pairs = [(at, row) for at, rows in capital.concentration.items() for row in rows]
    if not pairs:
        return None
    shown = [
        {
            "by": entry(row.column),
            "HHI": entry(row.hhi, 3),
            "effective number": entry(row.effective_number, 3),
            "share of the top 10": percent(row.top_10_share),
        }
        for _, row in pairs
    ]
    cells = cell_names(findings, list(capital.concentration)).loc[[at for at, _ in pairs]]
    title = "Concentration of exposure (HHI is the sum of squared shares; the number its inverse)"
    return beside_cells(title, cells, [row._asdict() for _, row in pairs], shown)
