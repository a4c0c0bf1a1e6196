"""Which integral over the factors suits a model."""

from typing import cast

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.integration.nodes import NO_NODES, Nodes
from rarecredit.integration.steering import Steering
from rarecredit.methods.inversion.integrals.closed_form import ClosedForm
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.integrals.quadrature import Quadrature
from rarecredit.methods.inversion.integrals.sampled import FIRST_REPLICATIONS, Sample
from rarecredit.methods.inversion.integrals.sampled_loans import SampledLoans
from rarecredit.methods.inversion.integrals.sampled_tables import SampledTables
from rarecredit.methods.inversion.integrals.sector_factors import SectorFactors
from rarecredit.methods.inversion.integrals.tables import Tables
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel
from rarecredit.models.sector_model import SectorModel
from rarecredit.models.traits import Trait

_FEW_SECTORS, _MOST_SECTORS = 64, 400
_CLASSES_A_SECTOR = 8  # from which a table costs less than its obligors do, at each point
_NEGLIGIBLE = 1e-8  # of the rarest event, for the factor values that the nodes leave out
_FIRST_STEP = 0.25
_FIRST_SHOCK_STEP = 0.5
_MOST_STARTS = 40
_DEPTH = 3.0  # standard deviations, for a first guess at a mode


def has_tables(model: Model) -> bool:
    """Whether the obligors fall into few enough sectors, each of which meets one factor."""
    if not model.has(Trait.THRESHOLDS):
        return True
    latent = cast(LatentModel, model)
    sectors, classes = len(latent.factors.directions), len(latent.conditional.classes.loss)
    is_large = _CLASSES_A_SECTOR * sectors <= classes
    if sectors <= max(latent.factors.count, 1):
        # Each sector then has a part of its own, which tables integrate out.
        return sectors <= (_MOST_SECTORS if is_large else _FEW_SECTORS)
    return is_large and sectors <= _FEW_SECTORS


def choose_integral(model: Model, rarity: float) -> Integral:
    """For events about as rare as this, and the defaults of the safest loans."""
    if not model.has(Trait.THRESHOLDS):
        return ClosedForm(cast(SectorModel, model))
    latent = cast(LatentModel, model)
    factors, tabulated = latent.factors, has_tables(model)
    parts, shares = latent.conditional.transform_parts(by_group=tabulated)
    if not tabulated:
        stress, directions = factors.stress, factors.directions
        starts = _starts(latent, stress.moving_part(directions) if stress else directions)
        return SampledLoans(shares, starts, _untuned(starts, None), factors, parts)
    reach = float(-special.ndtri(max(min(rarity, 100 * model.book.pd.min()), 1e-16) * _NEGLIGIBLE))
    sectors = SectorFactors.under(factors)
    # A shock multiplies the size of a table, so that a finer step must first prove needed.
    step = _FIRST_SHOCK_STEP if factors.shock else _FIRST_STEP
    nodes = Nodes(step, reach) if factors.count else NO_NODES
    shocks = Nodes(_FIRST_SHOCK_STEP, reach) if factors.shock else NO_NODES
    tables = Tables(factors, sectors, parts, nodes, shocks)
    if sectors.loadings.shape[1] <= 1:
        return Quadrature(tables, shares)
    starts = _starts(latent, sectors.loadings)
    return SampledTables(
        shares, starts, _untuned(starts, shocks if factors.shock else None), tables
    )


def _untuned(starts: Floats, shocks: Nodes | None) -> Sample:
    return Sample(Steering.around(np.ones(1), starts[:1], shocks), 0, FIRST_REPLICATIONS)


def _starts(model: LatentModel, loadings: Floats) -> Floats:
    """The factors when the whole book suffers, and when each of its riskiest groups does."""
    loss, book = model.conditional, model.book
    harm = np.sign(loss.slope) * book.loss * book.size * np.sqrt(book.pd)
    whole = -np.bincount(loss.group, harm, len(loadings)) @ loadings
    points = [_DEPTH * 0.8 * whole / (np.linalg.norm(whole) or 1)]
    for side in (1, -1):
        stakes = np.bincount(loss.group, np.maximum(side * harm, 0), len(loadings))
        riskiest = np.argsort(-stakes, kind="stable")[: min(np.count_nonzero(stakes), _MOST_STARTS)]
        points += list(-side * _DEPTH * loadings[riskiest])
    starts = np.array(points)
    if model.factors.shock:
        shocked = np.pad(0.5 * starts, ((0, 0), (0, 1)), constant_values=-0.8 * _DEPTH)
        starts = np.vstack(
            [shocked, np.append(starts[0], 0.0), np.append(0 * starts[0], -1.5 * _DEPTH)]
        )
    return starts
