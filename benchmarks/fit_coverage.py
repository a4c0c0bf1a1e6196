"""How often `fit`'s 95% intervals hold the default correlation, on synthetic ten-year histories."""

import argparse
import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.checks import Row
from benchmarks.measure import missed, target
from benchmarks.processes import in_processes
from rarecredit.calibration.beta_likelihood import BetaCounts
from rarecredit.calibration.normal_likelihood import Likelihood
from rarecredit.calibration.rate_likelihood import BetaRates, NormalRates
from rarecredit.calibration.rows import beta_rows, normal_rows
from rarecredit.models.kinds.matching import beta_parameters, location_for, normal_moments

YEARS, HISTORIES = 10, 400
CASES = [
    *(("counts", kind) for kind in ("beta", "probit_normal", "logit_normal")),
    *(("joint", kind) for kind in ("probit_normal", "logit_normal")),
    *(("rates", kind) for kind in ("beta", "probit_normal", "logit_normal")),
]


def one_history(task: tuple[str, str, int]) -> list[Row]:
    """Draw a history from a family and fit that family: one row a group.

    The pds run from 0.1% to 20%, asset correlations from 1% to 40%, and cohorts from 50 to 50,000.
    A group without a default cannot be fitted, and is left out.
    """
    form, kind, seed = task
    rng = np.random.default_rng([seed, CASES.index((form, kind))])
    groups = 3 if form == "joint" else 1
    pds, sizes = (stats.loguniform(*ends).rvs(groups, rng) for ends in ((1e-3, 0.2), (50, 5e4)))
    asset = stats.loguniform(0.01, 0.4).rvs(random_state=rng)
    # The logit's scale is about twice the probit's at such pds. The beta matches the probit.
    link = "logit_normal" if kind == "logit_normal" else "probit_normal"
    sigma = (asset / (1 - asset)) ** 0.5 * (2 if link == "logit_normal" else 1)
    mus = location_for(link, pds, sigma)
    joint_pds = np.array([normal_moments(link, mu, sigma)[1] for mu in mus])
    truth = (joint_pds - pds**2) / (pds - pds**2)
    if kind == "beta":
        rates = rng.beta(*beta_parameters(pds[0], truth[0]), (YEARS, 1))
    else:
        scores = mus + sigma * rng.standard_normal((YEARS, 1))
        rates = (special.expit if link == "logit_normal" else special.ndtr)(scores)
    obligors = np.rint(sizes * rng.uniform(0.8, 1.2, (YEARS, groups)))
    defaults = rng.binomial(obligors.astype(int), rates).astype(float)
    kept = np.flatnonzero(rates.all(axis=0) if form == "rates" else defaults.any(axis=0))
    if not kept.size:
        return []
    obligors, defaults = obligors[:, kept], defaults[:, kept]
    if kind == "beta":
        counts = BetaCounts(obligors[:, 0], defaults[:, 0])
        rows = beta_rows("", BetaRates(rates[:, 0]) if form == "rates" else counts)
    else:
        mixture = Likelihood(kind, obligors, defaults)
        rows = normal_rows(
            [""] * len(kept), NormalRates(kind, rates[:, 0]) if form == "rates" else mixture
        )
    found = [row for row in rows if row.parameter == "default_correlation"]
    return [
        {
            "history": form,
            "family": kind,
            "pd": pds[group],
            "asset correlation": asset,
            "cohort": sizes[group] if form != "rates" else np.nan,
            "covered": row.ci_low <= truth[group] <= row.ci_high,
            "by 1.96 errors": abs(row.estimate - truth[group]) <= 1.96 * row.std_error,
        }
        for group, row in zip(kept, found, strict=True)
    ]


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=HISTORIES, help="for each case")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args(arguments)
    tasks = [(*case, seed) for case in CASES for seed in range(options.histories)]
    rows = pd.DataFrame(
        [r for rs in in_processes(one_history, tasks, options.processes) for r in rs]
    )
    labels = ["lowest third", "middle third", "highest third"]
    thirds = [pd.qcut(rows[name], 3, labels) for name in ("pd", "asset correlation", "cohort")]
    lowest = 1.0
    for by in ([rows["history"], rows["family"]], *([third] for third in thirds)):
        table = rows.groupby(by, observed=True)[["covered", "by 1.96 errors"]].mean()
        print(table.reset_index().to_markdown(index=False, tablefmt="simple", floatfmt=".1%"), "\n")
        lowest = min(lowest, table["covered"].min())
    target("lowest coverage", lowest, least=0.9)


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
