"""VaR, ES and ES contributions of the books of `bank_books`, by simulating their defaults.

It shares no code with the package. Write the factors as Z = t u + Y, and draw all but t. Each loan
then defaults from some t on, so the loss is a rising step function L(t), and t is integrated out.
For a loan's contribution, its own default is integrated out too:

    E[L_k; L > v] = its mean severity x E[its conditional pd; t > t_k]

where t_k is the point from which the other loans, and a size-biased draw of k's severity, lose over
v. A pilot finds a v near VaR, and the gap is closed to first order, with the split of the loss v.
"""

import hashlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special, stats

from benchmarks.bank_books import BookFiles

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

LEVEL = 0.999
BATCHES = 32  # independent scrambles of Sobol points, which give the standard errors
_RARITY = 1 - LEVEL
_LOAN_DRAWS = 2**27  # loans times draws, at an effort of 1
_PILOT_BATCHES = 3
_ABOVE_MEAN = 1.25  # about VaR over the mean loss at its likeliest point: the pilot's aim
_LGD_QUANTILES = 2**14  # whose mean is the beta law's to 1e-6
_DEEPEST = 7.0  # a value of t, beyond which lies 1e-9 of the tail
_LARGEST, _BANDS = 128, 5  # the loans whose own risk is tilted, and the steps of that tilt
_WINDOW = 0.01  # of v, on each side of which the tail gives the density


class Figures(NamedTuple):
    var: float
    es: float
    contributions: Floats


class BankTruth(NamedTuple):
    values: Figures
    std_errors: Figures


class _Book:
    """Loan k defaults if its own normal is below barrier[k] x scale + loadings[k] . Z."""

    def __init__(self, files: BookFiles, dof: float | None) -> None:
        loans = pd.read_csv(files.loans)
        matrix = pd.read_csv(files.correlation, index_col=0)
        chances = loans["pd"].to_numpy()
        if "sector" in loans:
            basel = 0.24 - 0.12 * np.expm1(-50 * chances) / np.expm1(-50)
            is_in = loans["sector"].to_numpy(str)[:, None] == matrix.columns.to_numpy(str)
            named = is_in * np.sqrt(basel)[:, None]
        else:
            named = loans[[f"loading_{name}" for name in matrix.columns]].to_numpy()
        loadings = named @ np.linalg.cholesky(matrix.to_numpy())
        own = np.sqrt(1 - np.square(loadings).sum(axis=1))
        self.dof = dof
        self.barrier = (stats.t.ppf(chances, dof) if dof else special.ndtri(chances)) / own
        self.loadings = loadings / own[:, None]
        self.exposure = loans["exposure"].to_numpy()
        self.severity = self.exposure * loans["lgd"].to_numpy()
        self.largest = np.argsort(-self.severity)[:_LARGEST]
        stakes = self.severity * np.sqrt(chances)
        self.rests_share = 1 - stakes[self.largest].sum() / stakes.sum()

        kinds, kind = np.unique(loans[["lgd", "lgd_sd"]].to_numpy(), axis=0, return_inverse=True)
        mean, sd = kinds.T[..., None]
        size = mean * (1 - mean) / sd**2 - 1
        places = (np.arange(_LGD_QUANTILES) + 0.5) / _LGD_QUANTILES
        self.lgds = special.betaincinv(mean * size, (1 - mean) * size, places).ravel()
        self.biased_lgds = special.betaincinv(mean * size + 1, (1 - mean) * size, places).ravel()
        self.first_lgd = kind.ravel() * _LGD_QUANTILES

    def scale(self, normals: Floats) -> Floats:
        """The t model's common scale, which falls as this normal rises."""
        if not self.dof:
            return np.ones_like(normals)
        return np.asarray(np.sqrt(stats.chi2.ppf(special.ndtr(-normals), self.dof) / self.dof))

    def likeliest_loss(self) -> tuple[float, Floats, float]:
        """The most mean loss at VaR's distance, with its direction u and the shock's normal."""
        depth = special.ndtri(LEVEL)
        best = -math.inf, np.zeros(0), 0.0
        for angle in np.linspace(0, 1.4, 15) if self.dof else [0.0]:
            shock = depth * math.sin(angle)
            scores = barriers = self.barrier * self.scale(np.array(shock))
            for _ in range(5):
                direction = (self.severity * np.exp(-(scores**2) / 2)) @ self.loadings
                direction /= np.linalg.norm(direction)
                scores = barriers + depth * math.cos(angle) * self.loadings @ direction
            mean_loss = self.severity @ special.ndtr(scores)
            best = max(best, (mean_loss, direction, shock), key=lambda each: each[0])
        return best


