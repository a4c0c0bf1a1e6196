"""What is asked of a method, and what comes back. Losses are in the portfolio's currency."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.caveats import Caveat

Measure = Literal["tail", "var", "es", "tail_mean", "tranche_loss", "tranche_spread"]
LEVEL_MEASURES: tuple[Measure, ...] = ("var", "es", "tail_mean")
Quantity = tuple[Measure, float, float | None]
Input = Literal["pd", "lgd", "asset_correlation", "factor_correlation"]
SensitiveMeasure = Literal["expected_loss", "var", "es", "economic_capital"]
Tranche = tuple[float, float]  # where it attaches and detaches, as shares of the total exposure

# Extra data for tables and figures. Each is a mapping of names to columns of equal length:
#   curve        loss, tail, ci_low, ci_high: P(L >= loss) at up to about 400 rising losses.
#                Differences of `tail` give a histogram. Always there with levels.
#   paths        path, remaining, needed: corners of sampled paths through the state space
#   moments      distribution, mean, variance, third_moment: the loss beside its binomial guides
#   mixing_tail  q, tail: P(Q > q), with Q the conditional mean default probability
#   gamma_paths  path, time, value: gamma processes that drive splitting
#   split_paths  path, time, loss, survived: two rows for each segment of a small splitting run
#   draws        loss, count: the distinct losses of one batch as it was drawn, without its weights
Detail = Literal["curve", "paths", "moments", "mixing_tail", "gamma_paths", "split_paths", "draws"]
Columns = dict[str, list[float] | list[str]]


@dataclass(frozen=True)
class Request:
    """The quantities that one cell estimates.

    A method that has no such detail leaves it out. `contributions_by` names text columns of the
    portfolio, whose groups get summed `contributions` with their own standard errors.
    """

    thresholds: tuple[float, ...] = ()
    levels: tuple[float, ...] = ()
    contributions: bool = False
    contributions_by: tuple[str, ...] = ()
    details: frozenset[Detail] = frozenset()
    tranches: tuple[Tranche, ...] = ()
    sensitivities: bool = False

    @classmethod
    def joining(cls, requests: "list[Request]") -> "Request":
        """All of their targets, with the other settings of the first."""
        return replace(
            requests[0],
            thresholds=tuple(x for request in requests for x in request.thresholds),
            levels=tuple(level for request in requests for level in request.levels),
            tranches=tuple(ends for request in requests for ends in request.tranches),
        )

    def without_targets(self) -> "Request":
        return replace(self, thresholds=(), levels=(), tranches=())

    @property
    def has_targets(self) -> bool:
        return bool(self.thresholds or self.levels or self.tranches)

    @property
    def needs_curve(self) -> bool:
        return bool(self.levels) or "curve" in self.details


@dataclass(frozen=True)
class Effort:
    """How long to sample: a count, or until a relative standard error. Neither: the default."""

    replications: int | None = None
    precision: float | None = None
    max_replications: int | None = None
    contribution_precision: float | None = None
    work_limit: float | None = None


@dataclass(frozen=True)
class Estimate:
    """One quantity. NaN means "does not apply".

    `at` is the threshold of a tail, the attachment point of a tranche, and otherwise the level.
    `reference` is the exact value where that is cheap. `chosen` names the method that ran, which
    differs from the one asked for only under `auto`. `approximate` rows are never a reference.
    A scenario's row has a `change` from its base if common random numbers gave one.
    """

    measure: Measure
    at: float
    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    caveats: tuple[Caveat, ...] = ()
    replications: int | None = None
    cpu_seconds: float = 0.0
    setup_seconds: float = 0.0
    exact_cv: float = float("nan")
    reference: float = float("nan")
    chosen: str = ""
    approximate: bool = False
    detach: float | None = None
    change: float | None = None
    change_error: float | None = None

    @property
    def quantity(self) -> Quantity:
        """Equal for two estimates of the same thing."""
        return self.measure, self.at, self.detach

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(str, self.caveats))


class Change(NamedTuple):
    value: float
    error: float


def _none() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Contributions:
    """At one level: the shares of each loan in portfolio order, or of a column's groups.

    `values` add up to ES, `var_values` to VaR, `expected` to the expected loss and `sd_values` to
    the loss's standard deviation. `window` is the width of the losses that stand for VaR, or 0.

    The loans' record also holds each common factor's mean, over the losses that make up ES and at
    VaR, unless the method cannot tell.

    The two sensitivities, if they are known, are what a relative change of 1 in that loan's or
    group's input adds to ES, to first order.
    """

    level: float
    values: Floats
    std_errors: Floats
    var_values: Floats
    var_std_errors: Floats
    expected: Floats
    sd_values: Floats
    column: str | None = None
    groups: tuple[str, ...] = ()
    window: float = 0.0
    caveats: tuple[Caveat, ...] = ()
    factor_values: Floats = field(default_factory=_none)
    factor_std_errors: Floats = field(default_factory=_none)
    factor_var_values: Floats = field(default_factory=_none)
    factor_var_std_errors: Floats = field(default_factory=_none)
    pd_sensitivities: Floats = field(default_factory=_none)
    correlation_sensitivities: Floats = field(default_factory=_none)


@dataclass(frozen=True)
class Elasticity:
    """d ln(measure) / d ln(input), with that input scaled for all loans at once.

    It is NaN where it does not exist, and a caveat says why. The expected loss has no `level`.
    """

    input: Input
    measure: SensitiveMeasure
    level: float | None
    value: float
    std_error: float
    caveats: tuple[Caveat, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """All that one cell computed. `notes` say what the method chose or assumed."""

    estimates: list[Estimate]
    contributions: list[Contributions] = field(default_factory=list)
    details: dict[Detail, Columns] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    elasticities: list[Elasticity] = field(default_factory=list)
