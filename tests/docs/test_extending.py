"""The examples of docs/architecture.md: a new method, conditional loss and payoff."""

import re

import numpy as np
import pytest
from scipy import stats

from rarecredit.engine import batches, contract, solve
from rarecredit.errors import InputError
from rarecredit.measures.questions import Question
from rarecredit.methods.exact import layout, method
from rarecredit.portfolio.portfolio import Portfolio
from tests.commands import ROOT
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, homogeneous, run, tail

EXAMPLES = {}
for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S):
    exec(code, EXAMPLES)


def test_a_new_method_fits_the_models_that_offer_its_needs():
    stressed = EXAMPLES["Stressed"]
    assert {"gaussian", "t", "clayton"} <= set(stressed.models)
    assert not {"independent", "creditrisk_plus"} & set(stressed.models)
    model = bind(homogeneous(100, 0.02, loading=0.4), "gaussian")
    assert_agrees(tail(model, stressed(depth=2.0), 15), tail(model, "exact", 15).estimate)


@pytest.mark.parametrize(
    ("spec", "name", "chosen"),
    [
        ("Market", "crude", "crude"),
        ("Market", "auto", "crude"),
        ("SmoothMarket", "inversion", "inversion"),
        ("SmoothMarket", "auto", "inversion"),
        ("SmoothMarket", "tilting", "tilting"),
    ],
)
def test_a_new_conditional_loss_is_served_by_what_it_implements(spec, name, chosen):
    size = np.array([3.0, 1, 2])
    model = EXAMPLES[spec]().bind(Portfolio.from_arrays([0.5] * 3, size))
    covariances = size * (0.36 * size.sum() + 0.64 * size)
    law = stats.norm(scale=covariances.sum() ** 0.5)
    asked = {"replications": 100_000, "contributions": True, "tranches": [(0.1, 0.6)]}
    outcome = run(model, name, [-5, 4], [0.2, 0.95], **asked)
    truths = {
        "tail": law.sf,
        "var": law.ppf,
        "es": lambda level: law.expect(lb=law.ppf(level), conditional=True),
        "tranche_loss": lambda _: law.expect(lambda x: np.clip((x - 0.6) / 3, 0, 1)),
    }
    assert outcome.estimates[2].estimate < 0
    for row in outcome.estimates:
        assert not row.caveats and row.chosen == chosen
        assert chosen != "inversion" or row.std_error < 1e-5 * abs(row.estimate) + 1e-5
        assert_agrees(row, truths[row.measure.replace("tail_mean", "es")](row.at))
    assert len(outcome.contributions) == 2
    shares = covariances / covariances.sum()
    for found in outcome.contributions:
        gaps = found.values - shares * truths["es"](found.level)
        assert (np.abs(gaps) < ALLOWED_ERRORS * found.std_errors).all()
        gaps = found.var_values - shares * law.ppf(found.level)
        assert (np.abs(gaps) < ALLOWED_ERRORS * found.var_std_errors).all()


@pytest.mark.parametrize("name", ["inversion", "tilting"])
def test_a_loss_without_the_protocol_is_refused_with_the_reason(name):
    model = EXAMPLES["Market"]().bind(Portfolio.from_arrays([0.5] * 3))
    with pytest.raises(InputError, match="it needs a loss"):
        run(model, name, [1])


def test_a_far_tail_of_the_new_loss_is_inverted():
    model = EXAMPLES["SmoothMarket"]().bind(Portfolio.from_arrays([0.5] * 40, np.arange(1.0, 41)))
    row = tail(model, "auto", 5.5 * model.loss_sd)
    assert row.chosen == "inversion" and not row.caveats
    assert_agrees(row, stats.norm.sf(5.5))


@pytest.mark.parametrize("name", ["exact", "inversion", "crude", "mixture", "conditional"])
def test_every_kind_of_method_serves_a_new_payoff(name, monkeypatch):
    model = bind(homogeneous(30, 0.1, loading=0.4), "gaussian")
    tails = [row.estimate for row in run(model, "exact", range(4, 11)).estimates]
    truth = 0.5 * tails[0] + 0.5 * np.mean(tails[1:])

    def questions(model, request):
        payoff = EXAMPLES["franchise_payoff"](4.0, 10.0)
        return [Question(payoff, request, "tranche_loss", *ends) for ends in request.tranches]

    for module in (batches, contract, solve, layout, method):
        monkeypatch.setattr(module, "questions", questions)
    (row,) = run(model, name, tranches=[(0.0, 1.0)]).estimates
    assert_agrees(row, truth)
