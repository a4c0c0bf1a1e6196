"""What `risk` picks where it is told nothing. Each pick comes with its sentence."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError
from scipy import special

from rarecredit.config.settings import Sampling
from rarecredit.engine.allowance import DEFAULT_WORK_LIMIT
from rarecredit.errors import Key, Spelling
from rarecredit.grid.planning import Grid
from rarecredit.methods import METHODS
from rarecredit.methods.auto import Auto, splits_quickly
from rarecredit.methods.sensitivities import are_quick, obstacle
from rarecredit.models import MODELS
from rarecredit.models.factors.correlation import Correlation, holds_asset_correlations
from rarecredit.models.horizon import TimedSpec
from rarecredit.models.kinds.matching import normal_moments
from rarecredit.portfolio.basel import basel_correlation
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.wording import Routine

LEVELS = [0.99, 0.999]
PRECISION = 0.005
PRECISION_OF_FAR_TAILS = 0.01  # A far tail takes many more samples than a quantile does.
CONTRIBUTION_PRECISION = 0.01
DOF = 4

_MOST_GROUPS = 200
MOST_WORKBOOK_ROWS = 20_000  # by loan. Few people work on more in a spreadsheet.
_ROUTINE = {"levels", "precision", "contribution_precision"}  # The tables show them.
# Or not at all, on the page.
_SHOWN_OTHERWISE = (Key("model.kind"), Key("workbook", True), Key("sensitivities", True))

Pick = tuple[str, Key]  # what was assumed, and the setting that changes it


def complete(document: dict[str, Any], portfolio: Portfolio, matrix: Any) -> list[Pick]:
    """Fill in the config's gaps, and say how. `matrix` is what `factor_correlation` stands for."""
    return [
        *_complete_model(document["model"], portfolio, matrix),
        *_complete_targets(document, portfolio),
    ]


def complete_by_cost(document: dict[str, Any], draft: Grid, writes: bool) -> list[Pick]:
    """Add what the config as drafted gets in a few more seconds, and say how."""
    picks = list(_complete_contributions(document, draft))
    picks += _complete_sensitivities(document, draft)
    if writes:
        picks += _complete_workbook(document, draft)
    return picks


def with_settings(picks: list[Pick], spell: Spelling) -> list[str]:
    return [
        (Routine if key.path in _ROUTINE else str)(f"{assumption} ({spell(key)}).")
        for assumption, key in picks
    ]


def in_plain_words(picks: list[Pick]) -> list[str]:
    return [f"{assumption}." for assumption, key in picks if key not in _SHOWN_OTHERWISE]


def _complete_contributions(document: dict[str, Any], draft: Grid) -> Iterator[Pick]:
    is_open = all(
        isinstance(job.method, Auto)
        and job.request.contributions
        and not (job.effort.replications or job.effort.contribution_precision)
        for job in (cell.job for cell in draft.cells)
    )
    if is_open and all(splits_quickly(problem.model) for problem in draft.problems):
        document["contribution_precision"] = CONTRIBUTION_PRECISION
        yield (
            "The ES contributions of the loans that carry 95% of ES each aim at a relative "
            f"standard error of {CONTRIBUTION_PRECISION:.0%}",
            Key("contribution_precision"),
        )
    elif is_open:
        yield (
            f"The contributions do not aim at an error of {CONTRIBUTION_PRECISION:.0%}, which "
            "would take long for this book",
            Key("contribution_precision", CONTRIBUTION_PRECISION),
        )


def _complete_sensitivities(document: dict[str, Any], draft: Grid) -> Iterator[Pick]:
    jobs = [cell.job for cell in draft.cells]
    is_open = all(isinstance(job.method, Auto) and job.request.contributions for job in jobs)
    if "sensitivities" in document or not (jobs and is_open):
        return
    models = [problem.model for problem in draft.problems if not problem.base]
    if all(map(are_quick, models)):
        document["sensitivities"] = True
    elif not any(map(obstacle, models)):
        yield "Sensitivities are left out, to save time", Key("sensitivities", True)


