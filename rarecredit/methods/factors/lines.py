"""The sampler that integrates out one direction of the factors, or the t model's shock."""

from collections.abc import Iterator

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Sampler, Tally
from rarecredit.measures.contributions import Attribution
from rarecredit.measures.histogram import Bins, Histogram
from rarecredit.measures.tails import TailSums
from rarecredit.methods.factors.line_kernels import NODES, Draws, Line, Wanted, follow_lines
from rarecredit.methods.factors.proposal import Proposal, reflection_to
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import normal_density
from rarecredit.numerics.random import new_state

_OFFSETS = 8
_CHUNK = 2**23  # numbers in the matrix of common terms


class LineSampler(Sampler):
    """The line runs along `direction` of the factors, or along the shock if that is None.

    It is followed for `reach` standard deviations each way. The `proposal` draws the other
    coordinates, which are the columns of `basis`.
    """

    model: LatentModel
    pooled = True

    def __init__(self, model: LatentModel, direction: Floats | None, reach: float) -> None:
        self.model, self.reach, self.along_shock = model, reach, direction is None
        self.quasi = True
        factors, axes = model.factor_count, np.eye(model.dimension)
        if direction is None:
            self.basis, pull = axes[:, :factors], -model.offset
        else:
            # A warped factor is alone, and the nodes follow it upward.
            direction = np.ones(1) if model.warp else direction
            others = axes[:, :factors] @ reflection_to(direction)[:, 1:]
            self.basis = np.hstack([axes[:, factors:], others])
            pull = model.slope * (model.directions @ direction)[model.group]
        self.proposal = Proposal.shifted(np.zeros(self.basis.shape[1]))
        book, pull = model.book, np.where(np.abs(pull) < 1e-100, 1e-100, pull)
        self.line = Line(
            model.link,
            model.offset / pull,
            model.slope / pull,
            1 / pull,
            model.group.astype(np.uint32),
            (NODES + 1) * (pull < 0).astype(np.int32),
            np.append(book.loss, book.sure_mean),
            book.random_lgd,
            book.severities,
        )

    def sample(
        self, rng: np.random.Generator, count: int, targets: Floats, bins: Bins | None
    ) -> Tally:
        points, log_weights = self.proposal.draw(rng, count, quasi=self.quasi)
        wanted = Wanted(targets, bins.grid, bins.empty_table()) if bins else Wanted(targets)
        scores = self._follow(rng, points, log_weights, wanted)
        tails = [TailSums.of(column + log_weights, pooled=True) for column in scores.T]
        return Tally(tails, Histogram.of_pool(wanted.table, count) if bins else None)

    def scored(self, rng: np.random.Generator, targets: Floats, points: Floats) -> Floats:
        """For pilots: (points, targets) log-probabilities, before the points' own weights."""
        return self._follow(rng, points, np.zeros(len(points)), Wanted(targets))

    def attribute(
        self, rng: np.random.Generator, count: int, bins: Bins, payoffs: Floats
    ) -> list[Attribution]:
        points, log_weights = self.proposal.draw(rng, count, quasi=self.quasi)
        sums = np.zeros((len(payoffs), len(self.model.book.loan_rows) + 1))
        self._follow(
            rng, points, log_weights, Wanted(grid=bins.grid, payoffs=payoffs, by_loan=sums)
        )
        return [Attribution(row[-1:], row[None, :-1]) for row in sums / count]

    def _follow(
        self, rng: np.random.Generator, points: Floats, log_weights: Floats, wanted: Wanted
    ) -> Floats:
        scores = [
            follow_lines(self.line, draws, wanted, new_state(rng))
            for draws in self._chunks(rng, points, log_weights)
        ]
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.vstack(scores)))

    def _chunks(
        self, rng: np.random.Generator, points: Floats, log_weights: Floats
    ) -> Iterator[Draws]:
        model, step = self.model, 2 * self.reach / NODES
        offsets = (rng.random() + np.arange(min(_OFFSETS, len(points))) / _OFFSETS) % 1
        scores = step * (np.arange(NODES) + offsets[:, None]) - self.reach
        transform = model.shock if self.along_shock else model.warp
        nodes = transform(scores) if transform else scores
        masses, spacing = step * normal_density(scores), 0.0 if transform else step
        rows = rng.permutation(len(points)) % len(offsets)
        size = max(_CHUNK // len(model.directions), 1)
        size = -(-len(points) // -(-len(points) // size))
        # One buffer serves every chunk, since fresh pages cost as much as the product does.
        buffer = np.empty((size, len(model.directions)))
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            full = points[part] @ self.basis.T
            common = np.matmul(
                full[:, : model.factor_count], model.directions.T, out=buffer[: len(full)]
            )
            if self.along_shock or not model.shock:
                scale = np.full(len(full), 0.0 if self.along_shock else 1.0)
            else:
                scale = model.shock(full[:, -1])
            yield Draws(
                scale, common, np.exp(log_weights[part]), rows[part], nodes, masses, spacing
            )