class _Line:
    """One draw of all but t, aimed at the loss `aim`. `scores` are at t = 0, and rise by `slopes`.

    Its `weight` undoes the tilt of the largest loans, whose own risk would leave a long tail.
    """

    def __init__(
        self, book: _Book, scores: Floats, slopes: Floats, aim: float, rng: np.random.Generator
    ) -> None:
        self._book = book
        self._scores = scores
        self._slopes = slopes
        self._lgd_places = book.first_lgd + rng.integers(_LGD_QUANTILES, size=len(scores))
        self._starts = (rng.standard_normal(len(scores)) - scores) / slopes
        self._losses = book.exposure * book.lgds[self._lgd_places]
        self._starts[book.largest] = np.inf
        order = self._stack(np.flatnonzero(self._starts < _DEEPEST))
        self._weights = self._draw_largest(aim, rng)
        self._stack(np.append(order, book.largest[self._starts[book.largest] < _DEEPEST]), "stable")
        self.weight = float(self._weights.prod())

    def _stack(self, loans: Ints, kind: Literal["stable"] | None = None) -> Ints:
        """Make L(t) that of these loans, and return them in the order of their defaults."""
        order = loans[np.argsort(self._starts[loans], kind=kind)]
        self._steps = np.append(self._starts[order], _DEEPEST)
        self._heights = np.cumsum(self._losses[order])
        return order

    def _draw_largest(self, aim: float, rng: np.random.Generator) -> Floats:
        """Their weights. Each one's start falls in a band with its true chance times about the
        tail that a default there would leave, as judged by the other loans."""
        book = self._book
        scores, slopes = self._scores[book.largest], self._slopes[book.largest]
        without = self.crossing(aim * book.rests_share)
        missing = np.maximum(aim - self._losses[book.largest], 0)
        edges = np.linspace(self.crossing(missing * book.rests_share), without, _BANDS)
        ends = np.ones((1, len(scores)))
        cdfs = np.vstack([0 * ends, special.ndtr(scores + slopes * edges), ends])
        tails = special.ndtr(-np.vstack([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]]))
        tilted = np.cumsum(np.diff(cdfs, axis=0) * tails, axis=0)
        band = (tilted[:-1] < rng.random(len(scores)) * tilted[-1]).sum(axis=0)
        loan = np.arange(len(scores))
        own = special.ndtri(rng.uniform(cdfs[band, loan], cdfs[band + 1, loan]))
        self._starts[book.largest] = (own - scores) / slopes
        return np.asarray(tilted[-1] / tails[band, loan])

    def _weighted(self, by_loan: Floats) -> Floats:
        """A loan's own draw has no part in its figure, so neither need its weight."""
        by_loan[self._book.largest] /= self._weights
        return by_loan * self.weight

    def tails(self, losses: Floats) -> Floats:
        return np.asarray(self.weight * special.ndtr(-self.crossing(losses)))

    def crossing(self, losses: Floats | float) -> Floats:
        """The t from which the loss exceeds each of these, none of which is negative."""
        return np.asarray(self._steps[np.searchsorted(self._heights, losses, "right")])

    def _crossings_in_default(self, var: float) -> Floats:
        """Each t_k. The k-th severity that the line drew has no part in it."""
        book = self._book
        missing = var - book.exposure * book.biased_lgds[self._lgd_places]
        if missing.min() < 0:
            raise ValueError("A single loan can lose more than VaR.")
        crossings = self.crossing(missing)
        counted = np.flatnonzero(self._starts <= crossings)
        later = self.crossing(missing[counted] + self._losses[counted])
        crossings[counted] = np.maximum(later, self._starts[counted])
        return crossings

    def in_tail(self, var: float, uniform: float) -> Floats:
        """An estimate of each E[L_k; L > var], from one t beyond the crossing."""
        crossing = self.crossing(var)
        chance = special.ndtr(-crossing)
        beyond = -special.ndtri(uniform * chance)
        places = self._crossings_in_default(var) + (beyond - crossing)
        pds = special.ndtr(self._scores + self._slopes * places)
        return self._weighted(
            self._book.severity * pds * chance * np.exp((beyond**2 - places**2) / 2)
        )

    def at_var(self, var: float) -> Floats:
        """About in proportion to each E[L_k; L = var]."""
        places = self._crossings_in_default(var)
        pds = special.ndtr(self._scores + self._slopes * places)
        return self._weighted(self._book.severity * pds * np.exp(-(places**2) / 2))


