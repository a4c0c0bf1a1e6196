"""The arguments of `rarecredit risk`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rarecredit.cli.file_flags import (
    Column,
    Decimal,
    Encoding,
    Out,
    Sheet,
    SimilarLabels,
    flag,
    joins,
    pair_lists,
    pairs,
    reading_options,
    results_folder,
)
from rarecredit.cli.spelling import as_flag

Texts = list[str] | None
Number = float | None


def risk(
    file: Annotated[
        Path, typer.Argument(metavar="PORTFOLIO_FILE", help="CSV, a workbook, JSON or Parquet.")
    ],
    level: Annotated[
        list[float] | None,
        flag("0.999", "Level of VaR and ES. Repeatable. By default 0.99, 0.999."),
    ] = None,
    threshold: Annotated[
        list[float] | None, flag("LOSS", "Also give P(L >= LOSS). Repeatable.")
    ] = None,
    tranche: Annotated[
        Texts, flag("ATTACH:DETACH", "Also give a tranche's expected loss: 0.03:0.06. Repeatable.")
    ] = None,
    by: Annotated[
        Texts, flag("COLUMN", "Sum contributions by it. Repeatable. By default sector and rating.")
    ] = None,
    contributions: Annotated[
        bool, typer.Option(help="Split ES, VaR and capital among the loans.")
    ] = True,
    capital: Annotated[
        bool, typer.Option(help="Give IRB capital, the bridge from it, and concentration.")
    ] = True,
    scenarios: Annotated[
        str | None, flag("FILE", "Stresses and deals to compare with the base, in YAML.")
    ] = None,
    out: Out = None,
    workbook: Annotated[
        bool | None, typer.Option(help="Write results.xlsx. By default, unless the book is large.")
    ] = None,
    table_format: Annotated[
        Texts, flag("markdown|latex", "Also write the tables so. Repeatable.")
    ] = None,
    csv_text: Annotated[
        str | None, flag("spreadsheet|plain", "plain writes ids as they are, for programs.")
    ] = None,
    model: Annotated[
        str,
        flag(
            "KIND",
            "gaussian (the default), t, independent, clayton, gumbel, beta, probit_normal, "
            "logit_normal or creditrisk_plus.",
        ),
    ] = "gaussian",
    asset_correlation: Annotated[
        str | None, flag("X|basel", "gaussian, t: for a file without loadings. By default basel.")
    ] = None,
    factor_correlation: Annotated[
        str | None, flag("X|FILE", "gaussian, t: correlation of the sectors, or of the factors.")
    ] = None,
    repair_correlation: Annotated[
        bool,
        typer.Option("--repair-correlation", help="gaussian, t: take the nearest valid matrix."),
    ] = False,
    dof: Annotated[Number, flag("X", "t: degrees of freedom. By default 4.")] = None,
    transitions: Annotated[
        str | None, flag("FILE", "gaussian, t: a transition matrix, for rating migration.")
    ] = None,
    spreads: Annotated[
        Texts, flag("FILE|RATING=X", "With --transitions: each rating's credit spread.")
    ] = None,
    lgd_link: Annotated[
        str | None, flag("frye_jacobs", "gaussian: LGD rises with the conditional pd.")
    ] = None,
    default_correlation: Annotated[
        Number, flag("X", "Copulas and mixtures: in place of their own parameters.")
    ] = None,
    theta: Annotated[Number, flag("X", "clayton, gumbel: strength.")] = None,
    tail: Annotated[
        str | None, flag("lower|upper", "clayton, gumbel: the defaulting side.")
    ] = None,
    a: Annotated[Number, flag("X", "beta: first shape.")] = None,
    b: Annotated[Number, flag("X", "beta: second shape.")] = None,
    mu: Annotated[Texts, flag("X|RATING=X", "probit_normal, logit_normal: location.")] = None,
    sigma: Annotated[Number, flag("X", "probit_normal, logit_normal: the factor's weight.")] = None,
    covariate: Annotated[
        Texts, flag("COLUMN=X", "probit_normal, logit_normal: a coefficient. Repeatable.")
    ] = None,
    variance: Annotated[Texts, flag("X|SECTOR=X|FILE", "creditrisk_plus: sector variance.")] = None,
    loss_unit: Annotated[Number, flag("LOSS", "creditrisk_plus: unit of rounding.")] = None,
    column: Column = None,
    unit: Annotated[
        Texts,
        flag(
            "OURS=UNIT",
            "A column is in fraction, percent or basis_points, or the pd in expected_defaults. "
            "Repeatable.",
        ),
    ] = None,
    ratings: Annotated[
        Texts, flag("FILE|RATING=PD", "Each rating's pd, or a transition matrix.")
    ] = None,
    notches: Annotated[str | None, flag("ignore", "Let BBB+ take the row of BBB.")] = None,
    join: Annotated[
        Texts,
        flag("FILE:COLUMN", "Take more columns from FILE, or from FILE#SHEET. Repeatable."),
    ] = None,
    where: Annotated[Texts, flag("COLUMN=VALUE", "Keep only these rows. Repeatable.")] = None,
    constant: Annotated[
        Texts, flag("OURS=VALUE", "A value for a column that the file lacks. Repeatable.")
    ] = None,
    negative: Annotated[
        str | None,
        flag(
            "net|floor|short",
            "Net a negative exposure within its obligor, count 0, or keep it as a short position.",
        ),
    ] = None,
    obligor_pd: Annotated[
        str | None, flag("highest|weighted", "For an obligor whose loans differ in pd.")
    ] = None,
    weights: Annotated[
        str | None, flag("matlab", "Weights_1, ... are factor weights, the last idiosyncratic.")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    totals: Annotated[str | None, flag("skip|keep", "A row that may be a total or a loan.")] = None,
    similar_labels: SimilarLabels = None,
    method: Annotated[str, flag("NAME", "The estimator. By default auto.")] = "auto",
    precision: Annotated[Number, flag("X", "Relative standard error to sample to.")] = None,
    contribution_precision: Annotated[
        Number, flag("X", "The same, for each of the loans that carry 95% of ES.")
    ] = None,
    replications: Annotated[Number, flag("N", "Samples, in place of --precision.")] = None,
    seed: Annotated[int, flag("N", "Of the random numbers. By default 1.")] = 1,
    jobs: Annotated[int | None, flag("N", "Cores to use. By default all.", "--jobs", "-j")] = None,
    force: Annotated[bool, typer.Option("--force", help="Compute a stored result again.")] = False,
) -> None:
    """Expected loss, VaR, ES, economic capital and the largest contributors of a loan file."""
    from rarecredit.cli.terminal import Terminal
    from rarecredit.workflows.risk import assess

    reading = reading_options(
        column,
        units=pairs("--unit", unit),
        ratings=file_or_numbers("--ratings", ratings),
        notches=notches,
        join=joins(join),
        where=pair_lists("--where", where),
        constants=pairs("--constant", constant),
        negative=negative,
        obligor_pd=obligor_pd,
        weights=weights,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        totals=totals,
        similar_labels=similar_labels,
    )
    parameters = {
        "asset_correlation": number_or_text(asset_correlation),
        "factor_correlation": number_or_text(factor_correlation),
        "repair_correlation": repair_correlation or None,
        "dof": dof,
        "transitions": transitions,
        "spreads": file_or_numbers("--spreads", spreads),
        "lgd_link": lgd_link,
        "default_correlation": default_correlation,
        "theta": theta,
        "tail": tail,
        "a": a,
        "b": b,
        "mu": numbers("--mu", mu),
        "sigma": sigma,
        "covariates": numbers("--covariate", covariate),
        "variance": numbers("--variance", variance),
        "loss_unit": loss_unit,
    }
    settings = {
        "model": model,
        "method": method,
        "levels": level,
        "thresholds": threshold,
        "tranches": [list(map(number_or_text, ends.split(":"))) for ends in tranche or []],
        "contributions": contributions,
        "contributions_by": by,
        "capital": capital,
        "scenarios": scenarios,
        "precision": precision,
        "contribution_precision": contribution_precision,
        "replications": replications,
        "seed": seed,
        "workbook": workbook,
        "table_formats": table_format,
        "csv_text": csv_text,
    }
    given = {key: value for key, value in parameters.items() if value is not None}
    options = reading | given | settings
    with Terminal(as_flag) as terminal:
        results = assess(file, options, results_folder(out, file), terminal, jobs, force)
    raise typer.Exit(1 if results.failures else 0)


def number_or_text(text: str | None) -> float | str | None:
    with suppress(ValueError):
        return None if text is None else float(text)
    return text


def file_or_numbers(name: str, given: list[str] | None) -> Any:
    if given and len(given) == 1 and ("=" not in given[0] or Path(given[0]).exists()):
        return given[0]
    return numbers(name, given)


def numbers(name: str, given: list[str] | None) -> Any:
    """One number, or a mapping from repeated NAME=NUMBER. The config's checks refuse other text."""
    if given and len(given) == 1 and "=" not in given[0]:
        return number_or_text(given[0])
    return {key: number_or_text(value) for key, value in pairs(name, given).items()} or None
