"""The two classes that a plug-in can subclass, and how the engine runs them."""

import secrets
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Estimator, Plan, Sampler, Tally, Task, UnfitError
from rarecredit.engine.pilots import find_aims, tuning_notes
from rarecredit.engine.scenarios import ScenarioSampler
from rarecredit.errors import InputError
from rarecredit.measures.histogram import Bins
from rarecredit.measures.payoffs import Payoff
from rarecredit.measures.records import Request
from rarecredit.measures.scores import ScoreSums
from rarecredit.models.base import Model
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.default_events import Defaults
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import Trait
from rarecredit.plugins.obligors import Obligors, as_threshold
from rarecredit.plugins.sources import described, file_of, import_source, source_hash

_PLAIN_DEFAULTS = (Trait.THRESHOLDS, Trait.DEFAULTS_ONLY, Trait.UNLINKED_LGD)
# NumPy holds several (replications, obligors) arrays at once, so its batches are this much smaller.
_ARRAYS_AT_ONCE = 8


class PluginMethod(Estimator):
    """What both kinds of plug-in share. Annotated attributes are options in a config."""

    _source_hash: ClassVar[str | None] = None
    _unique: str = PrivateAttr(default_factory=secrets.token_hex)

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        super().__pydantic_init_subclass__(**keywords)
        if cls.__module__ == __name__:
            return
        if "summary" not in vars(cls):
            cls.summary = (cls.__doc__ or "A plug-in").strip().splitlines()[0].removesuffix(".")
        # Now, since a file may be edited long after Python has read it.
        cls._source_hash = source_hash(cls)
        if cls.__pydantic_complete__:
            # pydantic keeps the variables around a class, which would all travel to a cluster.
            cls.__pydantic_parent_namespace__ = None

    @property
    def revision(self) -> str:
        """Without a source to go by, no stored cell is ever taken for this method's."""
        return self._source_hash or self._unique

    def unsuited(self, obligors: Obligors) -> str | None:
        """Why this method does not apply, if it does not. Its cells are then skipped."""
        return None

    def tune(self, obligors: Obligors, threshold: float, rng: np.random.Generator) -> Any:
        """Whatever sampling should know in order to reach `threshold`; by default, that itself."""
        return threshold

    def check(self, model: Model, request: Request) -> None:
        obligors = Obligors(model.as_latent())
        reason = None
        # An error here would stop the whole grid. `_tuned` meets it again, within its own cell.
        with suppress(InputError), _running(self):
            reason = self.unsuited(obligors)
        if reason:
            raise UnfitError(reason)

    def _tuned(self, task: Task, target: float) -> Any:
        obligors = Obligors(task.latent)
        with _running(self):
            self.unsuited(obligors)
            return self.tune(obligors, as_threshold(task.latent, target), task.rng)

    def __reduce__(self) -> str | tuple[Any, ...]:
        """A method from a file takes its source along, since a worker may not see the file."""
        state = self.__getstate__()
        if source := file_of(type(self)):
            return _from_file, (source, type(self).__qualname__), state
        return object.__new__, (type(self),), state


def _from_file(source: Any, name: str) -> Any:
    return object.__new__(getattr(import_source(source), name))


@contextmanager
def _running(method: PluginMethod) -> Iterator[None]:
    """Say where in the plug-in an error arose. One that calls `sys.exit` fails its cell too."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError.of("plugin_failed", described(error, type(method).__module__)) from error


class ScenarioMethod(PluginMethod):
    """Draws who defaults, with a likelihood ratio. Every measure follows from that."""

    needs = _PLAIN_DEFAULTS

    @abstractmethod
    def draw(
        self, obligors: Obligors, tuned: Any, rng: np.random.Generator, count: int
    ) -> tuple[ArrayLike, ArrayLike]:
        """`count` independent scenarios: (count, obligors) defaults, and their log weights."""

    def prepare(self, task: Task) -> Plan:
        build = partial(self._sampler, task)
        target = find_aims(build, task)[0].loss
        return Plan(task.request, build(target), self.name, tuning_notes(task, target))

    def _sampler(self, task: Task, target: float) -> Sampler:
        return _Drawing(self, task.latent, self._tuned(task, target))


class TailMethod(PluginMethod):
    """Gives unbiased estimates of one tail probability, in whatever way."""

    needs = (*_PLAIN_DEFAULTS, Trait.KNOWN_AMOUNTS)
    measures = ("tail",)

    @abstractmethod
    def score(
        self, obligors: Obligors, tuned: Any, rng: np.random.Generator, count: int
    ) -> ArrayLike:
        """`count` independent numbers, each with the mean P(loss >= threshold)."""

    def prepare(self, task: Task) -> Plan:
        tuned = self._tuned(task, float(task.targets[0]))
        return Plan(task.request, _Scoring(self, task.latent, tuned), self.name)


class _PluginSampler(Sampler):
    model: LatentModel

    def __init__(self, method: Any, model: LatentModel, tuned: Any) -> None:
        # The method is unpickled first, and brings the module that `tuned` may need.
        self.method = method
        self.model = model
        self.tuned = tuned
        self.obligors = Obligors(model)

    @property
    def work(self) -> float:
        return _ARRAYS_AT_ONCE * super().work


class _Drawing(_PluginSampler, ScenarioSampler):
    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        with _running(self.method):
            drawn = self.method.draw(self.obligors, self.tuned, rng, count)
            if not isinstance(drawn, tuple | list) or len(drawn) != 2:
                raise TypeError("draw must return two arrays: the defaults and the log weights")
            defaults = _shaped(drawn[0], (count, len(self.obligors)), "defaults")
            if defaults.dtype != bool and not ((defaults == 0) | (defaults == 1)).all():
                raise ValueError("the defaults must be True or False")
            log_weights = _numbers(drawn[1], count, "log weights")
            if not (log_weights < np.inf).all():
                raise ValueError("a log weight is NaN or infinite")
        scenario, obligor = np.nonzero(defaults)
        starts = np.searchsorted(scenario, np.arange(count + 1))
        losses = self.model.conditional.scenarios(rng, Defaults(starts, obligor.astype(np.int32)))
        return Scenarios(losses.losses, log_weights, losses.by_loan)


class _Scoring(_PluginSampler):
    def sample(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff], bins: Bins | None
    ) -> Tally:
        with _running(self.method):
            scores = self.method.score(self.obligors, self.tuned, rng, count)
            scores = _numbers(scores, count, "scores")
            if not np.isfinite(scores).all():
                raise ValueError("a score is NaN or infinite")
        return Tally([ScoreSums.of(np.zeros(count), scores)])


def _shaped(values: ArrayLike, shape: tuple[int, ...], what: str) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != shape:
        raise ValueError(f"the {what} must have the shape {shape}, not {array.shape}")
    return array


def _numbers(values: ArrayLike, count: int, what: str) -> Floats:
    return _shaped(values, (count,), what).astype(float, casting="same_kind")
