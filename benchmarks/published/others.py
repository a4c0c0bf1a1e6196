"""The one-factor note, the slides, the seminar paper, and Glasserman and Li's table."""

from benchmarks.published.reading import Lines, digits, one, star, stored, with_error

_NOTE = {
    "exact": None,
    "crude 100,000": (339, 1057, 1392, 2230, 3686, 5700),
    "crude 10,000": (346, 1049, 1413, 2221, 3600, 6150),
    "shift -3, 10,000": (322, 1094, 1428, 2286, 3676, 5285),
}
# The seminar paper's table 8.7: errors of the default correlation, by moments and by likelihood.
_ESTIMATOR_ERRORS = {
    ("CCC", "beta"): (0.332, 0.317),
    ("CCC", "probit_normal"): (0.347, 0.314),
    ("CCC", "logit_normal"): (0.357, 0.320),
    ("B", "beta"): (0.396, 0.367),
    ("B", "probit_normal"): (0.434, 0.364),
    ("B", "logit_normal"): (0.493, 0.392),
    ("BB", "beta"): (0.508, 0.476),
    ("BB", "probit_normal"): (0.607, 0.480),
    ("BB", "logit_normal"): (0.752, 0.517),
}
# Threshold: probability and variance ratio.
GLASSERMAN_LI = {
    10000: (0.0114, 33),
    14000: (0.0065, 53),
    18000: (0.0037, 83),
    22000: (0.0021, 125),
    30000: (0.0006, 278),
    40000: (0.0001, 977),
}


def _levels(columns: list[str]) -> dict[str, str]:
    """From the heading of each column that a level makes, to that level."""
    return {name: name.removeprefix("level ") for name in columns if name.startswith("level ")}


def one_factor() -> Lines:
    table, lines = stored("one_factor", "quantiles"), Lines()
    levels = _levels(list(table.columns))
    for method, published in _NOTE.items():
        row = one(table, method=method)
        ours = {level: f"{row[name]:.0f}{star(row, name)}" for name, level in levels.items()}
        lines.append({"VaR at": method, **ours})
        if published:
            lines.append({"VaR at": "the note's", **dict(zip(ours, published, strict=True))})
    return lines


def slides() -> Lines:
    risk, shares = stored("slides", "risk"), stored("slides", "largest_contributors")
    asked, beyond = sorted(risk["level"].unique())

    def line(name: str, entries: dict[str, str]) -> dict[str, object]:
        return {"At the level 0.999": name} | {f"`{key}`": text for key, text in entries.items()}

    methods = list(risk["method"].unique())
    totals = [
        line(name, {m: with_error(one(risk, method=m, level=at), key, error) for m in methods})
        for name, at, key, error in (
            ("VaR", asked, "var", "var_std_error"),
            ("ES", asked, "es", "es_std_error"),
            ("CVaR", beyond, "es", "es_std_error"),
        )
    ]
    parts = [
        line(
            f"of which {pool}",
            {
                m: with_error(one(shares, method=m, id=pool), "es_contribution", "std_error")
                for m in methods
            },
        )
        for pool in shares["id"].unique()
    ]
    return totals + parts


def mixture_models() -> Lines:
    return [
        {
            "Model and method": row["method"],
            "VaR": with_error(row, "estimate: var", "std_error: var"),
            "E[L given L >= VaR]": with_error(row, "estimate: tail_mean", "std_error: tail_mean"),
        }
        for row in stored("mixture_models", "risk").query("level == 0.999").to_dict("records")
    ]


def large_portfolio() -> Lines:
    rows = stored("large_portfolio", "var").to_dict("records")
    return [
        {"Level": level}
        | {f"{row['size']:,}": f"{row[f'level {level}, exact']:.2f}" for row in rows}
        | {"Limit": f"{rows[0][f'level {level}, asymptotic']:.2f}"}
        for level in (0.99, 0.999)
    ]


def model_risk() -> Lines:
    table = stored("model_risk", "var")
    return [
        {"VaR at": f"`{row['model']}`"}
        | {level: f"{row[name]:.0f}" for name, level in _levels(list(table.columns)).items()}
        for row in table.to_dict("records")
    ]


def estimator_study() -> Lines:
    table, lines = stored("estimator_study", "estimator_study"), Lines()
    for (group, model), (moments, likelihood) in _ESTIMATOR_ERRORS.items():
        row = one(table, group=group, true_model=model, parameter="default_correlation")
        lines.append(
            {
                "Group": group,
                "True model": f"`{model}`",
                "Moments": f"{row['moments_rrmse']:.3f} / {moments:.3f}",
                "Beta likelihood": f"{row['beta_mle_rrmse']:.3f} / {likelihood:.3f}",
            }
        )
    return lines


def glasserman_li() -> Lines:
    table, lines = stored("linear_exposures", "table_1"), Lines()
    for threshold, (probability, ratio) in GLASSERMAN_LI.items():
        row = one(table, threshold=threshold)
        line: dict[str, object] = {
            "x": f"{threshold:,}",
            "P(L >= x), `auto`": digits(row["estimate: auto"]),
            "Published": probability,
            "Published ratio": ratio,
        }
        for heading, method in (
            ("`two_step`, tuned to 10,000", "two_step, tuned once"),
            ("`two_step`, tuned to x", "two_step, tuned to each"),
            ("`auto`", "auto"),
        ):
            column = f"variance_reduction: {method}"
            line[heading] = digits(row[column], 2 if method == "auto" else 3) + star(row, column)
        lines.append(line)
    return lines
