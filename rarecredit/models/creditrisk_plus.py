"""CreditRisk+: Poisson defaults whose means follow independent gamma sectors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import optimize, sparse

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, suggest
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.book import Book
from rarecredit.models.loadings import sectors_of
from rarecredit.portfolio.portfolio import Portfolio

Variance = Annotated[float, Field(ge=0, le=1e4)]
_LATTICE_POINTS = 2**19
_RECURSION_STEPS = 1e9


@dataclass(frozen=True, eq=False, kw_only=True)
class SectorModel(Model):
    """Obligor k defaults Poisson(pd[k] * sum_j weights[j, k] S_j) times.

    S_j is gamma with mean 1 and `variance[j]`. Sector 0 is specific risk, with variance 0.
    """

    weights: sparse.csr_array
    variance: Floats

    @property
    def largest(self) -> float:
        return math.inf if len(self.book) else self.book.largest

    def default_variance(self) -> float:
        expected = self.book.pd * self.book.loss
        return float(expected @ self.book.loss + self.variance @ (self.weights @ expected) ** 2)

    @cached_property
    def bands(self) -> tuple[Floats, sparse.csr_array]:
        """The distinct losses, and the (sectors, losses) mean numbers of defaults."""
        losses, band_of = np.unique(self.book.loss, return_inverse=True)
        cells = (self.book.pd, (np.arange(len(band_of)), band_of))
        rates = self.weights @ sparse.csr_array(cells, (len(band_of), len(losses)))
        rates.sort_indices()
        return losses, rates

    def cumulants(self, tilt: float) -> tuple[float, float, Floats]:
        """log E exp(tilt L), its derivative, and the tilted mean of each sector; or infinity."""
        losses, rates = self.bands
        growth = np.expm1(np.minimum(tilt * losses, 600))
        excess = rates @ growth
        load = self.variance * excess
        if load.max() >= 1:
            return math.inf, math.inf, load
        means = 1 / (1 - load)
        logs = np.divide(-np.log1p(-load), self.variance, out=excess, where=self.variance > 0)
        mean = means @ (rates @ (losses * (growth + 1)))
        return float(logs.sum()), float(mean), means

    def tilt_to(self, target: float) -> float:
        """The tilt, not below 0, under which the mean of L is `target`."""
        if target <= self.cumulants(0.0)[1]:
            return 0.0

        def shortfall(tilt: float) -> float:
            return 1 - 2 / (1 + self.cumulants(tilt)[1] / target)

        steepest = 600 / self.book.loss.max()
        if shortfall(steepest) < 0:
            return float(steepest)
        tilt = optimize.brentq(shortfall, 0, steepest, xtol=1e-300, rtol=1e-10, maxiter=500)
        return float(tilt * (1 - 1e-9))

    def loss_beyond(self, log_probability: float) -> float:
        """A loss that L exceeds with less than the given probability, by Chernoff's bound."""
        low, high = self.book.mean, self.book.mean + self.sd
        while self.log_bound(high) > log_probability:
            low, high = high, 2 * high
        for _ in range(4):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self.log_bound(middle) > log_probability else (low, middle)
            )
        return high

    def log_bound(self, loss: float) -> float:
        tilt = self.tilt_to(loss)
        return self.cumulants(tilt)[0] - tilt * loss


class CreditRiskPlus(ModelSpec):
    """Poisson defaults, with sector weights from the weight_<sector> or the sector column."""

    kind: Literal["creditrisk_plus"] = "creditrisk_plus"
    variance: Variance | list[Variance] | dict[str, Variance] = Field(
        description="Variance of the sectors: one number, or one for each sector"
    )
    loss_unit: float | None = Field(
        None, gt=0, description="Losses are rounded up to multiples of this. Default: a fine one"
    )

    def bind(self, portfolio: Portfolio) -> SectorModel:
        notes: list[str] = []
        book = Book.of(portfolio, portfolio.pd)
        names, weights = _sector_weights(portfolio, notes)
        weights = weights[book.rows]
        specific = 1 - weights.sum(axis=1)
        specific[specific < 1e-12] = 0
        if (portfolio.pd == 1).any():
            notes.append("A loan with pd 1 is lost exactly once, not a Poisson number of times.")
        model = SectorModel(
            kind=self.kind,
            portfolio=portfolio,
            book=book,
            notes=notes,
            weights=sparse.vstack([sparse.csr_array(specific[None, :]), weights.T], format="csr"),
            variance=np.array([0.0, *self._variances(names)]),
        )
        if book.random_lgd and self.loss_unit:
            raise InputError("model.loss_unit: a random LGD cannot be rounded. Remove the key.")
        if book.random_lgd or not len(book):
            return model
        unit = self.loss_unit or _fine_unit(model)
        if book.loss.max() * book.unit > 1e15 * unit:
            raise InputError("model.loss_unit: is far too small for these losses. Raise it.")
        banded = replace(model, book=book.banded(unit))
        notes.append(
            f"The loss unit is {unit:.12g}{'' if self.loss_unit else ', chosen automatically'}. "
            "Rounding losses up to it keeps the expected loss, and raises the standard deviation "
            f"by {max(banded.loss_sd / model.loss_sd - 1, 0):.3%}."
        )
        return banded

    def _variances(self, names: tuple[str, ...]) -> list[float]:
        if isinstance(self.variance, dict):
            given = {key.casefold(): value for key, value in self.variance.items()}
            known = {name.casefold() for name in names}
            for key in self.variance:
                if key.casefold() not in known:
                    raise InputError(f"model.variance: '{key}' is no sector. {suggest(key, names)}")
            if missing := [name for name in names if name.casefold() not in given]:
                raise InputError(f"model.variance: lacks the sector '{missing[0]}'. Add it.")
            return [self.variance.get(name, given[name.casefold()]) for name in names]
        if not isinstance(self.variance, list):
            return [self.variance] * len(names)
        if len(self.variance) != len(names):
            raise InputError(
                f"model.variance: a list gives one variance for each of {', '.join(names[:20])}. "
                "To compare variances, list them under experiments."
            )
        return self.variance


def _sector_weights(
    portfolio: Portfolio, notes: list[str]
) -> tuple[tuple[str, ...], sparse.csr_array]:
    size = len(portfolio)
    if portfolio.sectors:
        notes.append(
            f"Sectors, taken as independent: {', '.join(portfolio.sectors)}. "
            "What a loan's weights leave of 1 is specific risk."
        )
        return portfolio.sectors, sparse.csr_array(portfolio.weights)
    if "sector" in portfolio.columns:
        names, group = sectors_of(portfolio)
        notes.append("Each loan belongs wholly to its sector, and the sectors are independent.")
    else:
        names, group = ("economy",), np.zeros(size, dtype=np.int64)
        notes.append("The portfolio has no sector weights, so all loans belong to one sector.")
    return names, sparse.csr_array((np.ones(size), (np.arange(size), group)), (size, len(names)))


def _fine_unit(model: SectorModel) -> float:
    """The losses' own unit if the recursion can afford it, else the finest round one it can."""
    book = model.book
    span = model.loss_beyond(math.log(1e-18)) * book.unit

    def affordable(unit: float) -> bool:
        bands = min(model.weights.nnz, len(model.variance) * book.loss.max() * book.unit / unit)
        return bool(span / unit <= min(_LATTICE_POINTS, _RECURSION_STEPS / bands))

    if book.on_lattice and affordable(book.unit):
        return book.unit
    power = math.floor(math.log10(span / _LATTICE_POINTS))
    rounds = (float(f"{digit}e{power + more}") for more in range(12) for digit in (1, 2, 5))
    return next(filter(affordable, rounds))
