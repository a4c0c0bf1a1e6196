"""Rating migration: each loan's chance of every rating at the horizon, and what it loses there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import Fault, InputError, Key
from rarecredit.models.valuation.cash_flows import at_flat_rate, horizon_values, on_curve
from rarecredit.models.valuation.ladder import tidied
from rarecredit.models.valuation.schedule import Schedule
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.portfolio.covariates import column_numbers
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.ratings.curves import Curves
from rarecredit.portfolio.ratings.scale import find_rating, is_default
from rarecredit.portfolio.terms.cells import term_columns
from rarecredit.portfolio.terms.maturities import LONGEST, maturity_columns
from rarecredit.portfolio.transitions import TransitionMatrix
from rarecredit.tables.faults import listed, shown

_TRANSITIONS = Key("model.transitions")
_SPREADS = Key("model.spreads")
_CURVES = Key("model.curves")
_LONGEST_DURATION = 100.0
_HIGHEST_BEST_SPREAD = 0.1
_PLAUSIBLE_RATIO = 5  # of a loan's value to its exposure, either way
_SAME_LGD = 0.005  # An LGD in whole percent agrees with the one that values imply.

_Given = TypeVar("_Given")


class MigrationKeys(NamedTuple):
    """Those of a model. With neither `spreads` nor `curves`, the loans' values are given."""

    transitions: TransitionMatrix
    spreads: Mapping[str, float] | None
    curves: Curves | None
    discount_rate: float

    def uses_cash_flows(self, portfolio: Portfolio) -> bool:
        if self.spreads is None or "duration" in portfolio.columns:
            return self.curves is not None
        return "coupon" in term_columns(portfolio)


