"""Which integral over the factors suits a model."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

from scipy import sparse, special

from rarecredit.integration.directions import guess_modes, principal_axes
from rarecredit.integration.nodes import NO_NODES, Nodes
from rarecredit.methods.inversion.integrals.closed_form import ClosedForm
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.integrals.mean_terms import MeanTerms
from rarecredit.methods.inversion.integrals.quadrature import Quadrature
from rarecredit.methods.inversion.integrals.sampled import Sample
from rarecredit.methods.inversion.integrals.sampled_loans import LoanProduct, SampledLoans
from rarecredit.methods.inversion.integrals.sampled_tables import SampledTables
from rarecredit.methods.inversion.integrals.sector_factors import SectorFactors
from rarecredit.methods.inversion.integrals.tables import Tables
from rarecredit.methods.inversion.integrals.thinned_book import thinned_parts
from rarecredit.models.base import Model
from rarecredit.models.conditional.protocols import FactorStakes, HasAffineTransform, HasTransform
from rarecredit.models.conditional.transforms.parts import TransformPart
from rarecredit.models.factors import GammaFactors, NormalFactors
from rarecredit.models.traits import Trait, UnfitError

# Tables take memory for each sector, and splitting off own parts takes their number cubed.
_FEW_SECTORS = 64
_MOST_SECTORS = 400
_OBLIGORS_A_SECTOR = 8  # distinct ones, from which reading a table costs less than their product
_DEAR_ROWS = 2000  # from which a first pass without tables takes more than 0.2 s
_BEYOND_NODES = 1e-8  # of the rarest event: the chance of the factor values that are left out
_FIRST_STEP = 0.25  # Half of it costs 10% more work, and twice that saves none.
_FIRST_SHOCK_STEP = 0.5  # a shock multiplies a table's size, so finer steps must prove needed

# The parts of the model that was last prepared. Those of a million loans take two seconds to make,
# and 0.3 GB to hold, so they wait here only for the integral that comes next.
_waiting: WeakKeyDictionary[Model, tuple[Sequence[TransformPart], sparse.csr_array]]
_waiting = WeakKeyDictionary()


def has_tables(model: Model) -> bool:
    """Whether the cost of a point of the factors does not grow with the number of loans."""
    loss = model.conditional
    factors = model.factors
    if isinstance(loss, HasTransform) and isinstance(factors, NormalFactors):
        return _fits_tables(factors, loss.factor_stakes)
    return True


def prepare_parts(model: Model) -> None:
    """Make the loans' part of the next `choose_integral` ahead of it."""
    loss = model.conditional
    if isinstance(loss, HasTransform) and model not in _waiting:
        _waiting.clear()
        _waiting[model] = loss.transform_parts(by_group=has_tables(model))


def choose_integral(model: Model, rarity: float, *, to_price: bool = False) -> Integral:
    """For events about as rare as this, and the defaults of the safest loans.

    One that is made only `to_price` its work hands its parts on to the next.
    """
    loss = model.conditional
    factors = model.factors
    if isinstance(loss, HasAffineTransform) and isinstance(factors, GammaFactors):
        return ClosedForm(model.book, loss, factors)
    if not (isinstance(loss, HasTransform) and isinstance(factors, NormalFactors)):
        raise UnfitError.lacking(Trait.TRANSFORM)
    waiting = _waiting.pop(model, None)
    _waiting.clear()
    parts, shares = waiting or loss.transform_parts(by_group=has_tables(model))
    if to_price:
        _waiting[model] = parts, shares
    integral = integral_of(model, factors, loss.factor_stakes, parts, shares, rarity)
    if not isinstance(integral, SampledLoans):
        return integral
    thinned = thinned_parts(model)
    return replace(
        integral,
        sample=integral.sample.dear() if shares.shape[1] > _DEAR_ROWS else integral.sample,
        pilot=LoanProduct(factors, thinned) if thinned else integral.product,
        means=MeanTerms.of(model, shares),
    )


def integral_of(
    model: Model,
    factors: NormalFactors,
    stakes: FactorStakes,
    parts: Sequence[TransformPart],
    shares: sparse.csr_array,
    rarity: float,
) -> Integral:
    """Of the product of any parts, over normal factors."""
    if not has_tables(model):
        directions = factors.directions
        moving = factors.stress.moving_part(directions) if factors.stress else directions
        starts = guess_modes(moving, *stakes, shock=bool(factors.shock))
        axes = principal_axes(moving, *stakes, shock=bool(factors.shock))
        product = LoanProduct(factors, parts)
        return SampledLoans(shares, starts, Sample.untuned(starts, None), product, product, axes)
    rarest = min(rarity, max(model.book.pd.min(), 1e-16))
    reach = float(-special.ndtri(rarest * _BEYOND_NODES))
    step = _FIRST_SHOCK_STEP if factors.shock else _FIRST_STEP
    nodes = Nodes(step, reach) if factors.count else NO_NODES
    shocks = Nodes(_FIRST_SHOCK_STEP, reach) if factors.shock else NO_NODES
    tables = Tables(factors, SectorFactors.under(factors), parts, nodes, shocks)
    if tables.sectors.loadings.shape[1] <= 1:
        return Quadrature(tables, shares)
    starts = guess_modes(tables.sectors.loadings, *stakes, shock=bool(factors.shock))
    sample = Sample.untuned(starts, shocks if factors.shock else None)
    return SampledTables(shares, starts, sample, tables)


def _fits_tables(factors: NormalFactors, stakes: FactorStakes) -> bool:
    sectors = len(factors.directions)
    is_large = _OBLIGORS_A_SECTOR * sectors <= len(stakes.group)
    if sectors <= max(factors.count, 1):
        # Each sector then has a part of its own, which tables integrate out.
        return sectors <= (_MOST_SECTORS if is_large else _FEW_SECTORS)
    return is_large and sectors <= _FEW_SECTORS
