"""What `rarecredit risk` picks where no flag was given. Each pick comes with its sentence."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from rarecredit.models import MODELS
from rarecredit.models.loadings import basel_correlation
from rarecredit.models.matching import normal_moments
from rarecredit.portfolio.portfolio import Portfolio

LEVELS = [0.99, 0.999]
PRECISION = 0.005
PRECISION_WITH_THRESHOLDS = 0.01  # A far tail takes many more samples than a quantile does.
DOF = 4

_MOST_GROUPS = 200


def complete(document: dict[str, Any], portfolio: Portfolio) -> list[str]:
    """Fill in the config's gaps, and say how."""
    return [*_complete_model(document["model"], portfolio), *_complete_targets(document, portfolio)]


def _complete_model(model: dict[str, Any], portfolio: Portfolio) -> Iterator[str]:
    kind, keys = model["kind"], MODELS[model["kind"]].model_fields
    yield f"The model is {kind} (--model)."
    if "asset_correlation" in keys:
        if not portfolio.factors and "asset_correlation" not in model:
            model["asset_correlation"] = "basel"  # The model says what that means.
        if "factor_correlation" not in model and len(portfolio.factors) > 1:
            yield "The factors are independent (--factor-correlation)."
        elif "factor_correlation" not in model and "sector" in portfolio.columns:
            yield "Sectors have no factors of their own (--factor-correlation gives them some)."
    elif portfolio.factors:
        yield "This model does not use the file's loadings."
    if portfolio.sectors and "variance" not in keys:
        yield "The file's sector weights are unused (--model creditrisk_plus uses them)."
    if "dof" in keys and "dof" not in model:
        model["dof"] = DOF
        yield f"The t model has {DOF} degrees of freedom (--dof)."
    pd, correlation = _basel_default_correlation(portfolio)
    basis = f"matches the Basel corporate correlation at the mean pd of {pd:.3g}"
    if "variance" in keys and "variance" not in model:
        model["variance"] = float(f"{correlation * (1 - pd) / pd:.3g}")
        yield f"Each sector has variance {model['variance']:g}, which {basis} (--variance)."
    if "default_correlation" in keys and model.keys() <= {"kind", "tail"}:
        model["default_correlation"] = float(f"{correlation:.3g}")
        yield f"Default correlation {correlation:.3g} {basis} (--default-correlation)."


def _basel_default_correlation(portfolio: Portfolio) -> tuple[float, float]:
    """The mean pd of the loans in caveat, and the default correlation that Basel gives it."""
    uncertain = portfolio.pd[(portfolio.pd > 0) & (portfolio.pd < 1)]
    pd = float(np.clip(uncertain.mean(), 1e-8, 1 - 1e-8)) if uncertain.size else 0.5
    asset = basel_correlation(np.array(pd))
    mu, sigma = special.ndtri(pd) / np.sqrt(1 - asset), np.sqrt(asset / (1 - asset))
    joint_pd = normal_moments("probit_normal", float(mu), float(sigma))[1]
    return pd, (joint_pd - pd * pd) / (pd - pd * pd)


def _complete_targets(document: dict[str, Any], portfolio: Portfolio) -> Iterator[str]:
    if not document["levels"]:
        document["levels"] = LEVELS
        yield f"The levels are {' and '.join(map(str, LEVELS))} (--level)."
    if document["contributions"] and not document["contributions_by"]:
        document["contributions_by"] = [
            name
            for name in ("sector", "rating")
            if len(set(portfolio.columns.get(name, ()))) in range(2, _MOST_GROUPS + 1)
        ] or None
    if document["precision"] is None and document["replications"] is None:
        precision = PRECISION_WITH_THRESHOLDS if document["thresholds"] else PRECISION
        document["precision"] = precision
        yield f"Any sampling aims at a relative standard error of {precision:.1%} (--precision)."
