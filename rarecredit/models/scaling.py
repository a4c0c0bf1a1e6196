"""A model with one of its inputs scaled, and all else held."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.conditional.states import NEVER
from rarecredit.models.factors.loadings import resolve_loadings
from rarecredit.models.latent import LatentModel
from rarecredit.portfolio.changes import scaled
from rarecredit.portfolio.portfolio import Portfolio

# A root of a matrix moves as one over the root of its least eigenvalue: 50 times as fast, at this.
_SINGULAR = 1e-4
_SHORT_STEP = 1e-8  # the root of a float's precision


def with_loadings_held(spec: ModelSpec, portfolio: Portfolio) -> tuple[ModelSpec, Portfolio]:
    """Basel's correlation falls as the pd rises, which would soften any change of the pds."""
    if getattr(spec, "asset_correlation", None) != "basel":
        return spec, portfolio
    loadings = resolve_loadings(portfolio, None, "basel", False, []).strength[:, None]
    return (
        spec.model_copy(update={"asset_correlation": None}),
        replace(portfolio, loadings=loadings, factors=("market",)),
    )


def with_scaled_loans(model: Model, *, pd: float = 1.0, lgd: float = 1.0) -> Model:
    """As under a scenario that scales all loans."""
    spec = model.spec.calibrated(model)
    portfolio = model.portfolio
    if pd != 1:
        spec, portfolio = with_loadings_held(spec, portfolio)
    everyone = np.ones(len(portfolio), dtype=bool)
    return spec.bind(scaled(portfolio, everyone, pd, lgd, cap=True, deal=None))


def with_scaled_asset_correlations(model: LatentModel, by: float) -> LatentModel:
    """For normal assets. With the correlation rho, a slope is the root of rho / (1 - rho).

    Cuts, and the shifts of linked LGDs, are quantiles over the root of 1 - rho.
    """
    loss = model.conditional
    stretch = 1 / np.sqrt(1 + (1 - by) * loss.slope**2)
    ladders = loss.ladders
    if ladders.is_linked.any():
        shift = ladders.lgd_shift * np.append(stretch, 1.0)[loss.book.owner]
        ladders = replace(ladders, lgd_shift=shift)
    cuts = np.where(loss.cuts < NEVER, loss.cuts * stretch[:, None], NEVER)
    slope = loss.slope * stretch * by**0.5
    return replace(model, conditional=replace(loss, ladders=ladders, cuts=cuts, slope=slope))


def with_scaled_factor_correlations(model: LatentModel, by: float) -> LatentModel | None:
    """To first order in `by` - 1, on the same independent factors. None if the matrix is singular.

    Let R be a root of the named factors' matrix C. The entries off its diagonal are C - I, which is
    R (I - R' C^-2 R) R'. So R grows by R times half of that bracket. Each direction then gets back
    its length, since each obligor's systematic variance is held.
    """
    factors = model.factors
    if factors.correlation is None or np.linalg.eigvalsh(factors.correlation)[0] < _SINGULAR:
        return None
    inverse_root = np.linalg.solve(factors.correlation, factors.named)
    identity = np.eye(factors.count)
    growth = identity + (by - 1) * (identity - inverse_root.T @ inverse_root) / 2
    directions = factors.directions @ growth
    lengths = np.sqrt(np.einsum("gf,gf->g", directions, directions))
    shrinking = 1 / np.where(lengths > 0, lengths, 1)
    directions *= shrinking[:, None]
    moved = replace(factors, named=factors.named @ growth, directions=directions)
    if factors.sparse_loadings is not None:
        loadings = sparse.csr_array(sparse.diags_array(shrinking) @ factors.sparse_loadings)
        moved = replace(moved, sparse_loadings=loadings)
    return replace(model, factors=moved)


def change_of_group_correlations(model: LatentModel) -> Floats | None:
    """(groups, groups): the derivative of their common terms' correlations in the log of that.

    Groups that are sectors need no inverse, unless a correlation of 1 has merged them all.
    """
    directions = model.factors.directions
    change = directions @ directions.T
    if model.portfolio.loadings.shape[1] > 1 or len(directions) == 1:
        if (moved := with_scaled_factor_correlations(model, 1 - _SHORT_STEP)) is None:
            return None
        change = (change - moved.factors.directions @ moved.factors.directions.T) / _SHORT_STEP
    np.fill_diagonal(change, 0)
    return change
