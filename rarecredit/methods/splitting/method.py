"""The `splitting` method: the splitter, applied to a model's embedding."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rarecredit.engine.contract import Estimator, Plan, Sampler, Tally, Task, UnfitError
from rarecredit.measures.histogram import Bins
from rarecredit.measures.payoffs import Payoff
from rarecredit.measures.records import Columns, Detail, Request
from rarecredit.measures.scores import ScoreSums
from rarecredit.methods.splitting.algorithm import EXTINCTION, Splitter, SplittingOptions, advance
from rarecredit.methods.splitting.embedding import Embedding
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait

_PROCESSES_SHOWN = 5
_MOMENTS_SHOWN = 200
_PATHS_SHOWN = 24


class _SplittingSampler(Sampler):
    """One replication is one whole run."""

    first_round = 16
    no_hit = EXTINCTION

    def __init__(self, model: Model, splitter: Splitter, times: list[float]) -> None:
        self.model = model
        self.splitter = splitter
        self.times = times

    def batch_size(self, replications: int) -> int:
        return 1

    def sample(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff], bins: Bins | None
    ) -> Tally:
        runs = [self.splitter.run(rng, self.times) for _ in range(count)]
        return Tally([ScoreSums.of(np.array(runs))])

    def details(self, rng: np.random.Generator, request: Request) -> dict[Detail, Columns]:
        makers = {"gamma_paths": _gamma_paths, "split_paths": self._split_paths}
        return {name: makers[name](rng) for name in sorted(request.details) if name in makers}

    def _split_paths(self, rng: np.random.Generator) -> Columns:
        splitter = self.splitter
        money = self.model.book.money
        values = np.zeros((1, splitter.inputs))
        parents = np.zeros(_PATHS_SHOWN, dtype=np.int64)
        losses = splitter.score(values)
        rows = []
        for stage, (before, time) in enumerate(pairwise([0.0, *self.times])):
            values = advance(rng, values, parents, time - before)
            started = losses[parents]
            losses = splitter.score(values)
            alive = losses >= splitter.threshold
            for path in range(len(values)):
                for moment, loss in ((before, started[path]), (time, losses[path])):
                    rows.append((stage * _PATHS_SHOWN + path, moment, money(loss), alive[path]))
            if not alive.any():
                break
            parents = splitter.parents(rng, np.flatnonzero(alive), _PATHS_SHOWN)
        columns = np.array(rows, dtype=float).T.tolist()
        return dict(zip(("path", "time", "loss", "survived"), columns, strict=True))


def _gamma_paths(rng: np.random.Generator) -> Columns:
    start = np.zeros((1, _MOMENTS_SHOWN))
    steps = advance(rng, start, np.zeros(_PROCESSES_SHOWN, dtype=np.int64), 1 / _MOMENTS_SHOWN)
    values = np.cumsum(np.insert(steps, 0, 0.0, axis=1), axis=1)
    path, moment = np.indices(values.shape, dtype=float)
    return {
        "path": path.ravel().tolist(),
        "time": (moment.ravel() / _MOMENTS_SHOWN).tolist(),
        "value": values.ravel().tolist(),
    }


class Splitting(SplittingOptions, Estimator):
    name = "splitting"
    summary = "Lam's dynamic splitting. A replication is one whole run"
    needs = (Trait.THRESHOLDS, Trait.DEFAULTS_ONLY, Trait.UNLINKED_LGD, Trait.KNOWN_AMOUNTS)
    measures = ("tail",)
    default_replications = 10
    most_replications = 1000

    def check(self, model: Model, request: Request) -> None:
        if reason := self.too_large(Embedding.of(model.as_latent()).inputs):
            raise UnfitError(reason)

    def prepare(self, task: Task) -> Plan:
        embedding = Embedding.of(task.latent)
        splitter = Splitter(embedding, embedding.inputs, task.targets[0], self)
        times = splitter.times(task.rng)
        notes = []
        if self.times == "adaptive":
            notes.append(f"Adaptive times: {', '.join(f'{time:.4g}' for time in times)}.")
        if self.form == "fixed_factor":
            notes.append(f"A stage is thinned, without bias, beyond {self.most_paths:,} paths.")
        return Plan(task.request, _SplittingSampler(task.model, splitter, times), self.name, notes)
