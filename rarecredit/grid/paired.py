"""Jobs that compute a base and its scenarios on common random numbers."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

from rarecredit.engine.executors import Executor
from rarecredit.grid.cell import Failure, Job
from rarecredit.measures.records import Outcome, Request
from rarecredit.methods.changes import Solved, invert_aside, with_changes
from rarecredit.methods.inversion.scenarios.pairing import Stages
from rarecredit.models.base import Model


class SharedBase:
    """The base's run, once a job has made it. A copy in another process starts without it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.solved: Solved | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedBase, ()


@dataclass(frozen=True)
class PairedJob(Job):
    """A scenario's job holds its `base` model. Without one, it is the job of that base.

    A scenario needs the base as it was computed, and not only its outcome. The first job of a
    process to need it computes it, so the numbers depend neither on the order of the cells, nor on
    which of them were stored.
    """

    base: Model | None = None
    base_request: Request = field(default_factory=Request)
    shared: SharedBase = field(default_factory=SharedBase, compare=False)

    def run(self, model: Model, executor: Executor) -> Outcome | Failure:
        try:
            base = self._base(self.base or model, executor)
            if self.base is None:
                return base.outcome
            own = self._solved(model, Stages(base.stages), executor)
            return with_changes(base, own, self.request, executor)
        except Exception as error:  # reported with the results, while the other cells go on
            return Failure.of(error)

    def _base(self, model: Model, executor: Executor) -> Solved:
        with self.shared.lock:
            if self.shared.solved is None:
                solved = replace(self, request=self.base_request)._solved(model, Stages(), executor)
                invert_aside(solved, self.request, self.stream, executor)
                self.shared.solved = solved
            return self.shared.solved

    def _solved(self, model: Model, stages: Stages, executor: Executor) -> Solved:
        return Solved(model, self.solve(model, executor, stages), stages)
