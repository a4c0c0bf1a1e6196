"""A quantile of the mean loss given the factors, by line sampling (`integration/lines.py`).

The lines run in the direction that hurts the book most. Those that lie further out across it reach
a large loss sooner, since one sector can then cause it alone. Drawn from the factors' own law they
would give an infinite variance, so they are drawn by importance.

The work is bounded whatever the size of the book, because a large one is thinned, afresh for each
independent set of lines. The scatter of the sets gives the standard error.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.capital.amount import Amount
from rarecredit.capital.mean_loss import MeanLoss
from rarecredit.integration.directions import basis_along, guess_modes, harmful_direction
from rarecredit.integration.learning import Pilot, around_guesses, learn_proposal
from rarecredit.integration.lines import Lines
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.proposal import Proposal

# The budget. A first pass takes about half a second, and a second about four.
_SETS = 16
_PDS = 2e7  # conditional pds, in all sets together
_PDS_A_NODE = 30  # what its factors, spline and crossings cost, as timed on five loans under t
_MOST_LINES = 256  # of a set
_FEWEST_LINES = 32
_PROBE_LINES = 64
_PILOT_LINES = 512
_PRECISION = 2e-3  # a first pass that misses this relative error is followed by a second
_MORE_TERMS = 4  # in the second pass
_MORE_WORK = 8

# Thinning must leave each factor enough terms, or it would concentrate the book.
_TERMS_A_FACTOR = 16
_FEWEST_TERMS = 256
_MOST_TERMS = 8192

_FEWEST_STEPS = 8  # on each side of a line
_MOST_STEPS = 128
_SPLINE_TOLERANCE = _PRECISION / 4
_ROUGH_SPLINE = 0.01  # of the quantile: a spline that errs by this much shows a loss that jumps
_NEGLIGIBLE = 1e-5  # of the level's tail, for what lies beyond the ends of a line
_SHOCK_ANGLES = 17


def quantile(loss: MeanLoss, level: float, rng: np.random.Generator) -> Amount:
    """Exact where the loss only rises, or only falls, with a single factor."""
    dimension = loss.factors.dimension
    if not (dimension and len(loss)):
        return Amount(0.0)
    harm = loss.weight * loss.slope
    if dimension == 1 and not (harm.min() < 0 < harm.max()):
        score = float(special.ndtri(level))
        return Amount(loss.exactly_at(np.array([-score if harm.max() > 0 else score])))
    return _LineQuantile(loss.merged(), level, rng).estimate()


class _LineQuantile:
    def __init__(self, loss: MeanLoss, level: float, rng: np.random.Generator) -> None:
        self._loss = loss
        self._tail = 1 - level
        self._rng = rng
        self._depth = max(abs(float(special.ndtri(level))), 1.0)
        self._reach = float(-special.ndtri(_NEGLIGIBLE * min(level, 1 - level)))
        self._swings = loss.swings(self._depth)
        self._harm = self._swings * np.sign(loss.weight * loss.slope)

    def estimate(self) -> Amount:
        if not self._swings.any():
            return Amount(0.0)
        terms = _TERMS_A_FACTOR * self._loss.factors.count
        terms = int(np.clip(terms, _FEWEST_TERMS, _MOST_TERMS))
        probe = self._probe(terms)
        proposal = self._learn(probe)
        first = self._read(self._sample(probe, proposal, terms, 1))
        if first.std_error <= _PRECISION * abs(first.value):
            return first
        second = self._read(self._sample(probe, proposal, _MORE_TERMS * terms, _MORE_WORK))
        if self._keeps_all(_MORE_TERMS * terms):
            return second
        # Thinning concentrates the book. That bias falls like 1 / terms, so two passes show it.
        bias = (first.value - second.value) / (_MORE_TERMS - 1)
        return Amount(second.value, math.hypot(second.std_error, bias))

    def _probe(self, terms: int) -> Lines:
        """A few plain lines, whose step is halved until their splines follow the loss."""
        basis = basis_along(self._direction)
        book = self._thinned(terms)
        across = self._rng.standard_normal((_PROBE_LINES, len(basis) - 1))
        steps = _FEWEST_STEPS
        while True:
            nodes = Nodes(self._reach / steps, self._reach)
            lines = Lines([book.at], basis, nodes, across, np.ones(_PROBE_LINES))
            rough = lines.quantile(self._tail)
            error = lines.spline_error(rough).root_mean_square
            if steps >= _MOST_STEPS or error <= _SPLINE_TOLERANCE * abs(rough):
                return lines
            steps *= 2

    def _learn(self, probe: Lines) -> Proposal:
        """Where to put the lines."""
        factors = self._loss.factors
        if factors.dimension == 1:
            return Proposal.shifted(np.zeros(0))

        def run_pilot(proposal: Proposal) -> Pilot:
            across, log_weights = proposal.draw(self._rng, _PILOT_LINES, quasi=True)
            lines = replace(probe, across=across, weights=np.exp(log_weights))
            tails = np.maximum(lines.tails(lines.quantile(self._tail)), 0)
            with np.errstate(divide="ignore"):
                return Pilot(across, log_weights, np.log(tails)[:, None])

        guesses = guess_modes(
            factors.directions,
            self._loss.group,
            self._harm,
            shock=factors.shock is not None,
            depth=self._depth,
        )
        modes = around_guesses(guesses @ probe.basis[:, 1:])
        return learn_proposal(modes, run_pilot, smooth=True).proposal

    def _sample(self, probe: Lines, proposal: Proposal, terms: int, work: int) -> Lines:
        """The sets of lines that count, at `work` times the budget of a first pass."""
        books = [self._thinned(terms) for _ in range(_SETS)]
        affordable = work * _PDS / (_SETS * (len(books[0]) + _PDS_A_NODE) * len(probe.nodes))
        count = 2 ** int(math.log2(np.clip(affordable, _FEWEST_LINES, work * _MOST_LINES)))
        drawn = [
            proposal.draw(self._rng, count if proposal.dimension else 1, quasi=True) for _ in books
        ]
        across, log_weights = map(np.concatenate, zip(*drawn, strict=True))
        functions = [book.at for book in books]
        return replace(probe, functions=functions, across=across, weights=np.exp(log_weights))

    def _read(self, lines: Lines) -> Amount:
        """The quantile, with Woodruff's error: that of the tail there, read back as a loss."""
        value = lines.quantile(self._tail)
        residuals = (lines.tails(value) - self._tail) * lines.weights / lines.weights.mean()
        by_set = residuals.reshape(_SETS, -1).mean(axis=1)
        tail_error = min(by_set.std(ddof=1) / math.sqrt(_SETS), self._tail / 2)
        high = lines.quantile(self._tail - tail_error)
        low = lines.quantile(self._tail + tail_error)
        # Adding the splines' mean error leaves one of second order, unless the loss jumps.
        correction, spline_error = lines.spline_error(value)
        rough = max(_ROUGH_SPLINE * abs(value), spline_error)
        second_order = spline_error**2 / rough if rough else 0.0
        return Amount(value + correction, math.hypot((high - low) / 2, second_order))

    def _keeps_all(self, terms: int) -> bool:
        """Thinning by less than half is not worth its noise."""
        return len(self._loss) <= 2 * terms

    def _thinned(self, terms: int) -> MeanLoss:
        """It agrees with the whole book at the likeliest point of a loss at the quantile."""
        if self._keeps_all(terms):
            return self._loss
        book = self._loss.thinned(self._swings, terms, self._rng)
        missing = self._loss_at_depth - book.at(self._depth * self._direction[None])[0]
        return replace(book, constant=book.constant + float(missing))

    @cached_property
    def _loss_at_depth(self) -> float:
        return float(self._loss.at(self._depth * self._direction[None])[0])

    @cached_property
    def _direction(self) -> Floats:
        """The harmful direction, turned toward any shock as far as raises the loss."""
        factors = self._loss.factors
        harmful = harmful_direction(factors.directions, self._loss.group, self._harm)
        if not factors.shock:
            return harmful
        angles = np.linspace(-np.pi / 2, np.pi / 2, _SHOCK_ANGLES)
        candidates = np.column_stack([np.outer(np.cos(angles), harmful), np.sin(angles)])
        return np.asarray(candidates[self._loss.at(self._depth * candidates).argmax()])
