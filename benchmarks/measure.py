"""Running one cell on one core, and printing a figure beside its target."""

from collections.abc import Callable
from typing import Any, TypeVar

from rarecredit.measures.records import Effort, Estimate, Request
from rarecredit.methods import METHODS
from rarecredit.methods.solve import solve
from rarecredit.models import MODELS
from rarecredit.models.base import Model
from rarecredit.numerics.jit import cpu_clock
from rarecredit.portfolio.builtin import GlassermanLi

T = TypeVar("T")
missed: list[str] = []


def glasserman_li(kind: str, **parameters: Any) -> Model:
    return MODELS[kind](**parameters).bind(GlassermanLi.model_validate({}).build())


def tail(
    model: Model, method: str, threshold: float, replications: int, seed: int = 1, **options: Any
) -> Estimate:
    cell = METHODS[method](**options), Request((float(threshold),)), Effort(replications)
    return solve(model, *cell, seed=seed).estimates[0]


def timed(work: Callable[[], T]) -> tuple[T, float]:
    started = cpu_clock()
    return work(), cpu_clock() - started


def merit(row: Estimate) -> float:
    """Relative variance times CPU seconds. Lower is better."""
    return (row.std_error / row.estimate) ** 2 * row.cpu_seconds


def target(name: str, value: float, *, least: float = 0, most: float = float("inf")) -> None:
    met = least <= value <= most
    goal = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"{name}: {value:.4g} (target: {goal}){'' if met else '  MISSED'}", flush=True)
    if not met:
        missed.append(name)
