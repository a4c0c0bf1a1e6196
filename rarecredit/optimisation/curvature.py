"""A model of the Hessian of ES, which the gradients along the way correct.

With l the loans' losses for a unit of each position, the Hessian is the density at VaR, over 1 less
the level, times the covariance of l given L = VaR (compare Gourieroux, Laurent and Scaillet, 2000).
That covariance is guessed as the obligors' own risk, plus the factors' effect to first order,
and is then conditioned on the sum as if it were normal. A poor guess costs steps, and nothing else.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from rarecredit.arrays import Floats
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait
from rarecredit.numerics.links import normal_density
from rarecredit.optimisation.objective import Evaluation
from rarecredit.optimisation.quadratic import Hessian
from rarecredit.optimisation.scaling import expected_losses

# Pools and an obligor's several loans have directions without any own risk. Each position gets at
# least this share of its gradient over its size, which keeps the steps' linear systems well posed.
_LEAST_CURVATURE = 1e-5
_LEAST_BEND = 0.2  # Powell's: the share of the curvature along a step that an update keeps
_MOST_FACTOR_CELLS = 2**24  # positions times factors, beyond which the factors are left to learning


class Secant(NamedTuple):
    """A step, and what it added to the gradient."""

    step: Floats
    change: Floats


class Curvature:
    """For today's `model`. `to_multiples` is (loans, positions), and `sizes` are those in reach."""

    def __init__(self, model: Model, to_multiples: sparse.csr_array, sizes: Floats) -> None:
        book = model.book
        self._model = model
        self._sizes = sizes
        self._all_loans = to_multiples
        self._to_multiples = to_multiples[book.loan_rows]
        self._is_uncertain = book.owner < len(book)
        # In money, for a whole pool.
        self._stakes = model.conditional.loan_stakes * book.copies * book.unit
        self._lgd_variances = book.severities.loans.variance * book.copies * book.unit**2
        self._expected = np.maximum(expected_losses(model)[book.loan_rows], 0)

    def at(self, point: Evaluation, positions: Floats, secants: Sequence[Secant]) -> Hessian:
        book = self._model.book
        in_tail = np.maximum(point.gradient[book.loan_rows], self._expected)
        chances = np.divide(in_tail, self._stakes, out=0 * in_tail, where=self._stakes > 0)
        diagonal, shared = self._own_risk(chances)
        by_factor = self._factor_rows(chances)
        covariance = Hessian(diagonal, shared, by_factor, np.ones(len(by_factor)))
        with_sum = covariance.times(positions)
        given_sum = with_sum / np.sqrt(with_sum @ positions + point.noise**2)
        gradient = np.abs(point.gradient @ self._all_loans)
        least = (
            _LEAST_CURVATURE * (gradient + np.average(gradient, weights=self._sizes)) / self._sizes
        )
        root = np.sqrt(point.steepness)
        guess = Hessian(
            point.steepness * diagonal + least,
            root * shared,
            root * np.vstack([by_factor, given_sum]),
            np.append(covariance.signs, -1),
        )
        return _learned(guess, secants)

    def _own_risk(self, chances: Floats) -> tuple[Floats, sparse.csr_array]:
        """A diagonal, and a row for each obligor whose default hits several positions.

        Where positions are groups of loans, those rows would cross, and only their squares stay.
        """
        book = self._model.book
        sds = self._stakes * np.sqrt(chances / book.copies) * self._is_uncertain
        by_obligor = sparse.csr_array((sds, (book.owner, np.arange(len(sds)))))
        rows = by_obligor @ self._to_multiples
        are_single_loans = self._all_loans.nnz == len(self._sizes)
        is_shared = (np.diff(rows.indptr) > 1) & are_single_loans
        of_lgds = (chances * self._lgd_variances) @ self._to_multiples.power(2)
        return rows[~is_shared].power(2).sum(axis=0) + of_lgds, rows[is_shared]

    def _factor_rows(self, chances: Floats) -> Floats:
        """(factors, positions): what one sd of each independent factor adds to the mean loss."""
        model = self._model
        book = model.book
        loans = np.flatnonzero(self._is_uncertain)
        owner = book.owner[loans]
        to_multiples = self._to_multiples[loans]
        is_known = model.has(Trait.GAMMA_SECTORS) or model.has(Trait.THRESHOLDS)
        if not is_known or model.factors.dimension * len(self._sizes) > _MOST_FACTOR_CELLS:
            return np.zeros((0, len(self._sizes)))
        if model.has(Trait.GAMMA_SECTORS):
            sectors = model.as_sectors()
            means = sectors.conditional.weights[:, owner] * (chances * self._stakes)[loans]
            sds = np.sqrt(sectors.factors.variance)
            return np.asarray(sds[:, None] * (means @ to_multiples).toarray())
        latent = model.as_latent()
        loss = latent.conditional
        directions = latent.factors.directions
        densities = normal_density(special.ndtri(np.minimum(chances[loans], 0.5)))
        effects = self._stakes[loans] * loss.slope[owner] * densities
        places = loss.group[owner], np.arange(len(loans))
        by_group = sparse.csr_array((effects, places), (len(directions), len(loans)))
        return np.asarray(((by_group @ to_multiples).T @ directions).T)


def _learned(hessian: Hessian, secants: Sequence[Secant]) -> Hessian:
    """After an update by Broyden, Fletcher, Goldfarb and Shanno's formula for each secant."""
    for step, change in secants:
        foreseen = hessian.times(step)
        bend = float(foreseen @ step)
        # Powell's damping keeps it positive definite where the objective is all but flat.
        most_lost = (1 - _LEAST_BEND) * bend
        trust = most_lost / max(bend - float(change @ step), most_lost)
        change = trust * change + (1 - trust) * foreseen
        rows = [change / np.sqrt(change @ step), foreseen / np.sqrt(bend)]
        hessian = hessian._replace(
            dense_rows=np.vstack([hessian.dense_rows, *rows]),
            signs=np.append(hessian.signs, [1, -1]),
        )
    return hessian
