"""The counted seconds that inversion may spend on one contour, within its cell's allowance."""

from dataclasses import dataclass

from rarecredit.arrays import Complexes
from rarecredit.engine.contract import Task
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.passes import Basis, Pass
from rarecredit.models.book import Book

# A pass that only gains spare digits may take about as long as the command's start, or as reading
# the loans. On generated books, such passes halve the error bars for half as much work again.
_SPARE_SECONDS = 0.3
_SPARE_SECONDS_A_LOAN = 5e-6
_ATOM_RATIO = 10  # times that, for a pass that resolves the atom at VaR in pools of thousands
# The longest wait for a contour, where a precision was asked for and no work limit.
_MOST_SECONDS = 40.0
_MOST_SECONDS_A_LOAN = 1e-4
_SECONDS_A_MEMBER = 0.05  # on a handful of loans, what is still unresolved by then is an atom
_PILOT_PASSES = 2  # Steering's pilots draw up to twice the points of a first pass.


def most_seconds(loans: int) -> float:
    return max(_MOST_SECONDS, _MOST_SECONDS_A_LOAN * loans)


@dataclass
class Budget:
    """`left` is for all passes together, and the next two are for one pass each.

    Whatever its goal, no pass touches what the cell's allowance holds `for_later` contours. More
    terms may resolve nothing, so they must also leave the `reserve` for a sampler.
    """

    left: float
    for_spare_digits: float
    reserve: float = 0.0
    for_later: float = 0.0

    @classmethod
    def of(cls, book: Book, most: float | None = None, reserve: float = 0.0) -> "Budget":
        if most is None:
            for_few = _SPARE_SECONDS + _SECONDS_A_MEMBER * book.members
            most = min(for_few, most_seconds(len(book)))
        return cls(most, max(_SPARE_SECONDS, _SPARE_SECONDS_A_LOAN * len(book)), reserve)

    @property
    def for_atom(self) -> float:
        return _ATOM_RATIO * self.for_spare_digits

    def spend(self, seconds: float) -> None:
        self.left -= seconds


def charged_pass(task: Task, basis: Basis, integral: Integral) -> Pass:
    task.allowance.spend(basis.work(integral).seconds)
    return Pass.of(basis, integral, task.executor)


def charged_steering(task: Task, integral: Integral, s: Complexes, weights: Complexes) -> Integral:
    task.allowance.spend(_PILOT_PASSES * integral.work(s).seconds)
    return integral.steered(s, weights, task.rng, task.executor)


def steered(task: Task, basis: Basis, integral: Integral, losses: list[float]) -> Integral:
    """With any sampled points moved toward the factors that cause these losses."""
    if not integral.points:
        return integral
    return charged_steering(task, integral, basis.s, basis.tail_weights(losses))
