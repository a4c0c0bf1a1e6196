"""From the derivative of the loss's transform to those of VaR and ES.

With v for VaR and r for 1 less the level, ES is the least of v + E[(L - v)+] / r over all v
(Rockafellar and Uryasev, 2002). So v may be held. If an input moves the *chances* of the losses:

    d ES = d E[(L - v)+] / r            d VaR = d P(L > v) / the density at v

If it moves their *amounts*, by D, then the transform changes by -s E[D exp(-s L)], and these are
D's shares, as a loan's are (Tasche, 2008). That form holds on a lattice too:

    d VaR = E[D given L = v] = m        d ES = (E[D; L > v] + m (r - P(L > v))) / r
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.measures.records import Change
from rarecredit.methods.inversion.enumeration import Enumeration
from rarecredit.methods.inversion.errors import (
    QUADRATURES,
    RELATIVE_FLOOR,
    Deviations,
    Reading,
    Source,
    Variants,
    errors_by_source,
)
from rarecredit.methods.inversion.laws.law import Quantile
from rarecredit.methods.inversion.passes import Fourier, Pass
from rarecredit.models.base import Model
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP, EXTRA

# In sds of the loss, of which capital has several. VaR then moves in steps of at most 1% of that.
_FINEST_LATTICE = 0.05
_ROUGH_FROM = 0.02  # of the atom at VaR, as for a smoothed law's density
_LEAST_EXCESS = 0.01  # in sds: a scale for the errors, where no loss exceeds VaR
_NEIGHBOURS = np.arange(-3, 4)


class Slopes(NamedTuple):
    """At one level, in the book's units: the derivatives in the logarithm of an input.

    `var` is None where VaR moves in jumps. ES's is also split by obligor, if that was found.
    """

    var: Change | None
    es: Change
    by_obligor: Floats | None = None


@dataclass(frozen=True)
class SlopeReader:
    """Reads changes of a pass's transform at some levels. They are differences over a `step`.

    Under enumeration, a change of the amounts is given as each outcome's chance times its D.

    If the changes are sampled, `on_points` is the transform on the same points. Both derivatives
    are then taken as ratios, to those points' own density and tail, which cancels most noise.
    """

    model: Model
    current: Pass
    levels: list[float]
    step: float
    moves_amounts: bool = False
    on_points: Complexes | None = None

    @cached_property
    def _quantiles(self) -> list[Quantile]:
        return [self.current.law.quantile(1 - level) for level in self.levels]

    @cached_property
    def _masses(self) -> Complexes:
        """(levels, 2, entries): weights for the density at VaR, and for ES's mass beyond it."""
        law = self.current.law
        found = []
        for quantile in self._quantiles:
            weights = law.weights(quantile)
            density = (law.transforms[0] @ weights.density).real
            lacking = quantile.rarity - quantile.tail.value
            of_atom = lacking / density if self.moves_amounts and density > 0 else 0.0
            found.append([weights.density, weights.tail + of_atom * weights.density])
        return np.array(found)

    @cached_property
    def functionals(self) -> Functionals:
        """At each level: for the density times d VaR, and for r times d ES."""
        basis = self.current.basis
        main = []
        for quantile, (density, tail) in zip(self._quantiles, self._masses, strict=True):
            if self.moves_amounts:
                main += [self._integrated(density), self._integrated(tail)]
            elif isinstance(basis, Enumeration):
                excess = np.maximum(basis.losses[basis.atom_of] - quantile.var, 0)
                main += [tail, np.append(excess, np.zeros(EXTRA))]
            else:
                law = self.current.law
                main += [tail, law.excess_weights(self._integrated(tail), quantile.var)]
        return Functionals(np.array(main), np.zeros((0, len(main[0])), dtype=complex))

    def _integrated(self, weights: Complexes) -> Complexes:
        """The weights on a change of the law that do what these do on the change of its tail.

        That has the change of the mean as its whole mass, which the complex step gives. A change
        of the amounts has E[D; L is the usual loss] as its last entry.
        """
        basis = self.current.basis
        if not isinstance(basis, Fourier):
            return weights
        is_sum = basis.contour.on_lattice and not self.moves_amounts
        divisor = np.expm1(basis.s) if is_sum else basis.s
        integrated = -weights[:-EXTRA] / divisor
        of_mean = weights[-2].real
        # A change has no mass. But an integral tries these weights on the law, to skip its nodes.
        of_mass = -(integrated @ basis.contour.at_origin).real - of_mean * basis.contour.origin
        of_usual = weights[-1] * self.moves_amounts
        return np.append(integrated, [of_mass + 1j * of_mean / COMPLEX_STEP, of_usual])

    @cached_property
    def _whole(self) -> Floats:
        """(levels, 2): the `_masses` of the pass itself."""
        return np.asarray((self._masses @ self.current.law.transforms[0]).real)

    @cached_property
    def _relative(self) -> Floats:
        """(levels, 2, variants): those on our points over these, or 1 where that tells nothing."""
        if self.on_points is None:
            return np.ones((len(self.levels), 2, 1))
        own = (self._masses @ self.on_points.T).real
        is_known = (own[..., :1] > 0) & (self._whole[..., None] > 0)
        return np.divide(own, self._whole[..., None], out=np.ones_like(own), where=is_known)

    def es_by_row(self, values: Floats, variants: Variants) -> Floats:
        """(levels, rows), from the (rows, columns) values of the functionals."""
        columns = (2 * np.arange(len(self.levels)) + 1) * variants.count
        masses = (1 - np.array(self.levels)) * self._relative[:, 1, 0]
        return np.asarray(values[:, columns].T / masses[:, None])

    def of_transform(self, change: Complexes, variants: Variants) -> list[Slopes]:
        """From the (variants, entries) difference of two whole transforms, over the step."""
        values = (self.functionals.main @ change.T).real
        return self.of_values(values, variants, magnified=1 / (self.step or math.inf))

    def of_values(self, values: Floats, variants: Variants, magnified: float = 0.0) -> list[Slopes]:
        """From the functionals' values, in which the transform's rounding may be `magnified`."""
        sums = values.reshape(len(self.levels), 2, -1) / self._relative[..., :1]
        means = sums[..., 0]
        deviations = sums - means[..., None]
        if self.on_points is not None:
            noise = self._relative[..., -variants.scrambles :] / self._relative[..., :1] - 1
            deviations[..., variants.first_scramble :] -= means[..., None] * noise
        by_variant = Deviations(np.zeros(means.shape, complex), np.moveaxis(deviations, -1, 0))
        errors = np.linalg.norm(errors_by_source(means, by_variant, variants), axis=0)
        pairs = (map(Change, *own) for own in zip(means.tolist(), errors.tolist(), strict=True))
        return [self._slopes(at, var, es, magnified) for at, (var, es) in enumerate(pairs)]

    def _slopes(self, at: int, var: Change, es: Change, magnified: float) -> Slopes:
        """Add the errors that no variant shows.

        A small move shifts the law near VaR, so each derivative has the error of the curve that is
        shifted: the density, or the tail. VaR's own error moves the place at which both are read.
        The step leaves an error of its own order.
        """
        law = self.current.law
        quantile = self._quantiles[at]
        rarity = quantile.rarity
        density = float(self._whole[at, 0]) if self._whole[at, 0] > 0 else math.inf
        excess = law.excess(quantile.var)
        mean_excess = max(excess.value / rarity, _LEAST_EXCESS * self.model.sd)
        var_slope = var.value / density
        es_slope = es.value / rarity
        is_smooth = var_is_smooth(self.model, self.current, self.levels[at])
        # The relative change of the tail's chance.
        growth = abs(var_slope) / mean_excess if self.moves_amounts else abs(var.value) / rarity
        if is_smooth:
            of_place = abs(es_slope - var_slope) / mean_excess * quantile.error
            of_place = math.hypot(of_place, var_slope * _unseen(quantile.tail) / rarity)
        elif self.moves_amounts:
            of_place = abs(var_slope) * quantile.tail.error / rarity
        else:
            of_place = growth * quantile.error
        es_error = math.hypot(
            es.error / rarity,
            of_place,
            max(growth, abs(es_slope) / mean_excess) * _unseen(excess) / rarity,
            magnified * _rounding(excess) / rarity,
            self.step * (abs(es_slope) + growth**2 * mean_excess * bool(magnified)),
            RELATIVE_FLOOR * es_slope,
        )
        if not is_smooth:
            return Slopes(None, Change(es_slope, es_error))
        relative = math.hypot(
            _unseen(law.density(quantile.var)) / density,
            (quantile.error + self.model.book.spacing / 2) / mean_excess,
            self.step * (1 + growth * bool(magnified)),
        )
        of_tail = math.hypot(growth * _unseen(quantile.tail), magnified * _rounding(quantile.tail))
        var_error = math.hypot(var.error / density, of_tail / density, relative * var_slope)
        return Slopes(Change(var_slope, var_error), Change(es_slope, es_error))


def var_is_smooth(model: Model, current: Pass, level: float) -> bool:
    """Whether VaR's steps are too small and too even to matter."""
    law = current.law
    var = law.quantile(1 - level).var
    if model.book.spacing > _FINEST_LATTICE * model.sd or isinstance(current.basis, Enumeration):
        return False
    if not law.is_atomic:
        return law.is_smooth(var)
    atoms = np.array([law.density(var + steps).value for steps in _NEIGHBOURS])
    return bool(np.abs(np.diff(atoms, 2)).max() < _ROUGH_FROM * atoms.min())


def _unseen(reading: Reading) -> float:
    """Its error, but for the noise that a derivative's own scrambles show."""
    errors = reading.errors[[Source.TRUNCATION, *QUADRATURES]]
    return math.hypot(*errors, _rounding(reading))


def _rounding(reading: Reading) -> float:
    """Without the floor, whose cause a difference shares."""
    return float(max(reading.errors[Source.ROUNDING] - RELATIVE_FLOOR * abs(reading.value), 0))
