"""Independent standard normals z, given that `root` @ z lies below some `limits`.

Each coordinate in turn is a shifted normal, cut off where those before it leave its limit. The
shifts make the largest weight as small as it can be (Botev 2017), so that the cost does not grow
with the rarity of the limits. One limit, or independent ones, need no weights at all.
"""

import math

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.numerics.sobol import scrambled_sobol

_POINTS = 2**16  # for the chance of all limits together, to about six digits


class BoundedNormal:
    """`root` is lower triangular, with a positive diagonal. There may be no limits at all."""

    def __init__(self, root: Floats, limits: Floats) -> None:
        scale = np.diag(root)
        self._before = np.tril(root / scale[:, None], -1)
        self._limits = limits / scale
        self._shifts = np.zeros(len(limits))
        self._log_most = 0.0
        self.is_weighted = bool(np.abs(self._before).max(initial=0) > 1e-12)
        if not self.is_weighted:
            self.log_chance = float(special.log_ndtr(self._limits).sum())
            self.mean = -_hazard(self._limits)
            return
        self._shifts, self._log_most = self._minimax()
        cube = scrambled_sobol(np.random.default_rng(0), _POINTS, len(limits))
        values, logs = self._placed(np.log(cube))
        self.log_chance = float(special.logsumexp(logs) - math.log(_POINTS))
        self.mean = special.softmax(logs) @ values

    def __len__(self) -> int:
        return len(self._limits)

    def first(self) -> "BoundedNormal":
        """Under the first limit alone."""
        return BoundedNormal(np.ones((1, 1)), self._limits[:1])

    def values(self, normals: Floats) -> Floats:
        """From (..., limits) standard normals to z, which has its law under `log_weights`."""
        return self._placed(special.log_ndtr(normals))[0]

    def log_weights(self, normals: Floats) -> Floats:
        if not self.is_weighted:
            return np.zeros(normals.shape[:-1])
        return self._placed(special.log_ndtr(normals))[1] - self.log_chance

    def draw_normals(self, rng: np.random.Generator, count: int) -> Floats:
        """Normals whose `values` need no weights, by rejection."""
        kept = np.zeros((0, len(self)))
        accepted = math.exp(self.log_chance - self._log_most)
        while len(kept) < count:
            tried = rng.standard_normal((min(math.ceil(count / accepted), 2**16), len(self)))
            chances = accepted * np.exp(self.log_weights(tried))
            kept = np.vstack([kept, tried[rng.random(len(tried)) < chances]])
        return kept[:count]

    def _placed(self, log_ranks: Floats) -> tuple[Floats, Floats]:
        values = np.zeros(log_ranks.shape)
        logs = np.zeros(log_ranks.shape[:-1])
        for k, shift in enumerate(self._shifts):
            room = special.log_ndtr(self._limits[k] - values @ self._before[k] - shift)
            values[..., k] = shift + special.ndtri_exp(
                np.minimum(log_ranks[..., k] + room, -1e-300)
            )
            logs += room + shift * (shift / 2 - values[..., k])
        return values, logs

    def _minimax(self) -> tuple[Floats, float]:
        """The shifts, and the largest log-weight under them: a saddle point of the log-weight."""

        def gradient(both: Floats) -> Floats:
            values, shifts = np.split(both, 2)
            hazards = _hazard(self._limits - self._before @ values - shifts)
            return np.append(shifts - values - hazards, shifts + hazards @ self._before)

        found = optimize.root(gradient, np.zeros(2 * len(self)), method="lm")
        if np.abs(found.fun).max() > 1e-6:
            raise ArithmeticError("the limits all but exclude each other")
        values, shifts = np.split(found.x, 2)
        rooms = special.log_ndtr(self._limits - self._before @ values - shifts)
        return shifts, float(rooms.sum() + shifts @ (shifts / 2 - values))


def _hazard(limits: Floats) -> Floats:
    """Minus the mean of a standard normal below each limit."""
    return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(-limits / math.sqrt(2)))
