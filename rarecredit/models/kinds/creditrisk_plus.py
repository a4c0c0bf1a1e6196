"""CreditRisk+: Poisson defaults whose means follow independent gamma sectors."""

from dataclasses import replace
from itertools import compress
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import InputError, Key, suggest
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.book import Book
from rarecredit.models.conditional.poisson import PoissonLoss
from rarecredit.models.factors import GammaFactors
from rarecredit.models.factors.loadings import sectors_of
from rarecredit.models.horizon import OneYearSpec
from rarecredit.models.loss_scale import ROUNDING
from rarecredit.models.sector_model import SectorModel
from rarecredit.models.severity import Severities
from rarecredit.models.traits import DEFAULT_TRAITS, Trait
from rarecredit.portfolio.portfolio import Portfolio

_MOST_VARIANCE = 1e4
Variance = Annotated[float, Field(ge=0, le=_MOST_VARIANCE)]

_KEY = Key("model.variance")
_SPECIFIC = {"specific", "idiosyncratic"}


class CreditRiskPlus(OneYearSpec):
    """Poisson defaults, with sector weights from the weight_<sector> or the sector column."""

    kind: Literal["creditrisk_plus"] = "creditrisk_plus"
    offers = DEFAULT_TRAITS | {Trait.GAMMA_SECTORS, Trait.ONE_STRESS}
    variance: Variance | list[Variance] | dict[str, Variance] | None = Field(
        None,
        description="Variance of the sectors: one number, one for each sector, or a file. "
        "Default: from the column pd_sd",
    )
    loss_unit: float | None = Field(
        None, gt=0, description="Losses are rounded up to multiples of this. Default: no rounding"
    )

    def calibrated(self, model: Model) -> Self:
        if self.variance is not None:
            return self
        factors = model.as_sectors().factors
        variances = zip(factors.common_names, factors.variance[1:].tolist(), strict=True)
        return self.model_copy(update={"variance": dict(variances)})

    def bind_one_year(self, portfolio: Portfolio) -> SectorModel:
        fault = (
            "is a short position. Under creditrisk_plus an obligor can default many times, and a "
            "short would gain each time, without limit. Give ",
            Key("model.kind", "gaussian"),
            ", or leave the shorts out.",
        )
        portfolio.refuse({fault: portfolio.exposure < 0}, "model_unfit")
        notes: list[str] = []
        means = portfolio.pd
        if portfolio.expected_defaults:  # To a book, exactly 1 would mean a sure default.
            means = np.where(means == 1, np.nextafter(1, 0), means)
        book = Book.of(portfolio, means)
        # A pool's defaults are a Poisson number too.
        book = replace(book, pd=book.pd * book.size, size=np.ones(len(book)))
        names, weights = _sector_weights(portfolio, notes)
        weights = weights[book.rows]
        specific = 1 - weights.sum(axis=1)
        specific[specific < 1e-12] = 0
        if (means == 1).any():
            notes.append("A loan with pd 1 is lost exactly once, not a Poisson number of times.")
        if self.variance is None:
            variances = _from_pd_sd(portfolio, book.rows, weights, names, notes)
        else:
            variances = _given(self.variance, portfolio, names, notes)
        variance = np.array([0.0, *variances])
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


def check_poisson_means(spec: ModelSpec, portfolio: Portfolio) -> None:
    """Refuse expected numbers of defaults under a model that would take them for probabilities."""
    if portfolio.expected_defaults and not isinstance(spec, CreditRiskPlus):
        raise InputError.of(
            "conflict",
            f"{portfolio.name}: its pds are expected numbers of defaults, but under the "
            f"{spec.kind} model an obligor defaults at most once. Give ",
            Key("model.kind", "creditrisk_plus"),
            "; or give each pool a pool_size, its total exposure and its members' pd.",
        )


def _given(
    variance: float | list[float] | dict[str, float],
    portfolio: Portfolio,
    names: tuple[str, ...],
    notes: list[str],
) -> list[float]:
    if portfolio.pd_sd is not None:
        notes.append("The sectors' variances are given, so the column pd_sd is unused.")
    if isinstance(variance, list):
        # A list may follow the columns of weights, the specific one included.
        order = portfolio.sectors if len(variance) == len(portfolio.sectors) > len(names) else names
        if len(variance) != len(order):
            raise InputError.of(
                "wrong_size",
                _KEY,
                f": a list gives one variance for each of {', '.join(names[:20])}. "
                "To compare variances, list them under experiments.",
            )
        variance = dict(zip(order, variance, strict=True))
    if not isinstance(variance, dict):
        return [variance] * len(names)
    if names == ("market",) and [key.casefold() for key in variance] == ["economy"]:
        variance = {"market": next(iter(variance.values()))}  # its name in 0.1.0
    given = {key.casefold(): value for key, value in variance.items()}
    known = {name.casefold() for name in names}
    spare = [key for key in variance if key.casefold() not in known]
    if missing := [name for name in names if name.casefold() not in given]:
        if spare:
            said = f": '{spare[0]}' is no sector, and '{missing[0]}' has no variance. "
            raise InputError.of("unknown_name", _KEY, said, suggest(spare[0], missing))
        raise InputError.of("missing_value", _KEY, f": lacks the sector '{missing[0]}'. Add it.")
    if spare:
        notes.append(f"No sector takes the variance of {_some(spare)}.")
    return [variance.get(name, given[name.casefold()]) for name in names]


