"""What a base keeps of its inversion, and how a scenario follows it: common random numbers."""

from dataclasses import dataclass, field, replace

from rarecredit.engine.contract import Task
from rarecredit.methods.inversion.aiming import Aiming
from rarecredit.methods.inversion.budget import charged_pass
from rarecredit.methods.inversion.passes import Fourier, Pass
from rarecredit.methods.inversion.targets import Targets
from rarecredit.models.base import Model
from rarecredit.models.book import Book
from rarecredit.numerics.laplace import Contour

# Of the period. A loss below the origin folds back only from 0.3 of the period below it.
_ORIGIN_SLACK = 0.2


@dataclass(frozen=True, eq=False)
class Stage:
    """A settled pass, with the relative `error` of its targets; and the base's that it followed."""

    model: Model
    settled: Pass
    targets: Targets
    error: float
    guide: "Stage | None" = None


@dataclass
class Stages:
    """Those of one run, in order. A scenario's know the stages of its `base`."""

    base: "Stages | None" = None
    own: list[Stage] = field(default_factory=list)

    def recording(self, task: Task) -> "PairedTask":
        return PairedTask(**vars(task), stages=self)

    def base_stage(self) -> Stage | None:
        """The base's stage at the place of this run's next one."""
        ahead = self.base.own[len(self.own) :] if self.base else []
        return ahead[0] if ahead else None


@dataclass(frozen=True, kw_only=True)
class PairedTask(Task):
    """The task of a base or of a scenario, whose inversion is recorded."""

    stages: Stages


def stages_of(task: Task) -> Stages:
    return task.stages if isinstance(task, PairedTask) else Stages()


def followed(aiming: Aiming, guide: Stage) -> Pass | None:
    """The pass of another model on the guide's frequencies, nodes and points, if they fit it."""
    basis = guide.settled.basis
    task = aiming.task
    if not isinstance(basis, Fourier):
        return None
    integral = aiming.integral.following(guide.settled.integral)
    contour = _in_units(basis.contour, guide.model.book, task.model.book)
    if not (integral and contour) or contour.share_of_period(aiming.origin) < -_ORIGIN_SLACK:
        return None
    return charged_pass(task, aiming.basis(contour), integral)


def _in_units(contour: Contour, base: Book, book: Book) -> Contour | None:
    """The same frequencies in money. A lattice needs an even period, and all terms if whole."""
    if (base.unit, base.on_lattice) == (book.unit, book.on_lattice):
        return contour
    period = contour.period * base.unit / book.unit
    origin = contour.origin * base.unit / book.unit
    if book.on_lattice and abs(period - 2 * round(period / 2)) > 1e-9 * period:
        return None
    if book.on_lattice:
        period = round(period)
        origin = round(origin)
    moved = replace(contour, period=period, origin=origin, on_lattice=book.on_lattice)
    return None if contour.is_whole or moved.is_whole else moved
