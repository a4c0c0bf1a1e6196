"""What inversion asks of a model: the loss's transform, averaged over the factors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.methods.inversion.control import Settings
from rarecredit.methods.inversion.errors import Variants
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.severity_transform import EXTRA

_FEWEST_IN_BLOCK = 8


class Integral(ABC):
    """Results come by *row*, which stands for some equal loans. `shares` (loans, rows) splits them.

    A transform has an entry for each of the frequencies `s`, and then the `EXTRA` ones.
    """

    shares: sparse.csr_array
    is_rough = False

    @property
    def variants(self) -> Variants:
        return Variants()

    @property
    def points(self) -> int:
        """How many are sampled."""
        return 0

    def settings(self, terms: int) -> Settings:
        return Settings(terms, points=self.points)

    def at(self, settings: Settings) -> "Integral":
        """With these steps and this many points."""
        return self

    @property
    def least_terms(self) -> int:
        """Of a first pass, where more cost little and a second pass would cost much."""
        return 0

    def roughly(self, is_rough: bool = True) -> "Integral":
        """One whose transform need only be good to some percent, if that is far cheaper."""
        return self

    @abstractmethod
    def work(self, s: Complexes) -> Work:
        """That of `transform`."""

    def by_loan_work(self, s: Complexes) -> Work:
        """That of `by_loan`, which makes the products and then divides each loan out again."""
        return 2 * self.work(s) + self._quotients(self.work(s), 1)

    @staticmethod
    def _quotients(products: Work, variants: int) -> Work:
        terms = products.products + products.linked_cells + products.series_terms / 6
        return Work(quotients=(1 + variants) * terms)

    @abstractmethod
    def transform(self, s: Complexes, executor: Executor) -> Complexes:
        """(variants, entries): E[exp(-s L)]."""

    @abstractmethod
    def by_loan(
        self, s: Complexes, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        """The leave-one-out pass: the functionals' values for E[L_row exp(-s L)], by row.

        The functionals are the weight that it applies to the loss. After the rows of `shares` come
        those of the common factors, each in the place of L_row. Scrambles may be merged.
        """

    def with_parts(self, change: Callable[[TransformPart], TransformPart]) -> "Integral":
        """With each part changed to one that has the same product, but attributes another thing."""
        raise TypeError(f"{type(self).__name__} has no parts")

    @abstractmethod
    def following(self, other: "Integral") -> "Integral | None":
        """On the nodes and points of another model's integral, if they fit this one."""

    def deepened(
        self, s: Complexes, weights: Complexes, reach: float, executor: Executor
    ) -> "Integral":
        """With any guesses at modes moved out to a far tail, which `weights` read."""
        return self

    def steered(
        self, s: Complexes, weights: Complexes, rng: np.random.Generator, executor: Executor
    ) -> "Integral":
        """With any points moved to where the tails are, which `weights` read off a transform."""
        return self


def frequency_blocks(terms: int, size: float) -> Iterator[tuple[slice, Ints]]:
    """Runs of at most `size` frequencies, with their places and the extra entries' among all."""
    count = -(-terms // max(int(size), _FEWEST_IN_BLOCK))
    for block in np.array_split(np.arange(terms), count):
        yield slice(block[0], block[-1] + 1), np.append(block, terms + np.arange(EXTRA))


def weights_on(weights: Complexes, places: Ints) -> Complexes:
    """For one of the `frequency_blocks`. Only the first has the weights of the extra entries."""
    counted = np.ones(len(places))
    counted[-EXTRA:] = places[0] == 0
    return np.asarray(weights[:, places] * counted)


def functionals_on(functionals: Functionals, places: Ints) -> Functionals:
    return Functionals(*(weights_on(weights, places) for weights in functionals))
