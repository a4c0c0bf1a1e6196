"""Trapezoidal rules over the tree of normal factors, and over the t model's common shock.

Nodes lie closer where the defaults say more about the factor: their spacing is a fixed multiple of
the posterior standard deviation, as the Fisher information gives it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, special, stats

from benchmarks.generated.book import Book, Floats, Ints

_TINY = 1e-50  # Smaller chances count as 0, since their products would be slow subnormal numbers.
_SURE = 1 - 1e-13  # a sum of chances that is 1 but for rounding


def flushed(chances: Floats) -> Floats:
    return np.where(chances < _TINY, 0.0, chances)


@dataclass(frozen=True)
class _Cuts:
    """The distinct places at which asset values are cut, and how many obligors have each."""

    count: Floats
    sector: Ints
    barrier: Floats
    loading: Floats


class Rule:
    """`moves[f]` holds the chances of factor f's `nodes` given each of its parent's, and given
    any stress. The t model's shock scales all barriers by one of `scales`, with its `weights`.

    `spacing` is in standard deviations, and each range leaves out a `negligible` chance. A sector's
    nodes are also no further apart than `spacing` over `detail`.
    """

    def __init__(self, book: Book, spacing: float, negligible: float, detail: float = 0.0) -> None:
        self.book = book
        self.barriers = self._barriers(np.cumsum(book.chances, axis=1)[:, :-1])
        cuts = self._cuts()
        self.scales = self.weights = np.ones(1)
        if book.kind == "t":
            self.scales, self.weights = _shocks(book, cuts, spacing, negligible)
        grids = self._grids(cuts, spacing, -special.ndtri(negligible), detail)
        self.nodes = [nodes for nodes, _ in grids]
        self.moves = _moves(book, grids)

    def rows(self, factor: int) -> int:
        """A table by node has a row for each of the factor's nodes and, within that, each shock."""
        return len(self.nodes[factor]) * len(self.scales)

    def chances(self, obligor: int) -> Floats:
        """(rows, states)."""
        return np.diff(self._below(obligor, self.barriers[obligor]), prepend=0, append=1)

    def linked_lgds(self, loan: int) -> Floats:
        """By row: Frye and Jacobs's rule, under which pd x lgd moves as a pd does."""
        book, obligor = self.book, self.book.obligor[loan]
        barriers = self._barriers(book.pd[obligor] * np.array([book.lgd[loan], 1]))
        loss_rate, pd = self._below(obligor, barriers).T
        return np.asarray(np.clip(loss_rate / np.maximum(pd, 1e-300), 1e-9, 1 - 1e-9))

    def _below(self, obligor: int, barriers: Floats) -> Floats:
        loading, nodes = self.book.loading[obligor], self.nodes[self.book.sector[obligor]]
        scores = self.scales[:, None] * barriers - loading * nodes[:, None, None]
        return np.asarray(special.ndtr(scores / np.sqrt(1 - loading**2))).reshape(-1, len(barriers))

    def _barriers(self, chances: Floats) -> Floats:
        distinct, place = np.unique(chances, return_inverse=True)
        is_t = self.book.kind == "t"
        barriers = stats.t.ppf(distinct, self.book.dof) if is_t else special.ndtri(distinct)
        barriers = np.select([distinct <= 0, distinct > _SURE], [-np.inf, np.inf], barriers)
        return barriers[place].reshape(chances.shape)

    def _cuts(self) -> _Cuts:
        book = self.book
        owner, rung = np.nonzero(np.isfinite(self.barriers))
        rows = np.column_stack(
            [book.sector[owner], self.barriers[owner, rung], book.loading[owner]]
        )
        distinct, place = np.unique(rows, axis=0, return_inverse=True)
        count = np.bincount(place, book.members[owner]).astype(float)
        return _Cuts(count, distinct[:, 0].astype(np.int64), distinct[:, 1], distinct[:, 2])

    def _grids(
        self, cuts: _Cuts, spacing: float, reach: float, detail: float
    ) -> list[tuple[Floats, Floats]]:
        tree, stress = self.book.tree, self.book.stress
        edge, pulls = 0.0, np.zeros(len(tree.link))
        if stress:
            edge = special.ndtri(stress.worst) if stress.at is None else stress.at
            pulls = edge * tree.correlation[stress.factor]
        grids = []
        passed_up: list[float] = []  # what each factor's obligors say about its parent
        for factor, link in enumerate(tree.link):
            is_stressed = stress is not None and stress.factor == factor
            values = pulls[factor] + np.linspace(-reach, reach, 120)
            if is_stressed:
                values = np.linspace(-np.hypot(reach, edge), edge, 120)
            if factor < tree.sectors:
                information = self._information(cuts, factor, values) + detail**2
            else:
                information = np.full(len(values), sum(passed_up[f] for f in tree.children(factor)))
            most = float(information.max())
            variance = 1 - link**2
            passed_up.append(
                link**2 * (1 / variance if is_stressed else most / (1 + most * variance))
            )
            if is_stressed and stress and stress.at is not None:
                grids.append((np.array([edge]), np.ones(1)))
            elif most or is_stressed or link:
                grids.append(_nodes(values, information + 1.2 / variance, spacing, is_stressed))
            else:
                grids.append((np.zeros(1), np.ones(1)))
        return grids

    def _information(self, cuts: _Cuts, sector: int, values: Floats) -> Floats:
        own = cuts.sector == sector
        residual = np.sqrt(1 - cuts.loading[own] ** 2)
        slope = cuts.loading[own] / residual
        if not slope.any():
            return np.zeros(len(values))
        scores = self.scales[:, None, None] * cuts.barrier[own] / residual - np.outer(values, slope)
        # A smooth function above a default's information, phi^2 / (Phi (1 - Phi)).
        by_shock = 0.7 / (1 + scores**2 / 8) ** 2 @ (cuts.count[own] * slope**2)
        # And a smooth one near the most over the shocks.
        most = (by_shock**5).sum(axis=0) / (by_shock**4).sum(axis=0)
        return np.asarray(most + 2 * np.max(slope**2))


