"""A statistical check of a method, on small books whose true values are known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import ValidationError

from rarecredit.engine.contract import Method
from rarecredit.engine.executors import serial
from rarecredit.engine.solve import run_method
from rarecredit.errors import InputError, Key, as_keyword, spelt, suggest
from rarecredit.measures.records import Effort, Estimate, Outcome, Quantity, Request
from rarecredit.models.base import Model
from rarecredit.plugins.check_cases import MODEL_PARAMETERS, Case, cases_under
from rarecredit.plugins.interface import PluginMethod
from rarecredit.plugins.registry import Plugin, load_plugins
from rarecredit.wording import counted

REPLICATIONS = 2**19  # at which the bias of a fair sampler of these books shows from about 1%
ALLOWED_ERRORS = 5  # standard errors: a normal error exceeds this once in 1.7 million times
_SHORT_RUNS = 32  # the other runs have this many times fewer replications
_LEAST_REPLICATIONS = 2**12
_ROUNDING = 1e-6  # of the true values, which come from quadrature
_SURELY_WRONG = {"below_sure_bound", "above_sure_bound"}
_MOST_FAULTS_SHOWN = 10


class _Comparison(NamedTuple):
    model: str
    book: str
    measure: str
    at: float
    estimate: float
    std_error: float
    truth: float
    z: float
    verdict: str

    def __str__(self) -> str:
        return (
            f"{self.model}, {self.book}: {self.measure} at {self.at:g} is {self.estimate:.6g} ± "
            f"{self.std_error:.2g}, but truly {self.truth:.6g}."
        )


@dataclass(frozen=True, eq=False, repr=False)
class MethodCheck:
    """`comparisons` has a row for each estimate, and `faults` a sentence for each thing wrong.

    `resolution` is the relative bias that would have shown under every model.
    """

    name: str
    comparisons: pd.DataFrame
    faults: list[str]
    resolution: float

    @property
    def passed(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        if self.faults:
            lines = [f"{self.name}: failed.", *self.faults[:_MOST_FAULTS_SHOWN]]
            if len(self.faults) > _MOST_FAULTS_SHOWN:
                lines.append(f"... and {len(self.faults) - _MOST_FAULTS_SHOWN} more.")
            return "\n  ".join(lines)
        verdicts = self.comparisons["verdict"]
        return (
            f"{self.name}: passed. {counted(int((verdicts == 'agrees').sum()), 'estimate')} under "
            f"{counted(self.comparisons['model'].nunique(), 'model')} agree with the true values, "
            f"and {(verdicts == 'warned').sum()} more carried a warning. "
            f"A bias of {self.resolution:.1%} would have shown."
        )


def check_method(
    method: Plugin | PluginMethod,
    *,
    models: Sequence[str] | None = None,
    replications: int = REPLICATIONS,
    seed: int = 1,
) -> MethodCheck:
    """Hold a plug-in against true values, under each of the `models` that it fits.

    `method` is a class, an instance with its options, or a file that defines one method.
    """
    with spelt(as_keyword):
        if not isinstance(method, PluginMethod):
            first, *others = load_plugins(method).values()
            if others:
                remedy = f"{method}: defines several methods. Import it, and give one class."
                raise InputError.of("bad_plugin", remedy)
            return checked(with_options(first, {}), models, replications, seed)
        load_plugins(type(method))
        return checked(method, models, replications, seed)


def with_options(kind: type[Method], options: Mapping[str, Any]) -> Method:
    try:
        return kind(**options)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, (kind.name, *first["loc"])))
        raise InputError.of("bad_value", f"the option {place}: {first['msg']}.") from None


def checked(
    method: Method, models: Sequence[str] | None, replications: int, seed: int
) -> MethodCheck:
    kinds = [models] if isinstance(models, str) else list(models or MODEL_PARAMETERS)
    _check_settings(kinds, replications, seed)
    check = _Check(method, replications, seed)
    for kind in kinds:
        check.under(kind)
    if not check.comparisons and not check.faults:
        check.faults.append("It fits none of the books, so nothing was compared.")
    faults = [*check.faults, *(str(row) for row in check.comparisons if row.verdict == "differs")]
    comparisons = pd.DataFrame(check.comparisons, columns=list(_Comparison._fields))
    return MethodCheck(method.name, comparisons, list(dict.fromkeys(faults)), check.resolution)


def _check_settings(kinds: list[str], replications: int, seed: int) -> None:
    for kind in kinds:
        if kind not in MODEL_PARAMETERS:
            hint = suggest(str(kind), MODEL_PARAMETERS)
            raise InputError.of("unknown_name", Key("models"), f": unknown name {kind!r}. {hint}")
    for key, value, least in (
        ("replications", replications, _LEAST_REPLICATIONS),
        ("seed", seed, 0),
    ):
        if not isinstance(value, int) or value < least:
            remedy = f": must be a whole number from {least:,}, not {value!r}."
            raise InputError.of("bad_value", Key(key), remedy)


class _Check:
    def __init__(self, method: Method, replications: int, seed: int) -> None:
        self.method = method
        self.replications = replications
        self.seeds = np.random.default_rng(seed)
        self.comparisons: list[_Comparison] = []
        self.faults: list[str] = []
        self.resolution = 0.0

    def under(self, kind: str) -> None:
        """Every measure on every book; then one long run, in which a small bias shows."""
        fitting = [case for case in cases_under(kind) if self._request(case).has_targets]
        for case in fitting:
            try:
                self._every_measure(case)
                if case is fitting[0]:
                    self._long_run(case)
            except InputError as error:
                self.faults.append(f"It raised {error}")

    def _request(self, case: Case) -> Request:
        """As much of the case as the method can answer."""
        for request in (case.request, Request(case.request.thresholds)):
            if not self.method.unfit(case.model, request):
                return request
        return Request()

    def _run(self, case: Case, request: Request, replications: int, seed: int) -> Outcome:
        effort = Effort(replications)
        return run_method(case.model, self.method, request, effort, seed, None, serial, _unknown)

    def _every_measure(self, case: Case) -> None:
        """A short run of skewed weights can miss by chance, so a long one has the last word."""
        short = max(self.replications // _SHORT_RUNS, _LEAST_REPLICATIONS)
        for replications in (short, self.replications):
            outcome = self._run(case, self._request(case), replications, self._next_seed())
            found = list(_comparisons(case, outcome))
            if all(each.verdict != "differs" for each in found):
                break
        self.comparisons += found

    def _long_run(self, case: Case) -> None:
        request = Request(case.request.thresholds[:1])
        seed = self._next_seed()
        (row,) = self._run(case, request, self.replications, seed).estimates
        self.comparisons.append(_compared(case, "tail", row, case.truth(row)))
        if row.caveats:
            self.faults.append(f"{case}: even the long run cannot be judged: {row.warnings[0]}.")
        else:
            self.resolution = max(self.resolution, ALLOWED_ERRORS * row.std_error / case.truth(row))
        once, again = (
            self._run(case, request, _LEAST_REPLICATIONS, seed).estimates[0] for _ in range(2)
        )
        if not np.isclose(once.estimate, again.estimate, rtol=1e-12, atol=0):
            self.faults.append(
                "The same seed gave two different estimates. Take all random numbers from `rng`, "
                "and keep nothing between calls."
            )

    def _next_seed(self) -> int:
        return int(self.seeds.integers(2**62))


def _unknown(model: Model, request: Request) -> dict[Quantity, float]:
    return {}


def _comparisons(case: Case, outcome: Outcome) -> Iterator[_Comparison]:
    for row in outcome.estimates:
        yield _compared(case, row.measure, row, case.truth(row))
    # The largest share of ES shows defaults that are credited to the wrong obligor.
    for found in outcome.contributions:
        truths = case.es_contributions(found.level)
        loan = int(np.argmax(truths))
        es = next(row for row in outcome.estimates if row.measure == "es")
        share = replace(es, estimate=found.values[loan], std_error=found.std_errors[loan])
        yield _compared(case, "es_contribution", share, truths[loan])


def _compared(case: Case, measure: str, row: Estimate, truth: float) -> _Comparison:
    z = float((row.estimate - truth) / (row.std_error + _ROUNDING * abs(truth) + 1e-300))
    verdict = "agrees" if abs(z) <= ALLOWED_ERRORS else "differs"
    if row.caveats:
        is_wrong = any(caveat.code in _SURELY_WRONG for caveat in row.caveats)
        verdict = "differs" if is_wrong else "warned"
    found = row.at, row.estimate, row.std_error, truth, z, verdict
    return _Comparison(case.model.kind, case.book, measure, *found)
