"""What inversion asks of a model: the loss's transform, averaged over the factors."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.executors import Executor
from rarecredit.methods.inversion.contour import Contour
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.conditional.transforms.transform import Functionals


@dataclass(frozen=True)
class Variants:
    """A result comes in variants along one axis, which show its error.

    First is the result itself. Then comes one for each quadrature, with half of its nodes, and
    then one for each independent scramble of the sampled points. Halving a step cuts its error by
    at least the factor `gain`, once the error is small.
    """

    quadratures: int = 0
    scrambles: int = 0
    gain: float = 100.0

    @property
    def count(self) -> int:
        return 1 + self.quadratures + self.scrambles


class Integral(ABC):
    """`shares` (loans, rows) turns results by row into results by loan."""

    shares: sparse.csr_array

    @property
    def variants(self) -> Variants:
        return Variants()

    @property
    def replications(self) -> int | None:
        return None

    @abstractmethod
    def work(self, contour: Contour) -> float:
        """About the nanoseconds that `transform` takes."""

    def attribution_work(self, contour: Contour) -> float:
        return 2.5 * self.work(contour)

    @abstractmethod
    def transform(self, contour: Contour, executor: Executor) -> Complexes:
        """(variants, terms + EXTRA): E[exp(-s L)]."""

    @abstractmethod
    def attribute(
        self, contour: Contour, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        """(rows, columns of the functionals) for E[L_row exp(-s L)]. Scrambles may be merged.

        After the rows of `shares` come those of the common factors, each in the place of L_row.
        """

    @abstractmethod
    def following(self, other: "Integral") -> "Integral | None":
        """On the nodes and points of another model's integral, if they fit this one."""

    def refined(self, quadrature: int) -> "Integral":
        """With the step of one of its quadratures halved."""
        return self

    def steered(
        self, contour: Contour, losses: list[float], rng: np.random.Generator, executor: Executor
    ) -> "Integral":
        """With any sampling tuned to these losses."""
        return self

    def with_replications(self, replications: int) -> "Integral":
        return self


def frequency_blocks(terms: int, size: float) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of at most `size` frequencies, with their places and the extra entries' among all."""
    count = -(-terms // max(int(size), 8))
    for block in np.array_split(np.arange(terms), count):
        yield slice(block[0], block[-1] + 1), np.append(block, terms + np.arange(EXTRA))


def functionals_on(functionals: Functionals, places: np.ndarray) -> Functionals:
    """For one of the `frequency_blocks`. Only the first has the weights of the extra entries."""
    counted = np.ones(len(places))
    counted[-EXTRA:] = places[0] == 0
    return Functionals(*(weights[:, places] * counted for weights in functionals))
