"""A yearly transition matrix P over any time.

Whole years take its powers. A fraction f of a year takes exp(f Q), with the generator Q = log P.
An observed matrix seldom has an exact one: some rates of Q are a little below 0. They are set to 0,
and each diagonal entry makes its row add up to 0 again (Israel, Rosenthal and Wei, 2001).
"""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import InputError, Key
from rarecredit.portfolio.ratings.scale import find_rating, without_notch
from rarecredit.tables.faults import listed

_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class MatrixPowers:
    """`chances` is square, with default as the last of the `states`. Some have `rows` of their own.

    `name` is what messages call the matrix, and `assumed` says how it was completed.
    """

    name: str
    states: list[str]
    rows: list[str]
    chances: Floats
    assumed: tuple[str, ...] = ()

    def state_of(self, rating: str, notches: bool) -> int:
        """Or -1, for a rating without a row."""
        row = find_rating(rating, self.rows) if rating else None
        if row is None and rating and notches:
            row = find_rating(without_notch(rating, self.rows), self.rows)
        return -1 if row is None else self.states.index(row)

    def over(self, years: float) -> Floats:
        """(states, states)."""
        if years == 1:
            return self.chances
        self._check_rows()
        whole = np.linalg.matrix_power(self.chances, math.floor(years))
        if not years % 1:
            return whole
        return np.asarray(whole @ np.maximum(linalg.expm(years % 1 * self._generator), 0))

    def cumulative_pds(self, states: Ints, times: Floats) -> Floats:
        """From each loan's state, at (loans, any number) times.

        A mended generator may overshoot the next whole year's pd, which then bounds it.
        """
        if not np.isin(times, (0, 1)).all():
            self._check_rows()
        distinct, place = np.unique(times, return_inverse=True)
        fractions, years = np.modf(distinct)
        within = self._pds_within_a_year(fractions)
        found = np.empty_like(within)
        for year in np.unique(years):
            power = np.linalg.matrix_power(self.chances, int(year))
            then = years == year
            found[then] = np.minimum(within[then] @ power.T, power @ self.chances[:, -1])
        return np.asarray(found[place.reshape(times.shape), states[:, None]])

    def notes(self, with_fractions: bool) -> list[str]:
        if not with_fractions or self._logarithm[self._moves].min() > -_ROUNDING:
            return list(self.assumed)
        negative = self._logarithm[self._moves & (self._logarithm < -_ROUNDING)]
        moved = np.abs(linalg.expm(self._generator) - self.chances).max()
        mend = (
            f"Parts of a year need a generator of {self.name}. Its negative rates "
            f"({len(negative)}, down to {negative.min():.2g}) were set to 0, which would move a "
            f"one-year chance by up to {moved:.2g}. Whole years keep the matrix as it is."
        )
        return [*self.assumed, mend]

    def _pds_within_a_year(self, fractions: Floats) -> Floats:
        """(fractions, states): the last column of exp(f Q).

        With r the fastest rate, it is the mean of (I + Q / r)^k for a Poisson k of mean r f.
        """
        column = np.eye(len(self.states))[-1]
        if not fractions.any():
            return np.tile(column, (len(fractions), 1))
        rate = max(-self._generator.diagonal().min(), 1.0)
        jump = np.eye(len(column)) + self._generator / rate
        found = np.zeros((len(fractions), len(column)))
        # Beyond so many jumps, the Poisson tail is below 1e-16.
        for jumps in range(math.ceil(rate + 9 * math.sqrt(rate) + 10)):
            log_chance = special.xlogy(jumps, rate * fractions) - rate * fractions
            found += np.exp(log_chance - math.lgamma(jumps + 1))[:, None] * column
            column = jump @ column
        return found

    @property
    def _moves(self) -> np.ndarray:
        return ~np.eye(len(self.states), dtype=bool)

    @cached_property
    def _logarithm(self) -> Floats:
        roots = np.linalg.eigvals(self.chances)
        if ((roots.real < _ROUNDING) & (np.abs(roots.imag) < _ROUNDING)).any():
            raise InputError.of(
                "bad_matrix",
                f"{self.name} has no generator, so it says nothing of parts of a year. Keep ",
                Key("model.horizon"),
                ", the periods and the maturities to whole years, or give cumulative pds.",
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of its error estimate, which the mend's note covers
            return np.asarray(linalg.logm(self.chances).real)

    @cached_property
    def _generator(self) -> Floats:
        rates = np.maximum(self._logarithm, 0) * self._moves
        rates[-1] = 0
        return np.asarray(rates - np.diag(rates.sum(axis=1)))

    def _check_rows(self) -> None:
        reached = self.chances[list(map(self.states.index, self.rows))].sum(axis=0)
        lacking = [s for at, s in enumerate(self.states[:-1]) if reached[at] and s not in self.rows]
        if lacking:
            raise InputError.of(
                "bad_matrix",
                f"{self.name} has no row for {listed(lacking, 30)}. At any other time than one "
                "year, it must say where loans move on from there. Add the rows.",
            )