class _Simulation:
    def __init__(self, book: _Book, draws: int) -> None:
        self._book = book
        self._draws = draws
        self._mean_loss, direction, self._shock = book.likeliest_loss()
        self._slopes = book.loadings @ direction
        if self._slopes.min() <= 0:
            raise ValueError("The loss does not rise along one direction.")
        across = book.loadings - np.outer(self._slopes, direction)
        axes = np.linalg.eigh((across.T * book.severity) @ across)[1][:, :0:-1]
        self._across = across @ axes

    def _lines(self, batch: int, aim: float) -> Iterator[tuple[_Line, float, float]]:
        """Each with its weight in a mean, and a uniform for t."""
        rng = np.random.default_rng(batch)
        cube = stats.qmc.Sobol(2 + self._across.shape[1], seed=rng).random(self._draws) + 2.0**-31
        shocks = special.ndtri(cube[:, 1]) + self._shock
        weights = np.exp(self._shock * (self._shock / 2 - shocks)) / self._draws
        scales = self._book.scale(shocks)
        for first in range(0, self._draws, 64):
            commons = special.ndtri(cube[first : first + 64, 2:]) @ self._across.T
            for draw, common in enumerate(commons, first):
                scores = self._book.barrier * scales[draw] + common
                line = _Line(self._book, scores, self._slopes, aim, rng)
                yield line, weights[draw], cube[draw, 0]

    def pilot(self) -> tuple[float, Floats]:
        """A loss near VaR, and its split by loan."""
        losses = np.geomspace(1e-3, 1, 1000) * self._book.severity.sum()
        tails = np.zeros(len(losses))
        for batch in range(BATCHES, BATCHES + _PILOT_BATCHES):
            for line, weight, _ in self._lines(batch, _ABOVE_MEAN * self._mean_loss):
                tails += weight * line.tails(losses) / _PILOT_BATCHES
        var = optimize.brentq(lambda x: np.interp(x, losses, tails) - _RARITY, *losses[[0, -1]])
        split = np.zeros(len(self._slopes))
        for line, weight, _ in self._lines(BATCHES, var):
            split += weight * line.at_var(var)
        return var, split * var / split.sum()

    def batch(self, number: int, var: float) -> tuple[Floats, Floats]:
        """The tails below, at and above this loss; and each E[L_k; L > var]."""
        losses = var * (1 + _WINDOW * np.arange(-1.0, 2))
        tails = np.zeros(len(losses))
        by_loan = np.zeros(len(self._slopes))
        for line, weight, uniform in self._lines(number, var):
            tails += weight * line.tails(losses)
            by_loan += weight * line.in_tail(var, uniform)
        return tails, by_loan


def _simulated(files: BookFiles, dof: float | None, effort: float) -> Floats:
    """(batches, figures): VaR, ES and then the contributions."""
    book = _Book(files, dof)
    draws = 2 ** round(math.log2(effort * _LOAN_DRAWS / BATCHES / len(book.barrier)))
    simulation = _Simulation(book, draws)
    near_var, split = simulation.pilot()
    batches = [simulation.batch(number, near_var) for number in range(BATCHES)]
    tails, in_tail = map(np.array, zip(*batches, strict=True))
    density = (tails[:, 0] - tails[:, 2]).mean() / (2 * _WINDOW * near_var)
    surplus = tails[:, 1] - _RARITY
    contributions = (in_tail - np.outer(surplus, split)) / _RARITY
    return np.column_stack([near_var + surplus / density, contributions.sum(axis=1), contributions])


def bank_truth(files: BookFiles, dof: float | None = None, effort: float = 1.0) -> BankTruth:
    """At `LEVEL`, under the t model if it has `dof`. It is kept on disk, as other truths are."""
    inputs = b"".join(path.read_bytes() for path in (*files, Path(__file__)))
    name = hashlib.sha256(inputs + repr((dof, effort)).encode()).hexdigest()[:20]
    folder = Path(os.environ.get("RARECREDIT_TRUTHS") or Path(__file__).parent / ".cache/truths")
    path = folder / "banks" / f"{name}.npy"
    if not path.exists():
        batches = _simulated(files, dof, effort)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, [batches.mean(axis=0), stats.sem(batches)])
        unfinished.replace(path)
    return BankTruth(*(Figures(row[0], row[1], row[2:]) for row in np.load(path)))
