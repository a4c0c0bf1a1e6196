"""The interface of a conditional transform: a product of parts, which can be computed apart."""

from typing import NamedTuple, Protocol

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.factors import Conditions


class Functionals(NamedTuple):
    """Weights (functionals, frequencies) that turn a transform into numbers, by a real part.

    The `main` ones apply to every variant of a transform, and the `checks` to the first alone.
    """

    main: Complexes
    checks: Complexes

    def columns(self, variants: int) -> int:
        """How many values `applied` gives."""
        return len(self.main) * variants + len(self.checks)

    def applied(self, variants: Complexes) -> Floats:
        """From (frequencies, rows, variants) to each main one's variants, and then the checks."""
        main = np.tensordot(variants, self.main, (0, 1)).real.transpose(0, 2, 1)
        return np.hstack([main.reshape(len(main), -1), (self.checks @ variants[..., 0]).real.T])


class TransformPart(Protocol):
    """Some loans whose loss L is independent of the other parts', given the factors.

    A transform has an entry for each frequency, and then the `EXTRA` ones. The conditions hold the
    common terms of the part's `groups`, in that order, or a single one for all of them.
    """

    @property
    def groups(self) -> Ints: ...

    @property
    def rows(self) -> slice:
        """Its place among all parts' rows. A row stands for some equal loans."""

    def work(self, s: Complexes, points: int) -> Work:
        """That of `product`."""

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        """(entries, points): E[exp(-s L)]."""

    def attribute(
        self, conditions: Conditions, s: Complexes, weights: Complexes, functionals: Functionals
    ) -> Floats:
        """By row and column of the functionals: their value for E[L_row exp(-s L)].

        `weights` (entries, points, variants) are the points' shares of the whole book's transform.
        """
