"""A sampler's split of ES, where VaR is one of several losses that share a bin."""

import numpy as np
import pytest

from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import ALLOWED_ERRORS, bind, run


@pytest.mark.parametrize("method", ["crude", "mixture"])
def test_losses_a_millionth_apart_are_ordered(method):
    """Only the largest loan's default is rare enough to lie wholly in the tail."""
    exposure = np.sqrt(2) * (1000.5 + 0.001 * np.arange(3))
    pd, rarity = 0.01, 0.015
    model = bind(Portfolio.from_arrays(np.full(3, pd), exposure))
    outcome = run(model, method, levels=[1 - rarity], contributions=True, replications=2**17)
    # The second loan makes up what the third's default, and that of both others, leave.
    with_others = pd * (1 - (1 - pd) ** 2)
    alone = rarity - pd - (1 - pd) * pd**2
    truth = exposure * [with_others, with_others + alone, pd] / rarity
    (shares,) = outcome.contributions
    assert (np.abs(shares.values - truth) < ALLOWED_ERRORS * shares.std_errors).all()
    assert shares.std_errors.max() < 0.03 * exposure[0]
