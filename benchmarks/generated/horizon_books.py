"""Giving a generated book a horizon, and stating that as a user would."""

import math
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.generated.book import Book, Question
from benchmarks.generated.horizons import Repayment, TimedBook, Timing

SHARE = 0.25  # of the books that can have a horizon
AS_OF = date(2026, 12, 31)
# Horizons, with their periods a year. A truth's cost grows with the periods, and with the rows.
_STEPS = ((10 / 365, 1), (0.5, 4), (1, 1), (1, 4), (2.5, 2), (3, 1), (5, 1), (10, 1), (30, 1))
_MOST_ROWS = {"independent": 300, "gaussian": 300, "t": 20}
_MOST_LOAN_PERIODS = {"independent": 3000, "gaussian": 1500, "t": 100}
_MOST_TRANCHE_DATES = 5
_HIGHEST_CUMULATIVE_PD = 0.95


def with_horizon(rng: Generator, book: Book, question: Question) -> Book:
    """Or the book as it is."""
    is_plain = not (book.ratings or book.is_linked)
    if rng.random() >= SHARE or not is_plain or len(book.pd) > _MOST_ROWS.get(book.kind, 0):
        return book
    hazards = -np.log1p(-book.pd)[:, None]
    dates: tuple[float, ...] = (1.0,)
    if rng.random() < 0.4:
        dates = (1.0, 2.0, 5.0)
        growth = np.cumsum([1, rng.uniform(0.3, 2), 3 * rng.uniform(0.3, 2)])
        hazards = hazards * growth
    pds = np.column_stack([book.pd, -np.expm1(-hazards[:, 1:])])
    rate = float(rng.choice([0, 0, 0.03, 0.08, -0.005]))
    scale = max(question.scenario.pd_scale, 1) if question.scenario else 1
    cost = 3 if book.lgd_sd.any() else 1
    most_periods = _MOST_LOAN_PERIODS[book.kind] / len(book.obligor) / cost
    if question.tranches:
        most_periods = min(most_periods, _MOST_TRANCHE_DATES)
    timings = [Timing(float(horizon), steps, rate, dates, pds, ()) for horizon, steps in _STEPS]
    riskiest = int(book.pd.argmax())
    fitting = [
        each
        for each in timings
        if len(each.ends) <= max(most_periods, 1)
        and scale * each.cumulative_pd(riskiest, each.horizon) < _HIGHEST_CUMULATIVE_PD
    ]
    timing = fitting[rng.integers(len(fitting))]
    has_dates = bool(rng.random() < 0.3)
    loans = _repayments(rng, len(book.obligor), timing.horizon, has_dates)
    return TimedBook.of(book, replace(timing, loans=loans, has_dates=has_dates))


def _repayments(
    rng: Generator, count: int, horizon: float, has_dates: bool
) -> tuple[Repayment, ...]:
    if rng.random() < 0.15:
        return (Repayment(),) * count
    kinds = [["bullet"], ["linear"], ["bullet", "linear", "annuity"]][rng.integers(3)]
    years = rng.uniform(0.02, 1.6, count) * horizon
    is_whole = not has_dates and horizon > 1 and rng.random() < 0.5
    days = np.ceil(years) * 365 if is_whole else np.ceil(365 * years)
    days[1:][rng.random(count - 1) < 0.03] = -30  # These have matured.
    return tuple(
        Repayment(
            float(day / 365),
            str(rng.choice(kinds)),
            round(rng.uniform(0.01, 0.12), 4),
            int(rng.choice([1, 2, 12])),
        )
        for day in days
    )


def time_columns(book: Book) -> dict[str, Any]:
    if not isinstance(book, TimedBook):
        return {}
    timing = book.timing
    columns: dict[str, Any] = {
        f"cumulative_pd_{years:g}": timing.pds[book.obligor, at]
        for at, years in enumerate(timing.pd_dates)
        if at
    }
    if math.isfinite(timing.loans[0].maturity):
        columns |= {name: [vars(each)[name] for each in timing.loans] for name in vars(Repayment())}
        if timing.has_dates:
            days = (timedelta(round(365 * years)) for years in columns["maturity"])
            columns["maturity"] = [(AS_OF + each).isoformat() for each in days]
    return columns


def time_keys(book: Book) -> dict[str, Any]:
    """Keywords of `rarecredit.risk`."""
    if not isinstance(book, TimedBook):
        return {}
    timing = book.timing
    keys = {name: vars(timing)[name] for name in ("horizon", "periods_per_year", "discount_rate")}
    is_dated = timing.has_dates and math.isfinite(timing.loans[0].maturity)
    return keys | ({"as_of": AS_OF.isoformat()} if is_dated else {})
