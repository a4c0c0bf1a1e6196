"""What each input does to a model: the derivatives of its expected loss, VaR and ES."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.records import Change, Input
from rarecredit.methods.inversion.sensitivities.changes import Changes, LeftOutError
from rarecredit.methods.inversion.sensitivities.slopes import Slopes
from rarecredit.models.base import Model
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.scaling import (
    change_of_group_correlations,
    with_scaled_asset_correlations,
    with_scaled_factor_correlations,
    with_scaled_loans,
)
from rarecredit.models.traits import Trait

# About what rounding leaves of a tail, once inversion has magnified it. A difference over the step
# h then has the errors h and this over the rarity and h, which meet at the root of that ratio.
_TAIL_ROUNDING = 1e-12
_LEAST_STEP, _MOST_STEP = 1e-5, 1e-2


class Effect(NamedTuple):
    """The derivatives in the logarithm of one input. `mean` is the expected loss's, in money.

    If `is_beyond_growth`, all are what is left once every amount has grown with the input.
    """

    mean: float
    by_level: dict[float, Slopes]
    is_beyond_growth: bool = False


@dataclass(frozen=True)
class Inputs:
    """`changes` serve some of the `levels`. At the others, VaR is the least possible loss.

    Inputs are scaled down, which keeps every LGD, chance and correlation within its range.
    """

    model: Model
    changes: list[Changes]
    levels: tuple[float, ...]

    def __iter__(self) -> Iterator[tuple[Input, Callable[[], Effect]]]:
        """Those that the model has."""
        yield "pd", self._of_pds
        yield "lgd", self._of_lgds
        spec = self.model.spec
        if hasattr(spec, "asset_correlation"):
            yield "asset_correlation", self._of_asset_correlations
        has_matrix = getattr(spec, "factor_correlation", None) is not None
        if has_matrix and len(self.model.factors.names) > 1:
            yield "factor_correlation", self._of_factor_correlations

    @property
    def _step(self) -> float:
        """For each obligor's own difference."""
        rarity = 1 - max(self.levels)
        return float(np.clip((_TAIL_ROUNDING / rarity) ** 0.5, _LEAST_STEP, _MOST_STEP))

    @property
    def _whole_step(self) -> float:
        """For the difference of two products, whose rounding grows as the root of their size."""
        return float(min(self._step * len(self.model.book) ** 0.25, _MOST_STEP))

    def _of_pds(self) -> Effect:
        model = self.model
        self._refuse_steep()
        step = self._step
        moved = with_scaled_loans(model, pd=1 - step)
        if np.array_equal(moved.book.pd, model.book.pd) and not _moves_cuts(model, moved):
            raise LeftOutError(f"the parameters of the {model.kind} model set the pds")
        if model.has(Trait.GAMMA_SECTORS) or _moves_cuts(model, moved):
            return self._effect(moved, step, lambda own: own.of_chances(moved, step))
        return self._effect(moved, step, lambda own: own.of_law(moved, step))

    def _of_lgds(self) -> Effect:
        model = self.model
        migrates = bool(getattr(model.spec, "transitions", None))
        if model.has(Trait.KNOWN_AMOUNTS) and not migrates:
            nothing = Slopes(Change(0.0, 0.0), Change(0.0, 0.0))
            return Effect(0.0, dict.fromkeys(self.levels, nothing), is_beyond_growth=True)
        is_whole = any(own.current.law.is_atomic for own in self.changes)
        step = self._step if is_whole else self._whole_step
        moved = [with_scaled_loans(model, lgd=1 - n * step) for n in range(1, 2 + is_whole)]
        # What is left to find should be small, and what a change of rating loses does not grow.
        growth = 1.0 if migrates else 1 - step
        return self._effect(
            moved[0],
            step,
            lambda own: own.of_amounts(moved, step, beyond_growth=not migrates),
            growth,
        )

    def _of_asset_correlations(self) -> Effect:
        self._refuse_steep()
        model = self.model.as_latent()
        # An obligor's own risk moves this many times as fast as its correlation.
        step = self._step / max(np.abs(model.conditional.slope).max(), 1) ** 2
        moved = with_scaled_asset_correlations(model, 1 - step)
        return self._of_dependence(lambda own: own.of_chances(moved, step), len(model.book))

    def _of_factor_correlations(self) -> Effect:
        model = self.model.as_latent()
        singular = "their matrix is singular, or nearly so"
        if all(own.has_sector_tables for own in self.changes):
            change = change_of_group_correlations(model)
            if change is None:
                raise LeftOutError(singular)
            return self._of_dependence(lambda own: own.of_sector_correlations(change))
        step = self._whole_step
        moved = with_scaled_factor_correlations(model, 1 - step)
        if moved is None:
            raise LeftOutError(singular)
        return self._of_dependence(lambda own: own.of_law(moved, step))

    def _refuse_steep(self) -> None:
        """A conditional pd that is a step has a spike for its derivative, which nodes miss."""
        if self.model.has(Trait.THRESHOLDS) and self.model.as_latent().steep:
            raise LeftOutError("the factors all but decide some obligor's default")

    def _served(self, slopes: Callable[[Changes], list[Slopes]]) -> dict[float, Slopes]:
        return {
            level: found
            for own in self.changes
            for level, found in zip(own.levels, slopes(own), strict=True)
        }

    def _of_dependence(self, slopes: Callable[[Changes], list[Slopes]], size: int = 0) -> Effect:
        """It moves no mean, and so no ES that holds all of the mean."""
        nothing = Slopes(None, Change(0.0, 0.0), np.zeros(size) if size else None)
        return Effect(0.0, dict.fromkeys(self.levels, nothing) | self._served(slopes))

    def _effect(
        self,
        moved: Model,
        step: float,
        slopes: Callable[[Changes], list[Slopes]],
        growth: float | None = None,
    ) -> Effect:
        """Of the pds, by obligor too; or of the LGDs, beyond the `growth` of all amounts."""
        is_split = growth is None
        growth = growth or 1.0
        model = self.model
        book = model.book
        mean = (growth * model.expected_loss - moved.expected_loss) / step
        by_level = self._served(slopes)
        for level in (level for level in self.levels if level not in by_level):
            # ES is the least loss, plus all of the mean above it over 1 less the level.
            least = (growth * book.money(model.smallest) - moved.book.money(moved.smallest)) / step
            es = (least + (mean - least) / (1 - level)) / book.unit
            by_obligor = _mean_changes(model, moved) / step / (1 - level) if is_split else None
            by_level[level] = Slopes(None, Change(es, step * abs(es)), by_obligor)
        return Effect(mean, by_level, is_beyond_growth=growth < 1)


def _mean_changes(model: Model, moved: Model) -> Floats:
    return model.book.by_obligor(model.conditional.loan_means - moved.conditional.loan_means)


def _moves_cuts(model: Model, moved: Model) -> bool:
    """Whether the two differ in their obligors' cuts, and not in what those lose."""
    ours, theirs = model.conditional, moved.conditional
    return (
        isinstance(ours, ThresholdLoss)
        and isinstance(theirs, ThresholdLoss)
        and np.array_equal(ours.ladders.amounts, theirs.ladders.amounts)
        and not np.array_equal(ours.cuts, theirs.cuts)
    )
