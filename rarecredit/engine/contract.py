"""What the engine asks of a method: does it fit, prepare, sample a batch."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.allowance import Allowance
from rarecredit.engine.executors import Executor, serial
from rarecredit.limits import MAX_LOANS
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.histogram import Bins, Histogram
from rarecredit.measures.payoffs import Payoff
from rarecredit.measures.questions import Question, questions
from rarecredit.measures.records import (
    LEVEL_MEASURES,
    Columns,
    Detail,
    Effort,
    Measure,
    Outcome,
    Request,
)
from rarecredit.measures.sampled_contributions import Attribution
from rarecredit.measures.scores import ScoreSums
from rarecredit.models import MODELS
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import Trait
from rarecredit.models.traits import UnfitError as UnfitError
from rarecredit.options import Options

ALL_MEASURES: tuple[Measure, ...] = ("tail", *LEVEL_MEASURES, "tranche_loss")

# A batch visits about this many loans, which takes a small fraction of a second.
BATCH_WORK = 2**23
_LARGEST_BATCH = 2**14
_SECONDS_A_REPLICATION, _SECONDS_A_VISIT = 1.5e-6, 3e-8  # those of `conditional`
POOLS = 32  # the fewest independent scrambles behind an error bar


@dataclass(frozen=True)
class Task:
    """A request none of whose answers is certain. `rng` serves for tuning only."""

    model: Model
    request: Request
    rng: np.random.Generator
    sorting: str = "given"
    effort: Effort = field(default_factory=Effort)
    executor: Executor = serial
    allowance: Allowance = field(default_factory=Allowance)

    @property
    def questions(self) -> list[Question]:
        return questions(self.model, self.request)

    @property
    def targets(self) -> Floats:
        """The values of the book's loss L from which the thresholds and tranches pay."""
        return np.array([question.payoff.start for question in self.questions])

    @property
    def latent(self) -> LatentModel:
        """The model, for a method that needs `Trait.THRESHOLDS`."""
        return self.model.as_latent()

    def singles(self) -> list["Task"]:
        """One task for each question, then for each level."""
        requests = [question.request for question in self.questions]
        requests += [
            replace(self.request.without_targets(), levels=(a,)) for a in self.request.levels
        ]
        return [replace(self, request=request) for request in requests]


@dataclass(frozen=True)
class Tally:
    """All that is kept of one batch or of many."""

    means: list[ScoreSums]
    histogram: Histogram | None = None

    def __add__(self, other: "Tally") -> "Tally":
        means = [mine + theirs for mine, theirs in zip(self.means, other.means, strict=True)]
        both = self.histogram + other.histogram if self.histogram and other.histogram else None
        return Tally(means, both)


class Sampler(ABC):
    """A frozen, picklable estimator. The same generator state must give the same batch."""

    model: Model
    pooled = False  # replications of one batch depend on each other, so a batch counts as one
    unweighted = False
    unseen = 0.0  # see ScoreSums.estimate
    no_hit = Caveat("no_hit")
    first_round = 2**17  # the most replications before `precision` is first checked

    @property
    def work(self) -> float:
        """About the number of loans that a replication visits."""
        return len(self.model.book.loan_rows)

    @property
    def seconds(self) -> float:
        """The counted work of a replication."""
        return _SECONDS_A_REPLICATION + _SECONDS_A_VISIT * self.work

    def batch_size(self, replications: int) -> int:
        work = int(BATCH_WORK / max(self.work, 1))
        size = min(1 << max(work.bit_length() - 1, 0), _LARGEST_BATCH)
        return max(min(size, replications // POOLS), 1) if self.pooled else size

    @abstractmethod
    def sample(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff], bins: Bins | None
    ) -> Tally:
        """Score `count` replications on the payoffs, and bin their losses if it can."""

    def attribute(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff]
    ) -> list[Attribution]:
        """Replay a batch, and split each payoff among the loans."""
        raise TypeError(f"{type(self).__name__} gives tail probabilities only")

    def exact_cv(self, target: float, probability: float) -> float:
        """The true coefficient of variation, if known. `probability` is the truth, or NaN."""
        return float(np.sqrt((1 - probability) / probability)) if self.unweighted else np.nan

    def details(self, rng: np.random.Generator, request: Request) -> dict[Detail, Columns]:
        return {}


@dataclass(frozen=True)
class Plan:
    """A sampler for a request, or else the finished answer.

    `caveats` go on every row, and `caveats_at` on those of one threshold or level.
    """

    request: Request
    work: Sampler | Outcome
    chosen: str
    notes: list[str] = field(default_factory=list)
    caveats: tuple[Caveat, ...] = ()
    caveats_at: dict[float, tuple[Caveat, ...]] = field(default_factory=dict)


class Method(Options, ABC):
    """A way to answer requests. Its fields are its options in a config."""

    name: ClassVar[str]
    summary: ClassVar[str]
    needs: ClassVar[tuple[Trait, ...]] = ()
    models: ClassVar[tuple[str, ...]]  # the kinds that offer what it needs
    measures: ClassVar[tuple[Measure, ...]] = ALL_MEASURES
    takes_pools: ClassVar[bool] = False  # else it is given each member as an obligor
    default_sorting: ClassVar[str | None] = None
    default_replications: ClassVar[int] = 10_000
    default_precision: ClassVar[float | None] = None
    has_work_limit: ClassVar[bool] = False  # where the effort is left to its defaults
    most_replications: ClassVar[int] = 2**24  # the default cap under `precision`

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        cls.models = tuple(kind for kind, spec in MODELS.items() if spec.may_have(cls.needs))

    @property
    def revision(self) -> str:
        """Stands for any code of its own outside this package, so that an edit is noticed."""
        return ""

    @property
    def joint(self) -> bool:
        """Whether one run serves all thresholds and levels."""
        return False

    def unfit(self, model: Model, request: Request) -> str | None:
        """Why this method cannot answer the request, if it cannot."""
        if not model.spec.may_have(self.needs):
            return f"it does not fit the {model.kind} model, only {', '.join(self.models)}"
        if request.levels and "var" not in self.measures:
            return "it gives tail probabilities only, not VaR or ES"
        if request.tranches and "tranche_loss" not in self.measures:
            return "it gives tail probabilities only, not tranches"
        if lacking := [trait for trait in self.needs if not model.has(trait)]:
            return str(UnfitError.lacking(lacking[0]))
        if not self.takes_pools and model.book.members > MAX_LOANS:
            return f"it visits each member of a pool, and there are over {MAX_LOANS:,}; use auto"
        try:
            if len(model.book):
                self.check(self.view_of(model), request)
        except UnfitError as reason:
            return str(reason)
        return None

    def view_of(self, model: Model) -> Model:
        return model if self.takes_pools else model.one_by_one

    def check(self, model: Model, request: Request) -> None:
        """Raise `UnfitError` for any further reason of this method's own."""

    @abstractmethod
    def plans(self, task: Task) -> list[Plan]:
        """Plans that answer the whole task between them. Of two answers, the better counts."""

    def concluded(self, task: Task, outcome: Outcome) -> Outcome:
        """With anything that can be said only once the plans are carried out."""
        return outcome


class Estimator(Method):
    """A method with one plan for each run."""

    def plans(self, task: Task) -> list[Plan]:
        return [self.prepare(part) for part in ([task] if self.joint else task.singles())]

    @abstractmethod
    def prepare(self, task: Task) -> Plan:
        """Tune the estimator and freeze it. Unless `joint`, the task has one target."""
