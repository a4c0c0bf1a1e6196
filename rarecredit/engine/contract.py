"""What the engine asks of a method: does it fit, prepare, sample a batch."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, cast

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import Attribution
from rarecredit.measures.histogram import Bins, Histogram
from rarecredit.measures.records import Columns, Detail, Measure, Outcome, Request
from rarecredit.measures.tails import TailSums
from rarecredit.models import MODELS
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel
from rarecredit.options import Options

ALL_MEASURES: tuple[Measure, ...] = ("tail", "var", "es", "tail_mean")
ALL_MODELS = tuple(MODELS)
DEPENDENT_MODELS = tuple(kind for kind in MODELS if kind not in ("independent", "creditrisk_plus"))

# A batch visits about this many loans, which takes a small fraction of a second.
BATCH_WORK = 2**23
_LARGEST_BATCH = 2**14
POOLS = 32


@dataclass(frozen=True)
class Task:
    """A request whose thresholds are all in doubt. `rng` serves for tuning only."""

    model: Model
    request: Request
    rng: np.random.Generator
    sorting: str = "given"
    precision: float | None = None

    @property
    def targets(self) -> Floats:
        """The thresholds as values of the book's loss L."""
        return np.array([self.model.book.target(x) for x in self.request.thresholds])

    @property
    def latent(self) -> LatentModel:
        return cast(LatentModel, self.model)

    def singles(self) -> list["Task"]:
        """One task for each threshold and each level."""
        nothing = replace(self.request, thresholds=(), levels=())
        requests = [replace(nothing, thresholds=(x,)) for x in self.request.thresholds]
        requests += [replace(nothing, levels=(level,)) for level in self.request.levels]
        return [replace(self, request=request) for request in requests]


@dataclass(frozen=True)
class Tally:
    """All that is kept of one batch or of many."""

    tails: list[TailSums]
    histogram: Histogram | None = None

    def __add__(self, other: "Tally") -> "Tally":
        tails = [mine + theirs for mine, theirs in zip(self.tails, other.tails, strict=True)]
        both = self.histogram + other.histogram if self.histogram and other.histogram else None
        return Tally(tails, both)


class Sampler(ABC):
    """A frozen, picklable estimator. The same generator state must give the same batch."""

    model: Model
    pooled = False  # replications of one batch depend on each other, so a batch counts as one
    unweighted = False
    unseen = 0.0  # see TailSums.estimate
    no_hit = Caveat("no_hit")
    first_round = 2**17  # the most replications before `precision` is first checked

    def batch_size(self, replications: int) -> int:
        work = BATCH_WORK * (4 if self.pooled else 1) // max(len(self.model.book.loan_rows), 1)
        size = min(1 << max(work.bit_length() - 1, 0), _LARGEST_BATCH)
        return max(min(size, replications // POOLS), 1) if self.pooled else size

    @abstractmethod
    def sample(
        self, rng: np.random.Generator, count: int, targets: Floats, bins: Bins | None
    ) -> Tally:
        """Score `count` replications at the targets, and bin their losses if it can."""

    def attribute(
        self, rng: np.random.Generator, count: int, bins: Bins, payoffs: Floats
    ) -> list[Attribution]:
        """Replay a batch, and split each of the (payoffs, bins) functions among the loans."""
        raise TypeError(f"{type(self).__name__} gives tail probabilities only")

    def exact_cv(self, target: float, probability: float) -> float:
        """The true coefficient of variation, if known. `probability` is the truth, or NaN."""
        return float(np.sqrt((1 - probability) / probability)) if self.unweighted else np.nan

    def details(self, rng: np.random.Generator, request: Request) -> dict[Detail, Columns]:
        return {}


@dataclass(frozen=True)
class Plan:
    """A sampler for a request, or else the finished answer.

    `warnings` go on every row, and `warnings_at` on those of one threshold or level.
    """

    request: Request
    work: Sampler | Outcome
    chosen: str
    notes: list[str] = field(default_factory=list)
    warnings: tuple[Caveat, ...] = ()
    warnings_at: dict[float, tuple[Caveat, ...]] = field(default_factory=dict)


class Method(Options, ABC):
    """An estimator. Its fields are its options in a config."""

    name: ClassVar[str]
    summary: ClassVar[str]
    models: ClassVar[tuple[str, ...]]
    measures: ClassVar[tuple[Measure, ...]] = ALL_MEASURES
    default_sorting: ClassVar[str | None] = None
    honours_random_lgd: ClassVar[bool] = True
    default_replications: ClassVar[int] = 10_000
    default_precision: ClassVar[float | None] = None
    most_replications: ClassVar[int] = 2**24  # the default cap under `precision`

    @property
    def joint(self) -> bool:
        """Whether one run serves all thresholds and levels."""
        return False

    def unfit(self, model: Model, request: Request) -> str | None:
        """Why this method cannot answer the request, if it cannot."""
        if model.kind not in self.models:
            return f"it does not fit the {model.kind} model, only {', '.join(self.models)}"
        if request.levels and "var" not in self.measures:
            return "it gives tail probabilities only, not VaR or ES"
        if model.book.random_lgd and not self.honours_random_lgd:
            return "it cannot honour a random LGD (lgd_sd); auto can"
        return self.obstacle(model, request) if len(model.book) else None

    def obstacle(self, model: Model, request: Request) -> str | None:
        """Any further reason of this method's own."""
        return None

    def plans(self, task: Task) -> list[Plan]:
        return [self.prepare(part) for part in ([task] if self.joint else task.singles())]

    @abstractmethod
    def prepare(self, task: Task) -> Plan:
        """Tune the estimator and freeze it. Unless `joint`, the task has one threshold or level."""
