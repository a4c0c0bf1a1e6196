"""What a conditional loss may offer besides plain draws.

A loss offers one of these by having its methods. That alone gives its model the trait.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.transforms.parts import TransformPart
from rarecredit.models.factors import Conditions


class FactorStakes(NamedTuple):
    """By distinct obligor: its group, and about what a fall of that group's common term costs it.

    They only guide the choice of an integral and the search for modes, and cannot bias a result.
    """

    group: Ints
    harm: Floats


@runtime_checkable
class HasTransform(Protocol):
    """The Laplace transform E[exp(-s L)] is known given the factors."""

    @property
    def factor_stakes(self) -> FactorStakes: ...

    def transform_parts(
        self, *, by_group: bool
    ) -> tuple[Sequence[TransformPart], sparse.csr_array]:
        """Parts whose product is the transform, and (loans, rows) shares of their rows.

        If `by_group`, each part depends on the common term of a single group.
        """


@runtime_checkable
class HasAffineTransform(Protocol):
    """Given factors S, log E[exp(-s L)] is the sum over j and k of S_j weights[j, k] pd_k d_k(s).

    d_k is the transform of obligor k's severity, less 1. `rates` is weights times pds, summed
    over the obligors of each of the book's kinds of severity.
    """

    @property
    def weights(self) -> sparse.csr_array: ...

    @property
    def rates(self) -> sparse.csr_array: ...


@runtime_checkable
class HasTilt(Protocol):
    """Given the factors, L can be drawn with its density multiplied by exp(theta L)."""

    def draw_tilted(
        self,
        rng: np.random.Generator,
        conditions: Conditions,
        aim: Floats | float,
        plain_share: Floats | float = 0.0,
    ) -> Scenarios:
        """One scenario for each row of the conditions, with the theta >= 0 whose mean L is `aim`.

        A `plain_share` of them is drawn without the tilt, which bounds the weights.
        """
