"""What `rarecredit fit` prints and writes."""

from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.calibration.fitting import FAMILIES, NORMAL_FAMILIES, Fit, fit
from rarecredit.calibration.history import History, RateHistory
from rarecredit.cli.fit_files import COHORT, CONFIG, TABLE, write_fit
from rarecredit.cli.messages import say, say_each
from rarecredit.config.validation import check_choice
from rarecredit.config.written import config_bytes
from rarecredit.reporting.numerals import Numeral, estimated
from rarecredit.reporting.tables.terminal import print_table
from rarecredit.results.csv_text import csv_bytes, protect
from rarecredit.tables.formats.delimited import as_shown
from rarecredit.wording import readable

_LARGEST_COHORT = 100_000
_COHORT_FOR_RATES = 10_000  # A loss of 1 is then a default rate of one basis point.


def run_fit(file: Path, reading: dict[str, Any], joint: bool, kind: str, folder: Path) -> None:
    check_choice(kind, NORMAL_FAMILIES if joint else FAMILIES, "model")
    result = fit(file, joint=joint, **reading)
    contents = {TABLE: csv_bytes(result.table), **_config_files(result, kind, file.name)}
    options = {"joint": joint, "model": kind, **reading}
    write_fit(folder, contents, file, options, result.history.notes)
    say_each("Assumption", result.history.notes)
    _print(result)
    if CONFIG in contents:
        say(f"Estimates are in {folder / TABLE}. Next: rarecredit run {folder / CONFIG}")
    else:
        say(f"Estimates are in {folder / TABLE}. No group could be fitted, so there is no config.")


def _print(result: Fit) -> None:
    table = result.table
    numbers = zip(table["estimate"], table["std_error"], table["warning"] != "", strict=True)
    shown = table.assign(text=pd.Series([estimated(*row) for row in numbers], table.index))
    for group, rows in shown.groupby("group", sort=False):
        wide = rows.pivot(index="parameter", columns="method", values="text")
        wide = wide.loc[rows["parameter"].unique(), rows["method"].unique()].fillna("")
        correlations = rows[rows["parameter"] == "default_correlation"].dropna(subset="ci_low")
        if len(correlations):
            ends = correlations[["method", "ci_low", "ci_high"]].itertuples(index=False)
            intervals = {method: interval(low, high) for method, low, high in ends}
            line = pd.DataFrame(intervals, ["its 95% interval"], wide.columns).fillna("")
            after = list(wide.index).index("default_correlation") + 1
            wide = pd.concat([wide[:after], line, wide[after:]])
        title = f"Group {group} (± one standard error)"
        print_table(title, pd.DataFrame(wide).reset_index(names="parameter"))
    print()
    warned = table[table["warning"] != ""].groupby(["group", "warning"], sort=False)["method"]
    say_each(
        "Warning",
        [f"* group {group}, {', '.join(rows.unique())}: {text}" for (group, text), rows in warned],
    )


def interval(low: float, high: float) -> Numeral:
    return Numeral(f"{readable(low, digits=2)} to {readable(high, digits=2)}")


def _cohorts(history: History | RateHistory, groups: list[str]) -> tuple[dict[str, int], list[str]]:
    """How many unit loans stand for each group, and comments that say so."""
    if isinstance(history, RateHistory):
        comment = f"With {_COHORT_FOR_RATES:,} loans, the loss is the default rate in basis points."
        return dict.fromkeys(groups, _COHORT_FOR_RATES), [comment]
    sizes = {group: history.latest_cohort(group) for group in groups}
    comments = ["The loans are each group's latest cohort, so the loss is the number of defaults."]
    if (total := sum(sizes.values())) > _LARGEST_COHORT:
        sizes = {group: max(size * _LARGEST_COHORT // total, 1) for group, size in sizes.items()}
        comments.append(f"The cohorts are scaled down from {total:,} obligors.")
    return sizes, comments


def _config_files(result: Fit, kind: str, source: str) -> dict[str, bytes]:
    """A config that puts the fitted model on each group's cohort of unit loans."""
    models = {group: result.model(kind, group) for group in result.history.groups}
    fitted = {group: model for group, model in models.items() if model}
    if not fitted:
        return {}
    sizes, comments = _cohorts(result.history, list(fitted))
    pds = {group: result.estimates(kind, group)["pd"] for group in fitted}
    comments += [f"Group {group} could not be fitted." for group in models if group not in fitted]
    document: dict[str, Any] = {"title": f"{kind} fitted to {source}", "levels": [0.99, 0.999]}
    if not result.joint:
        comments.append(f"The experiments are the groups {', '.join(fitted)}, in that order.")
        document["experiments"] = [
            {
                "portfolio": {"kind": "homogeneous", "size": sizes[group], "pd": pds[group]},
                "model": model,
                "method": {"name": "auto", "label": group},
            }
            for group, model in fitted.items()
        ]
        return {CONFIG: config_bytes(document, comments)}
    document["portfolio"] = {"file": COHORT, "totals": "keep", "similar_labels": "keep"}
    # The ratings as the file will give them back, which keeps a formula's apostrophe.
    mu = {as_shown(str(protect(group))): model["mu"] for group, model in fitted.items()}
    document["model"] = next(iter(fitted.values())) | {"mu": mu}
    document["contributions_by"] = ["rating"]
    cohort = pd.DataFrame([(group, pds[group], 1) for group in fitted for _ in range(sizes[group])])
    loans = csv_bytes(cohort.set_axis(["rating", "pd", "exposure"], axis="columns"))
    return {CONFIG: config_bytes(document, comments), COHORT: loans}
