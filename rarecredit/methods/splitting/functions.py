"""`rarecredit.split`: dynamic splitting for a user's own monotone function."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from rarecredit.arrays import Floats
from rarecredit.errors import InputError
from rarecredit.measures.records import Estimate
from rarecredit.measures.scores import ScoreSums
from rarecredit.methods.splitting.algorithm import (
    EXTINCTION,
    MOST_VALUES,
    Splitter,
    SplittingOptions,
)

_SPOT_CHECKS = 2000
_ARRAYS_OF_A_CHECK = 4  # that it holds at once


def split(
    function: Callable[[Floats], Floats],
    inputs: Sequence[Any],
    threshold: float,
    *,
    increasing: bool | Sequence[bool] = True,
    replications: int = 10,
    seed: int = 1,
    **options: Any,
) -> Estimate:
    """Estimate P(function(X) >= threshold) for independent inputs X, by dynamic splitting.

    `inputs` are frozen scipy.stats distributions. `function` takes a (paths, inputs) array and
    returns one number a path. It must be monotone in each input, rising where `increasing` says so
    and falling elsewhere. `options` are those of the `splitting` method; times are adaptive by
    default. The error bar comes from `replications` independent runs.
    """
    try:
        settings = SplittingOptions.model_validate({"times": "adaptive"} | options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError.of(
            "bad_argument", f"split: {' '.join(map(str, fault['loc'][:1]))}: {fault['msg']}."
        ) from None
    if np.size(increasing) not in (1, len(inputs)) or not len(inputs) or replications < 1:
        raise InputError.of(
            "bad_argument",
            "split: give some inputs, `increasing` for each, and replications above 0.",
        )
    if math.isnan(threshold):
        raise InputError.of("bad_argument", "split: the threshold is NaN. Give a number.")
    if not all(hasattr(law, "isf") and hasattr(law, "ppf") for law in inputs):
        remedy = "split: each input must be a scipy.stats distribution, such as stats.norm()."
        raise InputError.of("bad_argument", remedy)
    if reason := settings.too_large(len(inputs)):
        raise InputError.of("too_large", f"split: {reason}.")
    rising = np.broadcast_to(increasing, len(inputs))

    def score(values: Floats) -> Floats:
        # An increment that underflows to 0 must give a finite input.
        worse = np.clip(-np.expm1(-values), 1e-300, 1 - 2.0**-53)
        columns = zip(inputs, rising, worse.T, strict=True)
        drawn = np.column_stack([law.isf(u) if up else law.ppf(u) for law, up, u in columns])
        scores = np.asarray(function(drawn), dtype=float)
        if scores.shape != (len(values),) or np.isnan(scores).any():
            raise InputError.of(
                "bad_argument",
                "split: the function must return one number for each row, never NaN.",
            )
        return scores

    rng = np.random.default_rng(seed)
    splitter = Splitter(score, len(inputs), threshold, settings)
    _require_monotone(splitter, rng)
    times = splitter.times(rng)
    runs = np.array([splitter.run(rng, times) for _ in range(replications)])
    found = ScoreSums.of(runs).estimate(EXTINCTION)
    return Estimate("tail", threshold, *found, replications=replications, chosen="splitting")


def _require_monotone(splitter: Splitter, rng: np.random.Generator) -> None:
    """A spot check: improving one input at a time must never raise the score."""
    room = MOST_VALUES // splitter.inputs // _ARRAYS_OF_A_CHECK
    paths = np.arange(max(min(room, _SPOT_CHECKS), 1))
    before = rng.exponential(size=(len(paths), splitter.inputs))
    after = before.copy()
    after[paths, paths % splitter.inputs] += rng.exponential(size=len(paths))
    first = splitter.score(before)
    second = splitter.score(after)
    if (rose := (second > first) & ~np.isclose(second, first, 1e-9, 0)).any():
        raise InputError.of(
            "bad_argument",
            f"split: the function is not monotone in input {rose.argmax() % splitter.inputs} "
            "in the stated direction. Check `increasing`.",
        )
