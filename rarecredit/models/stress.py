"""A model, given that some of its factors are fixed or in their worst share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator
from scipy import sparse, special

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key, suggest
from rarecredit.models.base import Model
from rarecredit.models.factors import NormalFactors, Transform
from rarecredit.models.factors.normal_stress import NormalStress
from rarecredit.models.factors.slices import Slices
from rarecredit.models.sector_model import SectorModel
from rarecredit.models.traits import Trait
from rarecredit.numerics.gamma_tail import GammaTail
from rarecredit.options import Options
from rarecredit.wording import exactly, readable

_DEEPEST = 10.0  # standard deviations, for a factor that is fixed
_DEEPEST_TOGETHER = 20.0  # the length of the mean of all factors, in their standard deviations
_NO_VARIANCE = 1e-8  # about what the rounding of a singular correlation matrix leaves


class FactorState(Options):
    """Where a scenario puts one factor."""

    at: float | None = Field(
        None, ge=-_DEEPEST, le=_DEEPEST, description="Its value in standard deviations; low is bad"
    )
    worst: float | None = Field(
        None, ge=1e-12, description="It lies in this worst share of its outcomes, such as 0.01"
    )

    @field_validator("worst")
    @classmethod
    def _is_a_share(cls, worst: float | None) -> float | None:
        if worst is not None and worst >= 1:
            raise ValueError(f"must be a share below 1, not {worst:g}. Write the worst 1% as 0.01.")
        return worst

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.at is None) == (self.worst is None):
            raise ValueError("give either at or worst, as in {at: -3} or {worst: 0.01}.")
        return self


def stressed(model: Model, states: Mapping[str, FactorState]) -> Model:
    """The other factors follow through their correlation."""
    by_index: dict[int, FactorState] = {}
    for name, state in states.items():
        if by_index.setdefault(_index_of(model, name), state) is not state:
            raise InputError.of("conflict", f"'{name}' names a factor a second time. Keep one.")
    model = replace(model, factor_states=states)
    if model.has(Trait.GAMMA_SECTORS):
        return _stressed_sectors(model.as_sectors(), by_index)
    latent = model.as_latent()
    factors = _stressed_normals(latent.factors, by_index)
    chances = partial(Slices(factors).chances, latent.conditional.link)
    return replace(latent, factors=factors, conditional=latent.conditional.with_chances(chances))


def described(model: Model, states: Mapping[str, FactorState]) -> str:
    """What a scenario does to the factors of its stressed `model`, to follow its name."""
    each = []
    for given, state in states.items():
        index = _index_of(model, given)
        name = model.factors.common_names[index]
        mean = readable(model.factors.means[index])
        if state.worst is not None:
            each.append(f"{name} in its worst {exactly(100 * state.worst)}%")
        elif model.has(Trait.GAMMA_SECTORS):
            as_rare = f"as rare as {exactly(state.at)} standard deviations of a normal factor"
            each.append(f"{name} at {mean} times its mean ({as_rare})")
        else:
            each.append(f"{name} at {exactly(state.at)} standard deviations")
    return f"puts {' and '.join(each)}"


def _index_of(model: Model, name: str) -> int:
    """A single factor is `market`, whatever else it is called."""
    names = model.factors.common_names
    if not names or not (model.has(Trait.THRESHOLDS) or model.has(Trait.GAMMA_SECTORS)):
        raise InputError.of(
            "no_such_factor",
            f"the {model.kind} model has no factor here, so '{name}' cannot be stressed. Scale the "
            "pds instead, or give ",
            Key("model.kind", "gaussian"),
            ".",
        )
    folded = [each.casefold() for each in names]
    if name in names or name.casefold() in folded:
        return names.index(name) if name in names else folded.index(name.casefold())
    if name.casefold() == "market" and len(names) == 1:
        return 0
    said = f"the {model.kind} model has no factor '{name}'. "
    sectors = {str(each).casefold() for each in set(model.portfolio.columns.get("sector", ()))}
    if name.casefold() in sectors and len(names) == 1:
        remedy = (
            f"Its only factor is '{names[0]}'. Sectors have their own under gaussian or t, with "
        )
        raise InputError.of("no_such_factor", said, remedy, Key("model.factor_correlation"), ".")
    raise InputError.of("no_such_factor", said, suggest(name, names))


@dataclass(frozen=True)
class _Composed:
    first: Transform
    second: Transform

    def __call__(self, points: Floats) -> Floats:
        return self.second(self.first(points))


def _stressed_normals(factors: NormalFactors, states: dict[int, FactorState]) -> NormalFactors:
    values = {index: state.at for index, state in states.items() if state.at is not None}
    limits = {index: special.ndtri(s.worst) for index, s in states.items() if s.worst is not None}
    # The tightest bound goes first, which keeps the weights of the others nearest to 1.
    bounded = sorted(limits, key=limits.__getitem__)
    named = _in_full(factors, list(states))
    order = [*values, *bounded]
    for count, index in enumerate(order, 1):
        if np.linalg.eigvalsh(named[order[:count]] @ named[order[:count]].T)[0] < _NO_VARIANCE:
            raise InputError.of(
                "conflict",
                f"the correlations leave '{factors.names[index]}' no freedom beside the "
                "scenario's other factors. Leave it out.",
            )
    try:
        stress = NormalStress.of(
            named[list(values)],
            np.array(list(values.values())),
            named[bounded],
            np.array([limits[index] for index in bounded]),
        )
    except ArithmeticError:
        raise _contradiction() from None
    if np.linalg.norm(stress.mean) > _DEEPEST_TOGETHER:
        raise _contradiction()
    directions = np.pad(factors.directions, ((0, 0), (0, named.shape[1] - factors.count)))
    mixing = _Composed(stress, factors.mixing) if factors.mixing else stress
    return replace(factors, named=named, directions=directions, mixing=mixing, stress=stress)


def _contradiction() -> InputError:
    said = "under their correlations, the factors are all but never there together. Ease one."
    return InputError.of("conflict", said)


def _in_full(factors: NormalFactors, chosen: list[int]) -> Floats:
    """`named`, with more columns for what no obligor meets of the chosen factors."""
    named = factors.named
    if factors.correlation is None:
        return named
    rest = factors.correlation[:, chosen] - named @ named[chosen].T
    sizes, axes = np.linalg.eigh(rest[chosen])
    kept = sizes > _NO_VARIANCE
    return np.hstack([named, rest @ axes[:, kept] / np.sqrt(sizes[kept])])


def _stressed_sectors(model: SectorModel, states: dict[int, FactorState]) -> SectorModel:
    """A sector `at` -3 is as far to its bad side, the high one, as a normal factor there."""
    factors = model.factors
    loss = model.conditional
    levels = np.ones(len(factors.names))
    variance = factors.variance.copy()
    tails = {}
    for index, state in ((index + 1, state) for index, state in states.items()):
        if not variance[index]:
            raise InputError.of(
                "no_such_factor",
                f"the sector '{factors.names[index]}' has variance 0, so it cannot be stressed. "
                "Scale its pds instead.",
            )
        if state.at is not None:
            levels[index] = max(factors.quantile(index, -state.at), 1e-100)
            variance[index] = 0.0
        elif state.worst is not None:
            tail = tails[index] = GammaTail(1 / variance[index], state.worst)
            levels[index] = tail.mean * variance[index]
            variance[index] = tail.variance
    growth = levels @ loss.weights
    weights = sparse.csr_array(sparse.diags_array(levels) @ loss.weights * (1 / growth))
    return replace(
        model,
        factors=replace(factors, variance=variance, levels=levels, tails=tails),
        conditional=replace(
            loss, book=replace(loss.book, pd=loss.book.pd * growth), weights=weights
        ),
    )
