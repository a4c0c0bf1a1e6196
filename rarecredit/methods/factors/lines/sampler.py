"""The sampler that integrates out one direction of the factors, or the t model's shock.

Write Z = s u + Y, and draw Y and each obligor's own risk. The loss is then a step function L(s),
and a payoff g has the conditional mean

    integral of g(L(s)) phi(s) ds

A randomly shifted trapezoid rule takes that without bias. `integration/lines.py` does the same for
a smooth function, and says why the two do not share a kernel.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.contract import Sampler, Tally
from rarecredit.integration.directions import basis_along
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.proposal import Proposal
from rarecredit.measures.histogram import Bins, Histogram
from rarecredit.measures.payoffs import Payoff, PayoffTable
from rarecredit.measures.sampled_contributions import Attribution
from rarecredit.measures.scores import ScoreSums
from rarecredit.methods.factors.exposures.stress import StressedExposures
from rarecredit.methods.factors.lines.kernels import NODES, Draws, Line, Wanted, follow_lines
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.random import new_state

_OFFSETS = 8  # evenly spaced shifts of the nodes in one batch, so that their errors cancel
# Numbers in the matrix of common terms: few enough for the cache, unless that leaves too few rows
# for a matrix product to pay.
_CACHED = 2**17
_FEWEST_ROWS = 256
_MOST_NUMBERS = 2**23
_NUMBERS_A_LARGE_OBLIGOR = 16  # about what stressing one adds to a row
_BATCH_GROWTH = 4  # over other samplers, since a line keeps nothing of a replication
_LEAST_PULL = 1e-100  # in place of 0, which puts the step beyond either end of the line
_NONE = np.zeros(0, dtype=np.int64)


class LineSampler(Sampler):
    """The line runs along `direction` of the factors, or along the shock if that is None.

    It is followed for `reach` standard deviations each way. The `proposal` draws the other
    coordinates, which are the columns of `basis`. The obligors in `large` are stressed too.
    """

    model: LatentModel
    pooled = True

    def __init__(
        self, model: LatentModel, direction: Floats | None, reach: float, large: Ints = _NONE
    ) -> None:
        self.model = model
        self.reach = reach
        self.along_shock = direction is None
        self.quasi = True
        loss = model.conditional
        self.stressed = StressedExposures(loss, np.ascontiguousarray(large))
        factors = model.factors.count
        axes = np.eye(model.factors.dimension)
        steps = self._steps = loss.terms.steps
        offset = np.append(loss.offset, steps.offset)
        slope = np.append(loss.slope, steps.slope)
        group = np.append(loss.group, steps.group)
        # A step's pull is how fast its score falls along the line.
        if direction is None:
            self.basis = axes[:, :factors]
            pull = -offset
        else:
            # A factor with a mixing transform is alone, and the nodes follow it upward.
            direction = np.ones(1) if model.factors.mixing else direction
            others = axes[:, :factors] @ basis_along(direction)[:, 1:]
            self.basis = np.hstack([axes[:, factors:], others])
            pull = slope * (model.factors.directions @ direction)[group]
        self._axis = np.zeros(factors) if direction is None else direction
        self.proposal = Proposal.shifted(np.zeros(self.basis.shape[1]))
        book = model.book
        pull = np.where(np.abs(pull) < _LEAST_PULL, _LEAST_PULL, pull)
        further = np.append(steps.weights.sum(axis=0), steps.constant.sum())
        at_risk = loss.terms.steps_at_risk.tocoo()
        self.line = Line(
            loss.link,
            offset / pull,
            slope / pull,
            1 / pull,
            group.astype(np.uint32),
            (NODES + 1) * (pull < 0).astype(np.int32),
            np.append(book.loss, book.sure_mean),
            book.severities,
            book.uncertain,
            self.stressed.obligors,
            steps.obligor,
            np.rint(further) if book.on_lattice else further,
            (at_risk.row.astype(np.int64), at_risk.col.astype(np.int64), at_risk.data),
        )

    @property
    def work(self) -> float:
        return (super().work + len(self.line.sharing)) / _BATCH_GROWTH

    def sample(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff], bins: Bins | None
    ) -> Tally:
        points, log_weights = self._draw(rng, count)
        table = PayoffTable.of(payoffs)
        wanted = Wanted(table, bins, bins.empty_table()) if bins else Wanted(table)
        means, log_weights = self._follow(rng, points, log_weights, wanted)
        sums = [ScoreSums.of(log_weights, column, pooled=True) for column in means.T]
        return Tally(sums, Histogram.of_pool(wanted.table, count) if bins else None)

    def scored(self, rng: np.random.Generator, payoffs: Sequence[Payoff], points: Floats) -> Floats:
        """For pilots: (points, payoffs) log-scores, before the points' own weights."""
        wanted = Wanted(PayoffTable.of(payoffs))
        means, log_weights = self._follow(rng, points, np.zeros(len(points)), wanted)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(means)) + log_weights[:, None])

    def attribute(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff]
    ) -> list[Attribution]:
        points, log_weights = self._draw(rng, count)
        loans = len(self.model.book.loan_rows)
        steps = self._steps
        sums = np.zeros((len(payoffs), loans + len(steps.obligor) + 1))
        wanted = Wanted(PayoffTable.of(payoffs), by_loan=sums, along=np.zeros(len(payoffs)))
        means, log_weights = self._follow(rng, points, log_weights, wanted)
        sums[:, :loans] += sums[:, loans:-1] @ steps.weights.T + sums[:, -1:] * steps.constant
        paid = means.T * np.exp(log_weights) / count
        factors = self.model.factors
        across = paid @ points @ self.basis[: factors.count].T
        named = (across + np.outer(wanted.along / count, self._axis)) @ factors.named.T
        hits = [float(each @ each / (np.abs(each).sum() or 1)) for each in paid]
        return [
            Attribution(row[-1:], row[None, :loans], hit, by_factor[None])
            for row, hit, by_factor in zip(sums / count, hits, named, strict=True)
        ]

    def _draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """In order of weight: neighbours mirror their own risks, which cancel best among equals."""
        points, log_weights = self.proposal.draw(rng, count, quasi=self.quasi)
        order = np.argsort(log_weights, kind="stable")
        return points[order], log_weights[order]

    def _follow(
        self, rng: np.random.Generator, points: Floats, log_weights: Floats, wanted: Wanted
    ) -> tuple[Floats, Floats]:
        """Each line's mean payoffs, and the log-weights with those of the large exposures added."""
        means = []
        all_weights = []
        for draws, weights in self._chunks(rng, points, log_weights):
            means.append(follow_lines(self.line, draws, wanted, new_state(rng)))
            all_weights.append(weights)
        return np.vstack(means), np.concatenate(all_weights)

    def _chunks(
        self, rng: np.random.Generator, points: Floats, log_weights: Floats
    ) -> Iterator[tuple[Draws, Floats]]:
        """The kernel's input for some of the points at a time, with their log-weights."""
        model = self.model
        step = 2 * self.reach / NODES
        offsets = (rng.random() + np.arange(min(_OFFSETS, len(points))) / _OFFSETS) % 1
        scores, masses = Nodes(step, self.reach).shifted(offsets)
        transform = model.factors.shock if self.along_shock else model.factors.mixing
        nodes = transform(scores) if transform else scores
        normals = model.factors.stress(scores) if model.factors.stress else scores
        spacing = 0.0 if transform else step
        rows = rng.permutation(len(points)) % len(offsets)
        width = len(model.factors.directions) + _NUMBERS_A_LARGE_OBLIGOR * len(self.line.large)
        size = max(_CACHED // width, min(_FEWEST_ROWS, _MOST_NUMBERS // width), 1)
        size = math.ceil(len(points) / math.ceil(len(points) / size))  # chunks of even size
        # One buffer serves every chunk, since fresh pages cost as much as the product does.
        buffer = np.empty((size, len(model.factors.directions)))
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            full = points[part] @ self.basis.T
            common = np.matmul(
                full[:, : model.factors.count], model.factors.directions.T, out=buffer[: len(full)]
            )
            if self.along_shock or not model.factors.shock:
                scale = np.full(len(full), 0.0 if self.along_shock else 1.0)
            else:
                scale = model.factors.shock(full[:, -1])
            risks, amounts, log_stress = self.stressed.draw(rng, len(full))
            weights = log_weights[part] + log_stress
            grid = rows[part], nodes, normals, masses, spacing
            yield Draws(scale, common, np.exp(weights), *grid, risks, amounts), weights