def _complete_workbook(document: dict[str, Any], draft: Grid) -> Iterator[Pick]:
    if "workbook" in document:
        return
    rows = sum(
        len(cell.model.portfolio) * len(cell.job.request.levels)
        for cell in draft.cells
        if cell.job.request.contributions
    )
    if document["capital"]:
        rows = max([rows, *(len(problem.model.portfolio) for problem in draft.problems)])
    document["workbook"] = rows <= MOST_WORKBOOK_ROWS
    if not document["workbook"]:
        yield f"No workbook is written for {rows:,} rows of results by loan", Key("workbook", True)


def _complete_model(model: dict[str, Any], portfolio: Portfolio, matrix: Any) -> Iterator[Pick]:
    kind = model["kind"]
    keys = MODELS[model["kind"]].model_fields
    yield f"The model is {kind}", Key("model.kind")
    if "asset_correlation" in keys:
        on_diagonal = holds_asset_correlations(_well_formed(matrix))
        if not portfolio.factors and "asset_correlation" not in model and not on_diagonal:
            model["asset_correlation"] = "basel"  # The model says what that means.
        if "factor_correlation" not in model and len(portfolio.factors) > 1:
            yield "The factors are independent", Key("model.factor_correlation")
        elif "factor_correlation" not in model and "sector" in portfolio.columns:
            yield "Sectors have no factors of their own", Key("model.factor_correlation")
    elif portfolio.factors:
        yield "The file's loadings are left for another model", Key("model.kind", "gaussian")
    if portfolio.sectors and "variance" not in keys:
        yield (
            "The file's sector weights are left for another model",
            Key("model.kind", "creditrisk_plus"),
        )
    if "dof" in keys and "dof" not in model:
        model["dof"] = DOF
        yield f"The t model has {DOF} degrees of freedom", Key("model.dof")
    pd, correlation = _basel_default_correlation(portfolio)
    basis = f"matches the Basel corporate correlation at the mean pd of {pd:.3g}"
    if "variance" in keys and "variance" not in model and portfolio.pd_sd is None:
        model["variance"] = float(f"{correlation * (1 - pd) / pd:.3g}")
        yield (
            f"Each sector has variance {model['variance']:g}, which {basis}",
            Key("model.variance"),
        )
    if "default_correlation" in keys and model.keys() <= {"kind", "tail", *TimedSpec.model_fields}:
        model["default_correlation"] = float(f"{correlation:.3g}")
        yield f"Default correlation {correlation:.3g} {basis}", Key("model.default_correlation")


def _well_formed(matrix: Any) -> Any:
    with suppress(ValidationError):  # The config's own checks word that.
        return TypeAdapter(Correlation).validate_python(matrix)
    return None


def _basel_default_correlation(portfolio: Portfolio) -> tuple[float, float]:
    """The mean pd of the loans that may or may not default, and Basel's default correlation."""
    uncertain = portfolio.pd[(portfolio.pd > 0) & (portfolio.pd < 1)]
    pd = float(np.clip(uncertain.mean(), 1e-8, 1 - 1e-8)) if uncertain.size else 0.5
    asset = basel_correlation(np.array(pd))
    mu, sigma = special.ndtri(pd) / np.sqrt(1 - asset), np.sqrt(asset / (1 - asset))
    joint_pd = normal_moments("probit_normal", float(mu), float(sigma))[1]
    return pd, (joint_pd - pd * pd) / (pd - pd * pd)


def _complete_targets(document: dict[str, Any], portfolio: Portfolio) -> Iterator[Pick]:
    if "levels" not in document:
        document["levels"] = LEVELS
        yield f"The levels are {' and '.join(map(str, LEVELS))}", Key("levels")
    groupings = [
        name
        for name in ("sector", "rating")
        if name in portfolio.columns and 2 <= len(portfolio.groups(name)[0]) <= _MOST_GROUPS
    ]
    if document["contributions"] and groupings:
        document.setdefault("contributions_by", groupings)
    limited = [name for name, method in METHODS.items() if method.has_work_limit]
    if document["method"] in limited and not document.keys() & Sampling.model_fields:
        # The precisions below are defaults, and so must not lift the limit as a user's own do.
        document["work_limit"] = DEFAULT_WORK_LIMIT
    if not document.keys() & {"precision", "replications"}:
        may_be_far = document.keys() & {"thresholds", "tranches"}
        precision = document["precision"] = PRECISION_OF_FAR_TAILS if may_be_far else PRECISION
        yield f"Any sampling aims at a relative standard error of {precision:.1%}", Key("precision")
