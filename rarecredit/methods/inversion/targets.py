"""What is asked of a contour, and the errors by which its refinement is judged."""

import math
from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Task
from rarecredit.measures.precision import JUMP_RATIO
from rarecredit.methods.inversion.aiming import SERVED
from rarecredit.methods.inversion.errors import Reading, Source
from rarecredit.methods.inversion.laws.law import Law
from rarecredit.methods.inversion.passes import Fourier, Pass
from rarecredit.models.base import Model

# A tail is far if rounding is this share of it, or if it is so small that the factor values beyond
# the nodes would show in it. So is a mean excess, below this share of the expected loss.
_FAR_ROUNDING = 1e-3
_FAR_TAIL = 1e-11
_FAR_EXCESS = 1e-7
_MARGIN = 1.01  # by which any loss must be likelier than a level's tail, to share a contour


@dataclass(frozen=True)
class Targets:
    """The losses x whose P(L > x) is wanted, those whose E[(L - x)+] is, and levels. All rise.

    Far losses count only on a contour of their own, for which they `are_far`.
    """

    tails: tuple[float, ...] = ()
    excesses: tuple[float, ...] = ()
    levels: tuple[float, ...] = ()
    are_far: bool = False

    @classmethod
    def of(cls, task: Task) -> "Targets":
        """A payoff's steps need the tail, and its ramps the excess, where L is in doubt."""
        model = task.model
        knots = [knot for question in task.questions for knot in question.payoff.knots]
        knots = [knot for knot in knots if model.smallest < knot.loss <= model.largest]
        return cls(
            tuple(sorted({just_below(model, knot.loss) for knot in knots if knot.height})),
            tuple(sorted({k.loss for k in knots if k.slope and k.loss < model.largest})),
            tuple(sorted(task.request.levels)),
        )

    @property
    def losses(self) -> list[float]:
        return [*self.tails, *self.excesses]

    def __bool__(self) -> bool:
        return bool(self.tails or self.excesses or self.levels)

    def __sub__(self, other: "Targets") -> "Targets":
        return Targets(
            tuple(x for x in self.tails if x not in other.tails),
            tuple(x for x in self.excesses if x not in other.excesses),
            tuple(level for level in self.levels if level not in other.levels),
        )

    def served_by(self, first: Pass) -> "Targets":
        """Those within reach of a pass that was aimed at the last level, or else the top loss."""
        law = first.law
        if not isinstance(first.basis, Fourier):
            return self
        contour = first.basis.contour
        lowest = contour.origin + (0.0 if law.is_atomic else SERVED[0] * contour.period)
        # A far tail can afford less damping than a level, and so needs a contour of its own.
        highest = math.inf
        if self.levels:
            highest = max(law.rough_quantile(1 - self.levels[-1]), lowest)
        else:  # No other contour would do better, though `shortest_period` may leave it lower.
            lowest = min(lowest, max(self.losses))
        return Targets(
            tuple(x for x in self.tails if lowest <= x <= highest),
            tuple(x for x in self.excesses if lowest <= x <= highest),
            (*(a for a in self.levels[:-1] if serves_level(first, a)), *self.levels[-1:]),
        )


def just_below(model: Model, loss: float) -> float:
    """The x for which P(L > x) is P(L >= loss). Off a lattice, `Book.target` has left the room."""
    return loss - model.book.on_lattice


def serves_loss(current: Pass, loss: float) -> bool:
    if not isinstance(current.basis, Fourier):
        return True
    lowest = 0.0 if current.law.is_atomic else SERVED[0]
    return lowest <= current.basis.contour.share_of_period(loss) <= SERVED[1]


def serves_level(current: Pass, level: float) -> bool:
    has_var = current.law.any_loss[0] > _MARGIN * (1 - level)
    return has_var and serves_loss(current, current.law.rough_quantile(1 - level))


def is_far(model: Model, reading: Reading, is_excess: bool) -> bool:
    """Whether an ordinary contour cannot tell it, however it is refined."""
    least = _FAR_EXCESS * (abs(model.mean) or model.sd) if is_excess else _FAR_TAIL
    rounding = reading.errors[Source.ROUNDING]
    return bool(abs(reading.value) < least or rounding > _FAR_ROUNDING * abs(reading.value))


def errors_by_figure(model: Model, law: Law, targets: Targets) -> tuple[Floats, Floats]:
    """(figures, sources): the relative errors that `precision` governs, and the other ones.

    Where the quantile jumps, no refinement tells VaR, so only the tail there is governed.
    """
    governed = [np.zeros(len(Source))]
    others = governed.copy()
    readings = [(law.tail(x), False) for x in targets.tails]
    readings += [(law.excess(x), True) for x in targets.excesses]
    for reading, is_excess in readings:
        if targets.are_far or not is_far(model, reading, is_excess):
            governed.append(reading.errors / max(abs(reading.value), 1e-300))
    for level in targets.levels:
        rarity = 1 - level
        quantile = law.quantile(rarity)
        es = law.expected_shortfall(rarity)
        of_var = quantile.errors / _size(model, quantile.var)
        of_tail = quantile.tail.errors / rarity
        governed.append(es.errors / _size(model, es.value))
        governed.append(np.minimum(of_var, JUMP_RATIO * of_tail))
        others.append(of_var)
    return np.nan_to_num(np.array(governed)), np.nan_to_num(np.array(others))


def _size(model: Model, loss: float) -> float:
    """What an error of VaR or ES is relative to. Where loans can gain, L is not the money lost."""
    money = max(abs(loss - model.book.in_units(0.0)), model.sd)
    return max(min(loss - model.smallest, money), 1e-300)
