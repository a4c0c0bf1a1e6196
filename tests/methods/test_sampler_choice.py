"""Which sampler `auto` takes for what it does not compute."""

import numpy as np
import pytest

from benchmarks.hard_cases import HARD_CASES
from rarecredit.engine.contract import Task
from rarecredit.measures.records import Request
from rarecredit.methods.auto.samplers import sampling_plans


def plans_for(name, request):
    return sampling_plans(Task(HARD_CASES[name].model, request, np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("name", "chosen"),
    [("four groups", "conditional"), ("weak correlation", "mixture"), ("one huge loan", "mixture")],
)
def test_a_line_serves_only_a_loss_that_the_factors_drive(name, chosen):
    (plan,) = plans_for(name, Request((HARD_CASES[name].threshold,)))
    assert plan.chosen == chosen


def test_targets_that_suit_a_line_share_one_run():
    line, mixture = plans_for("weak correlation", Request((8.0, 60.0, 10.0)))
    assert (line.chosen, line.request.thresholds) == ("conditional", (8.0, 10.0))
    assert (mixture.chosen, mixture.request.thresholds) == ("mixture", (60.0,))