class Migration:
    """As in CreditMetrics, for loans that are held, and that have the chance `survival`.

    `chances` are those of the ratings, from the worst up. `losses` start with the one in default
    that comes on top of exposure x LGD. `portfolio` is the one that was given, with any LGDs that
    its values in default imply.
    """

    def __init__(
        self, portfolio: Portfolio, keys: MigrationKeys, timeline: Timeline | None, survival: Floats
    ) -> None:
        matrix = keys.transitions
        self.portfolio = portfolio
        self.notes = matrix.notes
        self._timeline = timeline
        self._horizon = timeline.horizon if timeline else 1.0
        self._size = np.abs(portfolio.exposure)
        self._states = matrix.states[::-1]
        self._own = self._own_states(matrix)
        self.chances = self._chances(matrix, survival)
        is_other = np.arange(len(self._states)) != self._own[:, None]
        needed = np.pad(self.chances > 0, ((0, 0), (1, 0))) & is_other
        if timeline:
            needed &= (timeline.schedule.maturity > self._horizon)[:, None]
        self.losses = np.zeros(needed.shape)
        if keys.uses_cash_flows(portfolio):
            self.losses = self._by_cash_flows(needed, keys)
        elif needed.any():
            spreads = keys.spreads
            losses = (
                self._by_values(needed) if spreads is None else self._by_spreads(needed, spreads)
            )
            self.losses = losses * needed
            if timeline:
                self.losses *= timeline.discount(timeline.ends[-1:])
        if keys.spreads is None and keys.curves is None:
            self._take_values_in_default()

    def _own_states(self, matrix: TransitionMatrix) -> Ints:
        portfolio = self.portfolio
        if "rating" not in portfolio.columns:
            name = Key("portfolio.columns", "NAME", "rating")
            said = f"{portfolio.name}: has no rating column, which "
            raise InputError.of(
                "missing_column", said, _TRANSITIONS, " needs. Name it with ", name, "."
            )
        ratings, index = np.unique(portfolio.labels("rating").astype(str), return_inverse=True)
        rows = [matrix.row_of(rating, portfolio.origin.notches) for rating in ratings.tolist()]
        faults = {}
        for place in (place for place, row in enumerate(rows) if row is None):
            rating = str(ratings[place])
            remedy = " Correct it, or add the row."
            said = f"the rating {shown(rating)} is not a row of the transition matrix, which has "
            parts: tuple[str | Key, ...] = (f"{said}{listed(matrix.rows, 30)}.{remedy}",)
            if not rating:
                parts = ("the rating is blank. Fill it in.",)
            elif matrix.row_of(rating, notches=True):
                parts += (" Or drop the notches with ", Key("portfolio.notches", "ignore"), ".")
            faults[parts] = index == place
        portfolio.refuse(dict(list(faults.items())[:10]), "unknown_rating")
        pairs = zip(ratings.tolist(), rows, strict=True)
        if others := [f"{shown(a)} with {shown(str(b))}" for a, b in pairs if a != b]:
            self.notes.append(f"In the transition matrix, matched {', '.join(others[:12])}.")
        own = np.array([self._states.index(str(row)) for row in rows])[index]
        fault = "the rating differs from the obligor's first loan. Give an obligor one rating."
        portfolio.refuse({fault: own != own[portfolio.obligor_of]})
        return np.asarray(own)

    def _chances(self, matrix: TransitionMatrix, survival: Floats) -> Floats:
        """A loan's own pd wins, and the rest of its row is scaled."""
        pd = self.portfolio.pd
        powers = matrix.powers
        chances = powers.over(self._horizon)[::-1, -2::-1][self._own]
        self.notes += powers.notes(with_fractions=self._horizon % 1 > 0)
        survives = chances.sum(axis=1)
        fault = "its rating means a sure default, but its pd is below 1. Make the two agree."
        self.portfolio.refuse({fault: (survives == 0) & (pd < 1)})
        if count := np.count_nonzero(np.abs(pd - powers.chances[::-1, -1][self._own]) > 1e-9 * pd):
            self.notes.append(
                f"{count:,} of {len(pd):,} loans have a pd other than their rating's. They keep "
                "it, and the rest of their row of the transition matrix is scaled."
            )
        chances *= np.divide(survival, survives, out=np.zeros_like(pd), where=survives > 0)[:, None]
        return np.asarray(chances)

    def _used(self, needed: np.ndarray) -> list[int]:
        """The states that some loan can move to or from."""
        return sorted({*np.flatnonzero(needed.any(axis=0)), *self._own[needed.any(axis=1)]})

    def _value_column(self, state: int) -> str | None:
        columns = {
            name[len("value_") :]: name
            for name in self.portfolio.columns
            if name.startswith(("value_", "value "))
        }
        if state == 0:
            grades = self._states[1:]
            return next(
                (name for label, name in columns.items() if is_default(label, grades)), None
            )
        return columns.get(find_rating(self._states[state], columns) or "")

    def _by_values(self, needed: np.ndarray) -> Floats:
        portfolio = self.portfolio
        used = self._used(needed)
        columns = {state: self._value_column(state) for state in used}
        if missing := [f"value_{self._states[s]}" for s in used[::-1] if columns[s] is None]:
            raise InputError.of(
                "missing_column",
                f"{portfolio.name}: has no column {listed(missing, 30)}. Give each loan's value at "
                "every rating that it can reach; or give a duration column and ",
                _SPREADS,
                ".",
            )
        values = np.zeros(needed.shape)
        for state, name in columns.items():
            values[:, state] = column_numbers(portfolio, str(name))
        values = self._as_held(values)
        fault = "a value must lie between 0 and 1e30."
        portfolio.refuse({fault: ((values < 0) | (values > 1e30)).any(axis=1)})
        own = values[np.arange(len(values)), self._own]
        self._warn_of_prices(own, np.asarray(needed.any(axis=1)))
        self.notes.append(
            "A loan loses its value at its own rating, less its value at the new one."
        )
        return tidied(own[:, None] - values, values.max(axis=1))

    def _as_held(self, values: Floats) -> Floats:
        """A short's (loans, states) values may be those of the loan, or those of the position."""
        is_short = self.portfolio.exposure < 0
        is_negative = (values < 0).any(axis=1)
        fault = "the values of a short position have both signs. Give them all the same sign."
        self.portfolio.refuse({fault: is_short & is_negative & (values > 0).any(axis=1)})
        return np.where(is_short[:, None], np.abs(values), values)

    def _warn_of_prices(self, own: Floats, moves: np.ndarray) -> None:
        exposure = self._size
        odd = moves & ((own > _PLAUSIBLE_RATIO * exposure) | (exposure > _PLAUSIBLE_RATIO * own))
        if odd.any():
            row = odd.argmax()
            self._warn(
                "values_unlike_exposures",
                f"{odd.sum():,} loans have a value far from their exposure, such as {own[row]:g} "
                f"beside {exposure[row]:g}. If the values are prices, multiply "
                "them by the holding.",
            )

    def _take_values_in_default(self) -> None:
        """They give the LGD of a loan that has none."""
        portfolio = self.portfolio
        name = self._value_column(0)
        columns = {state: self._value_column(state) for state in set(self._own.tolist()) - {0}}
        if name is None or None in columns.values():
            return
        own = np.zeros(len(portfolio))
        for state, column in columns.items():
            own += np.where(self._own == state, column_numbers(portfolio, str(column)), 0)
        own, in_default = self._as_held(np.column_stack([own, column_numbers(portfolio, name)])).T
        counts = (self._own > 0) & (self._size > 0)
        implied = np.divide(own - in_default, self._size, out=portfolio.lgd.copy(), where=counts)
        has_none = (
            counts
            & (portfolio.lgd == 1)
            & portfolio.origin.headers.keys().isdisjoint({"lgd", "recovery"})
        )
        if (~has_none & (np.abs(implied - portfolio.lgd) > _SAME_LGD)).any():
            said = (
                f"Column {shown(name)} is unused: in default a loan loses its "
                "exposure times its lgd."
            )
            self._warn("unused_column", f"{said} To use it instead, leave the lgd column out.")
        if has_none.any():
            fault = f"its own value less {name} must lie between 0 and its exposure. Correct one."
            portfolio.refuse({fault: has_none & ((implied < 0) | (implied > 1 + 1e-12))})
            lgd = np.where(has_none, np.minimum(implied, 1), portfolio.lgd)
            self.portfolio = replace(self.portfolio, lgd=lgd)
            self.notes.append(f"In default, a loan without an lgd falls to its {name}.")

    def _by_rating(self, given: Mapping[str, _Given], states: list[int], key: Key) -> list[_Given]:
        """The spread or the curve of each of these states."""
        found = {state: find_rating(self._states[state], given) for state in states}
        if missing := [self._states[state] for state in found if found[state] is None]:
            what = key.steps[0].removesuffix("s")
            said = f": has no {what} for {listed(missing[::-1], 30)}. Give one for every rating."
            raise InputError.of("missing_key", key, said)
        return [given[str(rating)] for rating in found.values()]

    def _spreads_of(self, states: list[int], spreads: Mapping[str, float]) -> list[float]:
        if spreads and min(spreads.values()) > _HIGHEST_BEST_SPREAD:
            said = (
                f"Even the lowest spread is {min(spreads.values()):.0%} a year. If "
                "the spreads are in percent, divide them by 100."
            )
            self._warn("spreads_in_percent", said)
        return self._by_rating(spreads, states, _SPREADS)

    def _by_cash_flows(self, needed: np.ndarray, keys: MigrationKeys) -> Floats:
        portfolio = self.portfolio
        schedule = self._schedule(_CURVES if keys.curves else _SPREADS)
        states = sorted({*self._used(needed), *self._own.tolist()} - {0})
        if curves := keys.curves:
            rates = self._by_rating(curves.rates, states, _CURVES)
            discounts = [on_curve(curves.years, each) for each in rates]
            curve = "that rating's curve"
        else:
            spreads = self._spreads_of(states, keys.spreads or {})
            discounts = [at_flat_rate(keys.discount_rate + spread) for spread in spreads]
            curve = f"the discount rate of {keys.discount_rate:.4g} plus that rating's spread"
        self.notes.append(
            "A loan's value at a rating is what it pays up to the horizon, plus its later payments "
            f"discounted to then at {curve}. In default it is worth exposure x (1 - LGD). Losses "
            "count from its value at its own rating."
        )
        # A default's own loss, exposure x LGD, is measured from the exposure.
        values = np.ones(needed.shape)
        if states:
            values[:, states] = horizon_values(schedule, self._horizon, discounts)
        own = values[np.arange(len(portfolio)), self._own, None]
        counts = needed | (np.arange(needed.shape[1]) == 0)
        return tidied(self._size[:, None] * (own - values) * counts, self._size)

    def _schedule(self, key: Key) -> Schedule:
        """A loan without a maturity is repaid at the horizon."""
        portfolio = self.portfolio
        has = {
            "coupon": "coupon" in term_columns(portfolio),
            "maturity": maturity_columns(portfolio),
        }
        for name in (name for name in has if not has[name]):
            said = f"{portfolio.name}: has no column '{name}', which "
            named = Key("portfolio.columns", "NAME", name)
            remedy = " needs. Add it; or say which it is with ", named, "."
            raise InputError.of("missing_column", said, key, *remedy)
        if self._timeline:
            schedule = self._timeline.schedule
        else:
            schedule = Schedule.of(portfolio, True, self.notes)
            if (due := schedule.maturity <= 0).any():
                names = listed(map(str, portfolio.ids[due]))
                said = f"Loans that have matured ({due.sum():,}) are worth their exposure: {names}."
                self.notes.append(said)
        maturity = np.where(np.isinf(schedule.maturity), self._horizon, schedule.maturity)
        fault = f"the maturity is over {LONGEST:g} years off. Give an earlier one, such as a call."
        portfolio.refuse({fault: maturity > LONGEST})
        return replace(schedule, maturity=maturity)

    def _by_spreads(self, needed: np.ndarray, spreads: Mapping[str, float]) -> Floats:
        portfolio = self.portfolio
        used = self._used(needed)
        by_state = np.zeros(len(self._states))
        by_state[used] = self._spreads_of(used, spreads)
        if "duration" not in portfolio.columns:
            said = f"{portfolio.name}: has no column 'duration', which "
            name = Key("portfolio.columns", "NAME", "duration")
            remedy = " needs. Add it, in years, or a coupon; or say which it is with ", name, "."
            raise InputError.of("missing_column", said, _SPREADS, *remedy)
        duration = column_numbers(portfolio, "duration")
        fault = f"the duration must lie between 0 and {_LONGEST_DURATION:g} years."
        portfolio.refuse({fault: (duration < 0) | (duration > _LONGEST_DURATION)})
        widening = by_state - by_state[self._own, None]
        self.notes.append(
            "A loan's value falls by the rise in its spread times its duration, compounded."
        )
        size = self._size[:, None]
        if self._timeline:
            size = size * self._timeline.schedule.balance(self._timeline.ends[-1:])
        return np.asarray(-size * np.expm1(-widening * duration[:, None]))

    def _warn(self, code: str, said: str) -> None:
        if (fault := Fault(code, (said,))) not in self.portfolio.warnings:
            self.portfolio = replace(self.portfolio, warnings=(*self.portfolio.warnings, fault))
