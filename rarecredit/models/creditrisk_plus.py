"""CreditRisk+: Poisson defaults whose means follow independent gamma sectors."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from rarecredit.errors import InputError, Key, suggest
from rarecredit.models.base import ModelSpec
from rarecredit.models.book import Book
from rarecredit.models.conditional.poisson import PoissonLoss
from rarecredit.models.factors import GammaFactors
from rarecredit.models.loadings import sectors_of
from rarecredit.models.sector_model import SectorModel
from rarecredit.models.traits import DEFAULT_TRAITS, Trait
from rarecredit.portfolio.portfolio import Portfolio

Variance = Annotated[float, Field(ge=0, le=1e4)]


class CreditRiskPlus(ModelSpec):
    """Poisson defaults, with sector weights from the weight_<sector> or the sector column."""

    kind: Literal["creditrisk_plus"] = "creditrisk_plus"
    offers = DEFAULT_TRAITS | {Trait.ONE_STRESS}
    variance: Variance | list[Variance] | dict[str, Variance] = Field(
        description="Variance of the sectors: one number, or one for each sector"
    )
    loss_unit: float | None = Field(
        None, gt=0, description="Losses are rounded up to multiples of this. Default: no rounding"
    )

    def bind(self, portfolio: Portfolio) -> SectorModel:
        notes: list[str] = []
        book = Book.of(portfolio, portfolio.pd)
        # A pool's defaults are a Poisson number too.
        book = replace(book, pd=book.pd * book.size, size=np.ones(len(book)))
        names, weights = _sector_weights(portfolio, notes)
        weights = weights[book.rows]
        specific = 1 - weights.sum(axis=1)
        specific[specific < 1e-12] = 0
        if (portfolio.pd == 1).any():
            notes.append("A loan with pd 1 is lost exactly once, not a Poisson number of times.")
        variance = np.array([0.0, *self._variances(names)])
        model = SectorModel(
            spec=self,
            portfolio=portfolio,
            factors=GammaFactors(names=("specific", *names), variance=variance),
            conditional=PoissonLoss(
                book=book,
                weights=sparse.vstack([sparse.csr_array(specific[None, :]), weights.T], "csr"),
                largest_variance=float(variance.max()),
            ),
            notes=tuple(notes),
        )
        return _banded(model, self.loss_unit) if self.loss_unit else model

    def _variances(self, names: tuple[str, ...]) -> list[float]:
        if isinstance(self.variance, dict):
            given = {key.casefold(): value for key, value in self.variance.items()}
            known = {name.casefold() for name in names}
            for key in self.variance:
                if key.casefold() not in known:
                    raise InputError.of(
                        "unknown_name",
                        Key("model.variance"),
                        f": '{key}' is no sector. {suggest(key, names)}",
                    )
            if missing := [name for name in names if name.casefold() not in given]:
                raise InputError.of(
                    "missing_value",
                    Key("model.variance"),
                    f": lacks the sector '{missing[0]}'. Add it.",
                )
            return [self.variance.get(name, given[name.casefold()]) for name in names]
        if not isinstance(self.variance, list):
            return [self.variance] * len(names)
        if len(self.variance) != len(names):
            raise InputError.of(
                "wrong_size",
                Key("model.variance"),
                f": a list gives one variance for each of {', '.join(names[:20])}. "
                "To compare variances, list them under experiments.",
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


def _banded(model: SectorModel, unit: float) -> SectorModel:
    """The model as published, whose losses are whole multiples of the unit."""
    book, key = model.book, Key("model.loss_unit")
    if book.random_lgd:
        raise InputError.of("conflict", key, ": a random LGD cannot be rounded. Remove the key.")
    if not len(book):
        return model
    if book.loss.max() * book.unit > 1e15 * unit:
        raise InputError.of("out_of_range", key, ": is far too small for these losses. Raise it.")
    banded = replace(model, conditional=replace(model.conditional, book=book.banded(unit)))
    note = (
        f"The loss unit is {unit:.12g}. Rounding losses up to it keeps the expected loss, and "
        f"raises the standard deviation by {max(banded.loss_sd / model.loss_sd - 1, 0):.3%}."
    )
    return replace(banded, notes=(*model.notes, note))
