"""Contributions from one exact law, or from the two laws of a bracket."""

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import computed_contributions, with_factors
from rarecredit.measures.distribution import Distribution
from rarecredit.measures.records import Contributions, Request
from rarecredit.measures.rounding import OF_MEANS, with_rounding
from rarecredit.measures.var_window import split_in_window
from rarecredit.methods.exact.latent_law import loan_gains
from rarecredit.methods.exact.layout import Law
from rarecredit.models.base import Model


def exact_contributions(
    model: Model, request: Request, level: float, laws: list[Law], distributions: list[Distribution]
) -> list[Contributions]:
    """A bracket cannot tell which sets of defaults lose exactly VaR, so it takes a window."""
    es, in_tail = [], []
    places = [distribution.locate(level) for distribution in distributions]
    for law, (index, share) in zip(laws, places, strict=True):
        es.append(law.split(index, index, (share, 1.0), 1 - level))
        in_tail.append(law.factor_means(index, index, (share, 1.0), 1 - level))
    at_var = [each.losses[index] for each, (index, _) in zip(distributions, places, strict=True)]
    reach = max(index for index, _ in places) - min(index for index, _ in places)

    def window(which: int, reach: int) -> tuple[Floats, Floats]:
        index, tail = places[which][0], np.append(distributions[which].tail, 0.0)
        first, last = max(index - reach, 0), min(index + reach, len(tail) - 3)
        last = max(last, index)
        span = first, last, (1.0, 0.0), tail[first] - tail[last + 1]
        return laws[which].split(*span), laws[which].factor_means(*span)

    narrow, factors = window(0, reach)
    wide, wide_factors = window(-1, 2 * reach) if len(laws) > 1 else (narrow, factors)
    gains = loan_gains(model)
    no_noise = np.zeros(len(narrow))
    caveats: tuple[Caveat, ...] = ()
    of_var = narrow, no_noise
    if len(laws) > 1 or not gains.any():
        # A window's split is scaled to VaR, which net shares may add up to only by cancelling.
        var = float(np.mean(at_var))
        (scaled, errors), caveats = split_in_window(
            var, 0.0, narrow + gains, wide + gains, no_noise, len(narrow)
        )
        of_var = with_rounding(scaled - gains, errors, OF_MEANS * gains)
    of_es = np.mean(es, axis=0), np.ptp(es, axis=0)
    width = 2 * float(np.ptp(at_var))
    return with_factors(
        computed_contributions(model, request, level, of_es, of_var, width, caveats, are_net=True),
        (np.mean(in_tail, axis=0), np.ptp(in_tail, axis=0)),
        (factors, np.abs(factors - wide_factors)),
    )
