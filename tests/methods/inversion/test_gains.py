"""Books with shorts or migration, whose loss counts from a best state that is seldom reached."""

import numpy as np
import pandas as pd
import pytest

import rarecredit


def inverted(loans, level=0.99, **keys):
    portfolio = rarecredit.read_portfolio(loans, negative="short")
    return rarecredit.estimate(portfolio, levels=[level], method="inversion", **keys)


@pytest.mark.parametrize(("size", "count"), [(3000, 1), (20, 200)])
def test_obligors_that_are_hedged_in_full_change_nothing(size, count):
    sizes = np.linspace(1, 5, 60)
    loans = pd.DataFrame({"obligor": range(60), "exposure": sizes, "lgd_sd": 0.1})
    hedged = pd.DataFrame(
        {"obligor": 60 + np.arange(2 * count) // 2, "exposure": [size, -size] * count, "lgd_sd": 0}
    )
    alone, beside = (
        inverted(each.assign(pd=0.02, lgd=0.5, loading=0.5)).estimates
        for each in (loans, pd.concat([loans, hedged], ignore_index=True))
    )
    assert beside["estimate"].tolist() == pytest.approx(alone["estimate"].tolist(), rel=1e-4)
    assert not beside["warning"].any()
