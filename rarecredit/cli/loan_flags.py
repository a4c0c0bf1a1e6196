"""The flags that say how to read a loan file, and its model. `risk` and `inspect` share them."""

from typing import Annotated, Any

import typer

from rarecredit.cli.file_flags import (
    Column,
    Decimal,
    Encoding,
    Number,
    Sheet,
    SimilarLabels,
    Texts,
    file_or_numbers,
    flag,
    joins,
    number_or_text,
    numbers,
    pair_lists,
    pairs,
    reading_options,
)


def reading_flags(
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
    header: Annotated[
        bool, typer.Option(help="Without a header, the columns are named 1, 2, ...")
    ] = True,
    fill_down: Annotated[
        Texts, flag("COLUMN", "An empty cell there takes the value above it. Repeatable.")
    ] = None,
    as_of: Annotated[
        str | None, flag("2026-12-31", "Today's date, for maturities that are dates.")
    ] = None,
    date_order: Annotated[str | None, flag("dmy|mdy", "For dates such as 03/04/2030.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    totals: Annotated[str | None, flag("skip|keep", "A row that may be a total or a loan.")] = None,
    similar_labels: SimilarLabels = None,
) -> dict[str, Any]:
    """Reading the file"""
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
        fill_down=fill_down,
        as_of=as_of,
        date_order=date_order,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        totals=totals,
        similar_labels=similar_labels,
    )
    return reading if header else reading | {"header": False}


def model_flags(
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
    rescale_rows: Annotated[
        bool, typer.Option("--rescale-rows", help="Scale each row of a transition matrix to 1.")
    ] = False,
    spreads: Annotated[
        Texts, flag("FILE|RATING=X", "With --transitions: each rating's credit spread.")
    ] = None,
    curves: Annotated[
        str | None, flag("FILE", "With --transitions: each rating's forward zero curve.")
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
) -> dict[str, Any]:
    """The model"""
    parameters = {
        "model": model,
        "asset_correlation": number_or_text(asset_correlation),
        "factor_correlation": number_or_text(factor_correlation),
        "repair_correlation": repair_correlation or None,
        "dof": dof,
        "transitions": transitions,
        "rescale_rows": rescale_rows or None,
        "spreads": file_or_numbers("--spreads", spreads),
        "curves": curves,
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
    return {key: value for key, value in parameters.items() if value is not None}


def time_flags(
    horizon: Annotated[
        list[float] | None,
        flag("YEARS", "Time defaults up to then, with loans that repay and mature. Repeatable."),
    ] = None,
    periods_per_year: Annotated[
        int | None, flag("N", "The steps in which defaults are timed. By default 1.")
    ] = None,
    discount_rate: Annotated[Number, flag("X", "Compounded continuously. By default 0.")] = None,
) -> dict[str, Any]:
    """Time"""
    keys = {
        "horizon": horizon[0] if horizon and len(horizon) == 1 else horizon or None,
        "periods_per_year": periods_per_year,
        "discount_rate": discount_rate,
    }
    return {key: value for key, value in keys.items() if value is not None}