def _shocks(book: Book, cuts: _Cuts, spacing: float, negligible: float) -> tuple[Floats, Floats]:
    shape, names = book.dof / 2, cuts.count.sum()
    ends = np.array([stats.gamma.ppf(negligible, shape), stats.gamma.isf(1e-11, shape)]) / shape
    log_shock = np.linspace(np.log(ends[0]), np.log(ends[1]), 200)
    depth = np.abs(cuts.barrier) * np.exp(log_shock / 2)[:, None]
    # The shock moves all scores together, and is seen through the factors' and the names' noise.
    covariance = book.tree.correlation
    if book.stress:
        known = covariance[book.stress.factor]
        covariance = covariance - np.outer(known, known)
    exposure = np.bincount(cuts.sector, cuts.count * cuts.loading, len(covariance)) / names
    noise = exposure @ covariance @ exposure + np.pi / 2 / names
    movement = (depth / 2) ** 2 / (1 + (depth / 4) ** 4) @ cuts.count / names
    # The density's own curvature, which matters less once every barrier is near 0.
    deepest = depth.max(axis=1)
    curvature = (3 + 1.5 * shape) * deepest / (deepest + 0.3) + 0.3 * shape
    nodes, widths = _nodes(log_shock, curvature + movement / noise, spacing)
    weights = widths * np.exp(shape * (nodes - np.exp(nodes) + 1))
    return np.exp(nodes / 2), weights / weights.sum()


def _nodes(
    values: Floats, information: Floats, spacing: float, ends_sharply: bool = False
) -> tuple[Floats, Floats]:
    """Nodes and their widths, evenly spaced in the integral of the root of `information`.

    A density that ends sharply takes Gauss and Legendre's rule, as closely spaced in its middle.
    """
    stretched = np.cumsum(np.sqrt(information)) * (values[1] - values[0])
    inverse = interpolate.splrep(stretched, values, k=5)
    count = int(np.ptp(stretched) / spacing) + 2
    places, weights = np.linspace(-1, 1, count), 1.0
    if ends_sharply:
        places, weights = special.roots_legendre(int(count * np.pi / 2) + 2)
    places = stretched[0] + np.ptp(stretched) * (places + 1) / 2
    return interpolate.splev(places, inverse), weights * interpolate.splev(places, inverse, der=1)


def _moves(book: Book, grids: list[tuple[Floats, Floats]]) -> list[Floats]:
    """By Bayes's rule, a stress reweights the nodes of every factor above its own."""
    moves, tree = [], book.tree
    likelihood = {book.stress.factor: np.ones(1)} if book.stress else {}
    for factor, (parent, link) in enumerate(zip(tree.parent, tree.link, strict=True)):
        nodes, widths = grids[factor]
        above = grids[parent][0] if parent >= 0 else np.zeros(1)
        move = widths * np.exp(-((nodes - link * above[:, None]) ** 2) / (2 - 2 * link**2))
        move = move * likelihood.get(factor, 1.0) + 1e-250
        if factor in likelihood:
            likelihood[parent] = move.sum(axis=1)
        moves.append(flushed(move / move.sum(axis=1, keepdims=True)))
    return moves
