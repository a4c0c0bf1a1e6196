"""Which settings of time changed nothing. Each comes with the cause, or with none if it acted."""

from collections.abc import Iterator

from rarecredit.errors import Key
from rarecredit.models.base import Model
from rarecredit.models.horizon import TimedSpec
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.terms.cells import term_columns
from rarecredit.portfolio.terms.maturities import maturity_columns
from rarecredit.portfolio.terms.names import CUMULATIVE, IMPLIED, IMPLY_A_PD, is_term, term_name

_NO_HORIZON = "there is no horizon"


def horizon_settings(model: Model) -> Iterator[tuple[Key, str]]:
    spec = model.spec
    if not isinstance(spec, TimedSpec):
        return
    if spec.periods_per_year > 1:
        yield Key("model.periods_per_year"), "" if spec.horizon else _NO_HORIZON
    if spec.discount_rate:
        is_in_curves = spec.pays_coupons(model.portfolio) and getattr(spec, "spreads", None)
        yield Key("model.discount_rate"), "" if spec.horizon or is_in_curves else _NO_HORIZON


def term_settings(file: LoanFile, model: Model) -> Iterator[tuple[Key, str]]:
    for option in ("as_of", "date_order"):
        if getattr(file, option):
            cause = "" if maturity_columns(model.portfolio) else "the loans have no maturity"
            yield Key(f"portfolio.{option}"), cause
    present = term_columns(model.portfolio)
    for option in ("columns", "units", "constants"):
        for name, value in getattr(file, option).items():
            if is_term(name) and value is not None:
                ours = term_name(name) or name
                is_there = any(each.startswith(ours) for each in present)
                cause = why_unread(ours, model) if is_there else "there is no such column"
                yield Key(f"portfolio.{option}", value, name), cause


def why_unread(ours: str | None, model: Model) -> str:
    """Of the column that has this name among the terms, or none."""
    spec = model.spec
    loans = model.portfolio
    if ours is None:
        return "it gives no term of a loan"
    if ours in IMPLY_A_PD or ours.startswith(CUMULATIVE):
        if IMPLIED in loans.origin.acted:
            return ""
        return "every loan has a pd" if ours in IMPLY_A_PD or not model.timeline else ""
    is_read = model.timeline or (isinstance(spec, TimedSpec) and spec.pays_coupons(loans))
    return "" if is_read else _NO_HORIZON
