"""Inverting a scenario on the contours, nodes and points of its base, so that errors cancel."""

from dataclasses import dataclass, field, replace

from rarecredit.engine.contract import Task
from rarecredit.engine.pairing import PairedTask, Trail
from rarecredit.methods.inversion.contour import Contour
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.inverse import Inverse
from rarecredit.methods.inversion.refinement import LOWEST, Refinement, Targets
from rarecredit.models.book import Book

_HIGHEST = 0.6  # the share of the period up to which a contour is as good as where it was aimed


@dataclass(frozen=True, eq=False)
class Stage:
    """One contour as it was settled, with its relative `error`; and the base's that it followed."""

    integral: Integral
    inverse: Inverse
    targets: Targets
    error: float
    guide: "Stage | None" = None


@dataclass(frozen=True)
class Inverted:
    """What inversion keeps of a run."""

    task: Task
    stages: list[Stage] = field(default_factory=list)


def kept_in(trail: Trail | None) -> Inverted | None:
    return trail.kept if trail and isinstance(trail.kept, Inverted) else None


def begin(task: Task) -> tuple[Inverted, Inverted | None]:
    """The record of this run, and that of its base if it has one."""
    own = Inverted(task)
    if not isinstance(task, PairedTask):
        return own, None
    task.trail.kept = own
    return own, kept_in(task.trail.base)


def follow(refinement: Refinement, base: Inverted, guide: Stage) -> bool:
    """Evaluate the refinement's model as the guide was, if that can be done."""
    integral = refinement.integral.following(guide.integral)
    contour = _in_units(guide.inverse.contour, base.task.model.book, refinement.task.model.book)
    if integral and contour:
        refinement.evaluate(contour, integral)
    return bool(integral and contour)


def reaches(contour: Contour, loss: float) -> bool:
    return (0 if contour.is_whole else LOWEST) <= loss / contour.period <= _HIGHEST


def reaches_var(inverse: Inverse, level: float) -> bool:
    has_var = inverse.any_loss.value > 1.01 * (1 - level)
    return has_var and reaches(inverse.contour, inverse.rough_quantile(1 - level))


def _in_units(contour: Contour, base: Book, book: Book) -> Contour | None:
    """The same frequencies in money. A lattice needs an even period, and all terms if whole."""
    if (base.unit, base.on_lattice) == (book.unit, book.on_lattice):
        return contour
    period = contour.period * base.unit / book.unit
    if book.on_lattice and abs(period - 2 * round(period / 2)) > 1e-9 * period:
        return None
    period = round(period) if book.on_lattice else period
    moved = replace(contour, period=period, on_lattice=book.on_lattice)
    return None if contour.is_whole or moved.is_whole else moved
