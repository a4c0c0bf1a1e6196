"""Short ways to run one cell, and to judge it in standard errors."""

import numpy as np

from rarecredit.measures.records import Effort, Request
from rarecredit.methods import METHODS
from rarecredit.methods.solve import solve
from rarecredit.models import MODELS
from rarecredit.portfolio.builtin import GlassermanLi, Homogeneous

GLASSERMAN_LI = GlassermanLi().build()

# Thousands of comparisons are made, and some rest on only 32 scrambles or a few runs.
ALLOWED_ERRORS = 5


def bind(portfolio, kind="independent", **parameters):
    return MODELS[kind](**parameters).bind(portfolio)


def homogeneous(size, pd, **more):
    return Homogeneous(size=size, pd=pd, **more).build()


def run(model, method, thresholds=(), levels=(), *, replications=None, seed=1, **options):
    request = Request(
        tuple(map(float, thresholds)),
        tuple(levels),
        options.pop("contributions", False),
        options.pop("by", ()),
        tranches=tuple(options.pop("tranches", ())),
    )
    effort = Effort(
        replications,
        options.pop("precision", None),
        options.pop("cap", None),
        options.pop("contribution_precision", None),
        options.pop("work_limit", None),
    )
    sorting = options.pop("sorting", None)
    method = METHODS[method](**options) if isinstance(method, str) else method
    return solve(model, method, request, effort, seed=seed, sorting=sorting)


def tail(model, method, threshold, **options):
    (row,) = run(model, method, [threshold], **options).estimates
    return row


def relative_error(row):
    return row.std_error / row.estimate


def assert_agrees(row, truth, uncertainty=0.0):
    allowed = ALLOWED_ERRORS * np.hypot(row.std_error, uncertainty) + 1e-7 * abs(truth)
    assert abs(row.estimate - truth) <= allowed, (truth, row)
