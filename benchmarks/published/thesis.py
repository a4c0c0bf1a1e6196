"""The thesis's chapters 4 and 5."""

import math

import pandas as pd

from benchmarks.published.reading import Lines, digits, one, printed, star, stored

SIGMAS = (4, 6, 8, 10)
# The least entry of each rule's column in its tables 5.10 to 5.13.
_BEST_EFFICIENCY = {"basic": (0.43, 0.412, 0.568, 0.693), "zv_hybrid": (0.348, 0.478, 0.856, 1.49)}


def _chapter_4() -> pd.DataFrame:
    tables = {0.4: stored("chapter4", "table_4_4"), 0.1: stored("chapter4", "table_4_6")}
    cases = printed("thesis_chapter4").to_dict("records")
    for case in cases:
        ours = one(tables[case["pd"]], size=case["size"], method=case["method"])
        case |= {name: ours[f"{name}: sigma {case['sigma']}"] for name in ("cv", "exact_cv")}
    return pd.DataFrame(cases)


def equal_obligors() -> Lines:
    cases = _chapter_4()

    def entry(method: str, sigma: int) -> str:
        case = one(cases, pd=0.4, size=100, method=method, sigma=sigma)
        return " / ".join(digits(case[cv]) or "no hit" for cv in ("cv", "published_cv", "exact_cv"))

    return [
        {"Method": f"`{method}`"} | {f"{sigma} sigma": entry(method, sigma) for sigma in SIGMAS}
        for method in cases["method"].unique()
    ]


def equal_obligors_summary() -> Lines:
    def span(ratios: "pd.Series[float]") -> str:
        return f"{ratios.min():.2f} to {ratios.max():.2f}"

    return [
        {
            "Method": f"`{method}`",
            "Ours over exact": span(cases["cv"] / cases["exact_cv"]),
            "Published over exact": span(cases["published_cv"] / cases["exact_cv"]),
        }
        for method, cases in _chapter_4().query("method != 'crude'").groupby("method", sort=False)
    ]


def _chapter_5() -> pd.DataFrame:
    tables = {sigma: stored("chapter5", f"table_5_{sigma - 1}") for sigma in SIGMAS}
    cases = printed("thesis_chapter5").rename(columns={"published_relative_error": "published"})
    records = cases.to_dict("records")
    for case in records:
        ours = one(tables[case["sigma"]], sorting=case["sorting"])
        case |= {"ours": ours[case["method"]], "star": star(ours, case["method"])}
    return pd.DataFrame(records)


def unequal_obligors() -> Lines:
    cases = _chapter_5()

    def entry(**place: object) -> str:
        case = one(cases, **place)
        published = r"\*" if math.isnan(case["published"]) else f"{case['published']:.3f}"
        return f"{case['ours']:.3f}{case['star']} / {published}"

    return [
        {"Method": f"`{method}`", "Sorting": f"`{sorting}`"}
        | {f"{sigma} sigma": entry(method=method, sorting=sorting, sigma=sigma) for sigma in SIGMAS}
        for method in cases["method"].unique()
        for sorting in cases["sorting"].unique()
    ]


def unequal_obligors_summary() -> Lines:
    lines: Lines = []
    for method, cases in _chapter_5().groupby("method", sort=False):
        line: dict[str, object] = {
            "Method": f"`{method}`",
            "Median of ours over published": f"{(cases['ours'] / cases['published']).median():.2f}",
        }
        typical = cases.groupby("sorting")[["ours", "published"]].median()
        for whose, errors in typical.items():
            line[f"Best sorting, {whose}"] = f"`{errors.idxmin()}`"
        for whose, errors in typical.items():
            line[f"Worst over best, {whose}"] = digits(errors.max() / errors.min(), 2)
        lines.append(line)
    return lines


def efficiency() -> Lines:
    tables = [stored("chapter5", f"table_5_{number}") for number in range(10, 14)]
    times, lines = stored("chapter5", "times"), Lines()
    for method, published in _BEST_EFFICIENCY.items():
        line: dict[str, object] = {"Method": f"`{method}`"}
        for sigma, table, theirs in zip(SIGMAS, tables, published, strict=True):
            trusted = [row[method] for row in table.to_dict("records") if not star(row, method)]
            line[f"{sigma} sigma"] = f"{digits(min(trusted), 2)} / {digits(theirs, 2)}"
        own = times[times["method"] == method]
        line["Our time in set-up"] = f"{own['setup_seconds'].sum() / own['cpu_seconds'].sum():.0%}"
        lines.append(line)
    return lines
