"""The economic capital of a book made infinitely fine, so that only the factors are left."""

from typing import Literal

import numpy as np

from rarecredit.capital import gamma_sum, lines
from rarecredit.capital.amount import Amount
from rarecredit.capital.mean_loss import MeanLoss, mean_loss
from rarecredit.errors import InputError
from rarecredit.models.base import Model
from rarecredit.models.sector_model import SectorModel
from rarecredit.models.traits import Trait

Cause = Literal["correlations", "sector_diversification", "lgd_link", "migration", "horizon"]
FineBook = dict[Cause, Amount]
"""The capital once a cause, and each one before it, is taken into account."""

# The keys of a model that add to the loss from plain defaults.
_KEYS_OF: dict[Cause, tuple[str, ...]] = {
    "lgd_link": ("lgd_link",),
    "migration": ("transitions", "spreads", "curves"),
    "horizon": ("horizon",),
}


class NoFineBook(Exception):
    """The message says why."""


def fine_book(model: Model, level: float, rng: np.random.Generator) -> FineBook:
    """It starts from plain defaults under factors that move as one, and ends at the model."""
    if model.has(Trait.GAMMA_SECTORS):
        return _of_sectors(model.as_sectors(), level)
    added = [cause for cause, keys in _KEYS_OF.items() if getattr(model.spec, keys[0], None)]
    plain = _mean_loss_without(model, added)
    stages: dict[Cause, MeanLoss] = {"correlations": plain}
    if plain.factors.count > 1:
        stages = {"correlations": plain.with_one_factor(), "sector_diversification": plain}
    for count, cause in enumerate(added, 1):
        stages[cause] = _mean_loss_without(model, added[count:])
    return {cause: lines.quantile(loss, level, rng) for cause, loss in stages.items()}


def _mean_loss_without(model: Model, causes: list[Cause]) -> MeanLoss:
    if causes:
        unset = dict.fromkeys(key for cause in causes for key in _KEYS_OF[cause])
        try:
            model = model.spec.model_copy(update=unset).bind(model.portfolio)
        except InputError:
            # As when loans mature within the horizon, and so need no values at other ratings.
            raise NoFineBook("the loans lack what a run of one year needs to value them") from None
    loss = mean_loss(model)
    if loss is None:
        raise NoFineBook(f"the {model.kind} model does not give its mean loss for given factors")
    return loss


def _of_sectors(model: SectorModel, level: float) -> FineBook:
    book = model.book
    variances = model.factors.variance
    means = book.unit * (model.conditional.weights @ (book.pd * book.loss))
    random = (variances > 0) & (means > 0)
    sectors = means[random], variances[random], level
    stages: FineBook = {"correlations": Amount(gamma_sum.moving_as_one(*sectors))}
    if random.sum() > 1:
        if level > gamma_sum.FARTHEST_LEVEL:
            raise NoFineBook("the level is too high for the law of the sectors' sum")
        stages["sector_diversification"] = Amount(gamma_sum.independent(*sectors))
    return stages
