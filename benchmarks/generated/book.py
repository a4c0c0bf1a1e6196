"""A synthetic book with its model, in a form whose loss distribution can be integrated."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Traits = dict[str, str | float]
Kind = Literal["independent", "gaussian", "t", "creditrisk_plus"]
Statement = Literal["sectors", "correlated loadings", "independent loadings"]


@dataclass(frozen=True)
class FactorTree:
    """Standard normal factors, each `link` times its parent plus a shock of its own.

    The sectors come first. A parent comes after its children, and the last factor has none. The
    sectors' correlation matrix is thus a diagonal plus one rank for each other factor.
    """

    parent: tuple[int, ...] = (-1,)
    link: tuple[float, ...] = (0.0,)

    @classmethod
    def star(cls, links: Floats) -> "FactorTree":
        """Sectors i and j have the correlation links[i] * links[j]."""
        return cls((len(links),) * len(links) + (-1,), (*links.tolist(), 0.0))

    def children(self, factor: int) -> list[int]:
        return [child for child, parent in enumerate(self.parent) if parent == factor]

    @cached_property
    def sectors(self) -> int:
        return len(self.parent) - len(set(self.parent) - {-1})

    @cached_property
    def shocks(self) -> Floats:
        """Each sector's loadings on the independent shocks."""
        loadings = np.diag(np.sqrt(1 - np.square(self.link)))
        for factor in reversed(range(len(self.parent) - 1)):
            loadings[factor] += self.link[factor] * loadings[self.parent[factor]]
        return loadings[: self.sectors]

    @cached_property
    def correlation(self) -> Floats:
        matrix = self.shocks @ self.shocks.T
        np.fill_diagonal(matrix, 1)
        return matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    """Exposures are in cents at the finest, and fixed LGDs in percent. `traits` describe it."""

    kind: Kind
    # By loan.
    exposure: Floats
    lgd: Floats
    lgd_sd: Floats
    obligor: Ints
    # By obligor.
    pd: Floats
    sector: Ints
    loading: Floats
    weights: Floats | None = None  # CreditRisk+'s (obligors, sectors), in place of `sector`

    tree: FactorTree = field(default_factory=FactorTree)
    statement: Statement = "sectors"
    dof: float = np.inf
    variance: tuple[float, ...] = ()
    traits: Traits = field(default_factory=dict)

    @property
    def mean_loss(self) -> Floats:
        """Of each loan, given default."""
        return self.exposure * self.lgd

    @cached_property
    def unit(self) -> float:
        """The greatest common divisor of all losses, or 0 with a random LGD."""
        if self.lgd_sd.any():
            return 0.0
        cents, percent = (np.rint(100 * v).astype(np.int64) for v in (self.exposure, self.lgd))
        return float(np.gcd.reduce(cents * percent) / 1e4)

    @property
    def sector_weights(self) -> Floats:
        return np.eye(len(self.variance))[self.sector] if self.weights is None else self.weights

    def arrays(self) -> dict[str, Any]:
        """The keywords of `Portfolio.from_arrays`."""
        owner = self.obligor
        columns = {"id": [f"loan {index}" for index in range(len(owner))]}
        if len(self.pd) < len(owner):
            columns["obligor"] = [f"name {index}" for index in owner]
        arrays = {"pd": self.pd[owner], "exposure": self.exposure, "columns": columns}
        arrays |= {"lgd": self.lgd, "lgd_sd": self.lgd_sd}
        if self.kind == "independent":
            return arrays
        if self.weights is not None:
            return arrays | {"weights": _named(self.weights[owner])}
        if self.statement == "sectors":
            columns["sector"] = [f"s{index}" for index in self.sector[owner]]
            if self.kind == "creditrisk_plus":
                return arrays
            return arrays | {"loadings": {"market": self.loading[owner]}}
        independent = self.statement == "independent loadings"
        directions = self.tree.shocks if independent else np.eye(self.tree.sectors)
        loadings = self.loading[:, None] * directions[self.sector]
        return arrays | {"loadings": _named(loadings[owner])}

    def model(self) -> dict[str, Any]:
        """A config's `model`. Sectors first appear in the order of their numbers."""
        model: dict[str, Any] = {"kind": self.kind}
        if self.kind == "creditrisk_plus":
            return model | {"variance": {f"s{j}": value for j, value in enumerate(self.variance)}}
        if self.kind == "t":
            model["dof"] = self.dof
        if self.tree.sectors > 1 and self.statement != "independent loadings":
            pairs = self.tree.correlation[np.triu_indices(self.tree.sectors, 1)]
            equal = np.ptp(pairs) < 1e-14
            model["factor_correlation"] = (
                float(pairs[0]) if equal and pairs[0] >= 0 else self.tree.correlation.tolist()
            )
        return model


def _named(matrix: Floats) -> dict[str, Floats]:
    return {f"s{index}": column for index, column in enumerate(matrix.T)}


@dataclass(frozen=True)
class Question:
    """What is asked of a book. Without a `threshold`, one with a tail near `rarity` is chosen.

    Contributions are given for `loans`, the largest loan and the largest contributor.
    """

    level: float | None = None
    rarity: float | None = None
    threshold: float | None = None
    loans: tuple[int, ...] = ()
