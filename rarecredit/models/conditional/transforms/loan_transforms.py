"""The short way to give a new loss a transform: one formula for each loan."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.conditional.base import ConditionalLoss
from rarecredit.models.conditional.protocols import FactorStakes
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP, EXTRA
from rarecredit.models.factors import Conditions

_CELLS = 2**20  # frequencies times points times loans, at once
_Formula = Callable[[Complexes, Floats, Floats, Ints], tuple[Complexes, Complexes]]


class LoanTransforms(ConditionalLoss):
    """A loss whose loans are independent given the factors. It implements `HasTransform`."""

    @abstractmethod
    def cumulants(
        self, s: Complexes, scale: Floats, common: Floats, loans: Ints
    ) -> tuple[Complexes, Complexes]:
        """For each of these loans: log E[exp(-s L_k)], and E[L_k exp(-s L_k)] / E[exp(-s L_k)].

        `scale` and `common` are the conditions that the loans meet. The arguments broadcast to
        (frequencies, points, loans), and so must the results.
        """

    @property
    def groups(self) -> Ints:
        """For each loan, the group whose common term it meets."""
        return np.zeros(len(self.book.loan_rows), dtype=np.int64)

    @property
    def factor_stakes(self) -> FactorStakes:
        return FactorStakes(self.groups, self.book.severities.loans.mean)

    def transform_parts(
        self, *, by_group: bool
    ) -> tuple[Sequence[TransformPart], sparse.csr_array]:
        order = np.argsort(self.groups, kind="stable")
        groups, starts = np.unique(self.groups[order], return_index=True)
        ends = [*starts[1:], len(order)]
        parts = [
            _GroupPart(self.cumulants, np.array([group]), slice(start, end), order[start:end])
            for group, start, end in zip(groups, starts, ends, strict=True)
        ]
        rows = np.arange(len(order))
        return parts, sparse.csr_array((np.ones(len(order)), (order, rows)))


@dataclass(frozen=True)
class _GroupPart:
    """Its loss is taken to have no atom at 0, so the entry for an infinite s is 0."""

    formula: _Formula
    groups: Ints
    rows: slice
    loans: Ints

    def work(self, s: Complexes, points: int) -> Work:
        return Work(calls=1, exponentials=len(s) * points * len(self.loans))

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        logs = sum(logs.sum(axis=2) for logs, _ in self._blocks(conditions, s))
        return np.pad(np.exp(logs), ((0, EXTRA - 1), (0, 0)))

    def attribute(
        self, conditions: Conditions, s: Complexes, weights: Complexes, functionals: Functionals
    ) -> Floats:
        found = [means.swapaxes(1, 2) @ weights[:-1] for _, means in self._blocks(conditions, s)]
        return functionals.applied(np.pad(np.hstack(found), ((0, EXTRA - 1), (0, 0), (0, 0))))

    def _blocks(
        self, conditions: Conditions, s: Complexes
    ) -> Iterator[tuple[Complexes, Complexes]]:
        entries = np.append(s, 1j * COMPLEX_STEP)[:, None, None]
        scale = conditions.scale[:, None]
        common = conditions.common[:, :1]
        size = max(_CELLS // (len(entries) * len(scale)), 1)
        for first in range(0, len(self.loans), size):
            loans = self.loans[first : first + size]
            logs, means = self.formula(entries, scale, common, loans)
            shape = len(entries), len(scale), len(loans)
            yield np.broadcast_to(logs, shape), np.broadcast_to(means, shape)
