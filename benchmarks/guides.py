"""Every guide's cv and cost, on a lattice and off one."""

import numpy as np
from tabulate import tabulate

from benchmarks.measure import glasserman_li, tail
from benchmarks.scale import independent_book
from rarecredit.models import MODELS
from rarecredit.portfolio.portfolio import Portfolio

RULES = ("tilting", "basic", "zv_mean", "zv_variance", "zv_hybrid", "zv_normal", "zv_poisson")
GUIDES = ("zv_adaptive", "zv_saddlepoint", "zv_lattice")
REPLICATIONS = 20_000


def main() -> None:
    lattice = glasserman_li("independent")
    exposure = lattice.portfolio.exposure * np.random.default_rng(0).uniform(0.7, 1.3, 1000)
    jittered = Portfolio.from_arrays(lattice.portfolio.pd, exposure)
    models = [lattice, *map(MODELS["independent"]().bind, (jittered, independent_book(10_000)))]
    table = []
    for name in RULES + GUIDES:
        rows = [tail(model, name, model.threshold_at(8), REPLICATIONS) for model in models]
        cvs = [row.std_error / row.estimate * REPLICATIONS**0.5 for row in rows]
        each = 1e6 * (rows[0].cpu_seconds - rows[0].setup_seconds) / REPLICATIONS
        marked = [f"{cv:.2g}{'*' * bool(row.warnings)}" for cv, row in zip(cvs, rows, strict=True)]
        table.append([name, *marked, rows[0].setup_seconds, each])
    headers = [
        "8 sigma",
        "cv, chapter 5",
        "cv, jittered",
        "cv, 10,000 loans",
        "set-up s",
        "us each",
    ]
    print(tabulate(table, headers, floatfmt=".2g", disable_numparse=[1, 2, 3]))