def _from_pd_sd(
    portfolio: Portfolio,
    rows: Ints,
    weights: sparse.csr_array,
    names: tuple[str, ...],
    notes: list[str],
) -> list[float]:
    """As published: a sector's mean and sd are the weighted sums of its obligors' own."""
    if portfolio.pd_sd is None:
        raise InputError.of(
            "missing_value", _KEY, ": is missing. Add it, or give the loans a column pd_sd."
        )
    size = portfolio.pool_size[rows]
    mean: Floats = (size * portfolio.pd[rows]) @ weights
    ratio = np.divide((size * portfolio.pd_sd[rows]) @ weights, mean, 0 * mean, where=mean > 0)
    if ratio.max(initial=0) > _MOST_VARIANCE**0.5:
        raise InputError.of(
            "out_of_range",
            f"{portfolio.name}: in the sector '{names[ratio.argmax()]}', pd_sd is "
            f"{ratio.max():.3g} times the pd. Check its unit, or give ",
            _KEY,
            ".",
        )
    each = [f"{name} {value**2:.4g}" for name, value in zip(names, ratio, strict=True)]
    notes.append(f"The sectors' variances come from pd_sd: {_some(each)}.")
    return list(ratio**2)


def _some(texts: list[str]) -> str:
    more = f" and {len(texts) - 20:,} more" if len(texts) > 20 else ""
    return ", ".join(texts[:20]) + more


def _sector_weights(
    portfolio: Portfolio, notes: list[str]
) -> tuple[tuple[str, ...], sparse.csr_array]:
    is_specific = np.array([name.casefold() in _SPECIFIC for name in portfolio.sectors], dtype=bool)
    for index in np.flatnonzero(is_specific):
        notes.append(f"The weight '{portfolio.sectors[index]}' is specific risk, and no sector.")
    if not is_specific.all():
        names = tuple(compress(portfolio.sectors, ~is_specific))
        notes.append(
            f"Sectors, taken as independent: {', '.join(names)}. "
            "What a loan's weights leave of 1 is specific risk."
        )
        return names, sparse.csr_array(portfolio.weights)[:, np.flatnonzero(~is_specific)]
    size = len(portfolio)
    share = np.maximum(1 - portfolio.weights.sum(axis=1), 0)
    rest = "Apart from that, " if portfolio.sectors else ""
    if "sector" in portfolio.columns:
        names, group = sectors_of(portfolio)
        said = "each loan belongs wholly to its sector, and the sectors are independent."
    else:
        names = ("market",)
        group = np.zeros(size, dtype=np.int64)
        said = "the portfolio has no sector weights, so all loans belong to one sector."
    notes.append(f"{rest}{said}".capitalize())
    return names, sparse.csr_array((share, (np.arange(size), group)), (size, len(names)))


def _banded(model: SectorModel, unit: float) -> SectorModel:
    """The model as published, whose losses are whole multiples of the unit."""
    book = model.book
    key = Key("model.loss_unit")
    if book.random_lgd:
        raise InputError.of("conflict", key, ": a random LGD cannot be rounded. Remove the key.")
    if not len(book):
        return model
    if book.loss.max() * book.unit > 1e15 * unit:
        raise InputError.of("out_of_range", key, ": is far too small for these losses. Raise it.")
    banded = replace(model, conditional=replace(model.conditional, book=_in_bands(book, unit)))
    note = (
        f"The loss unit is {unit:.12g}. Rounding losses up to it keeps the expected loss, and "
        f"raises the standard deviation by {max(banded.loss_sd / model.loss_sd - 1, 0):.3%}."
    )
    return replace(banded, notes=(*model.notes, note))


def _in_bands(book: Book, unit: float) -> Book:
    """Round each loss up to whole units, and scale its pd to keep the expected loss."""
    exact = book.loss * book.unit / unit
    loss = np.ceil(exact * (1 - ROUNDING))
    starts, _, loans, _ = book.severities
    stretch = np.repeat(loss / book.loss, np.diff(starts)[:-1])
    loans = loans._replace(mean=loans.mean * stretch, most=loans.most * stretch)
    severities = Severities(starts, np.append(loss, 0.0), loans)
    pd = book.pd * exact / loss
    return replace(book, pd=pd, loss=loss, unit=unit, on_lattice=True, severities=severities)
