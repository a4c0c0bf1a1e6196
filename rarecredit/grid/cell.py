"""One unit of work: a method on a model, with its targets and its random stream."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rarecredit.engine.contract import Method
from rarecredit.engine.executors import Executor
from rarecredit.errors import InputError
from rarecredit.measures.records import Effort, Outcome, Request
from rarecredit.methods.inversion.scenarios.pairing import Stages
from rarecredit.methods.solve import solve
from rarecredit.models.base import Model

_WITHOUT_EFFECT_ON_NUMBERS = ("cli", "reporting", "results", "workflows")


def fingerprint(*parts: Any) -> str:
    """128 bits that stand for the parts, in hexadecimal."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@cache
def code_version() -> str:
    """A hash of the source that computes, so that an edited method is never served stale."""
    package = Path(__file__).parents[1]
    sources = {
        path.relative_to(package).as_posix(): path.read_text(encoding="utf-8")
        for path in package.rglob("*.py")
        if path.relative_to(package).parts[0] not in _WITHOUT_EFFECT_ON_NUMBERS
    }
    return fingerprint(sources, [version(name) for name in ("numba", "numpy", "scipy")])


@dataclass(frozen=True)
class Failure:
    """Why a cell has no outcome."""

    message: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        is_worded = isinstance(error, InputError)
        return cls(str(error) if is_worded else f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides the model, which many jobs share."""

    method: Method
    request: Request
    effort: Effort
    sorting: str | None
    stream: int

    def solve(self, model: Model, executor: Executor, stages: Stages | None = None) -> Outcome:
        cell = self.method, self.request, self.effort
        return solve(
            model, *cell, seed=self.stream, sorting=self.sorting, executor=executor, stages=stages
        )

    def run(self, model: Model, executor: Executor) -> Outcome | Failure:
        try:
            return self.solve(model, executor)
        except Exception as error:  # reported with the results, while the other cells go on
            return Failure.of(error)


@dataclass(frozen=True, eq=False)
class Cell:
    """`key` names the stored outcome; cells that share one are computed once.

    `parameters` are its columns in the results. `thresholds` pairs each loss with the multiple
    of sigma that it came from, or with None.
    """

    key: str
    model: Model
    job: Job
    parameters: Mapping[str, Any]
    thresholds: tuple[tuple[float, float | None], ...]
