"""Small random books with limits, and their exact ES and optimum from every set of defaults.

It shares no code with the package: the optimum is Rockafellar and Uryasev's linear program.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, stats


@dataclass(frozen=True)
class Case:
    loans: pd.DataFrame
    options: dict

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)
        obligors = rng.integers(3, 8)
        owner = np.append(np.arange(obligors), rng.integers(obligors, size=rng.integers(4)))
        size = len(owner)
        pds = 10 ** rng.uniform(-3, -0.7, obligors)
        pds[-1] = rng.choice([pds[-1], 0, 1], p=[0.7, 0.15, 0.15])
        exposure = rng.lognormal(3, rng.choice([0, 0.5, 2]), size)
        exposure[-1] *= rng.choice([1, 0, -0.3], p=[0.7, 0.1, 0.2])
        loans = pd.DataFrame(
            {
                "obligor": [f"O{each}" for each in owner],
                "desk": rng.permutation(np.arange(size) % 3).astype(str),
                "exposure": exposure,
                "pd": pds[owner],
                "lgd": rng.choice([0.25, 0.6, 1], size),
                "loading": rng.uniform(0.1, 0.7, obligors)[owner],
                "margin": rng.uniform(0, 0.08, size).round(4),
            }
        )
        options = {
            "level": rng.choice([0.9, 0.99, 0.999]),
            "bounds": (rng.choice([0, 0, 0.5]), rng.choice([1.3, 2, 10, np.inf])),
            "scale_by": rng.choice([None, None, None, "desk", "obligor"]),
            "turnover": rng.choice([None, None, 0.05, 0.3]),
            "limits": {
                c: rng.uniform(0.35, 0.7) for c in ("obligor", "desk") if rng.random() < 0.4
            },
        }
        return cls(loans if rng.random() < 0.6 else loans.drop(columns="margin"), options)

    @cached_property
    def _outcomes(self):
        """The chance of each set of defaults, and there each loan's loss for a unit of exposure."""
        owner = pd.factorize(self.loans["obligor"])[0]
        first = self.loans.drop_duplicates("obligor")
        loading = first["loading"].to_numpy()
        factor = np.linspace(-9, 9, 361)[:, None]
        pds = stats.norm.cdf(
            (stats.norm.ppf(first["pd"]) - loading * factor) / np.sqrt(1 - loading**2)
        )
        defaults = np.array(list(product([False, True], repeat=len(first))))
        given = np.where(defaults[:, None], pds, 1 - pds).prod(axis=2)
        masses = stats.norm.pdf(factor[:, 0])
        return given @ masses / masses.sum(), defaults[:, owner] * self.loans["lgd"].to_numpy()

    def es(self, exposure):
        chances, losses = self._outcomes
        total = losses @ exposure
        excess = np.maximum(total - total[:, None], 0) @ chances
        return (total + excess / (1 - self.options["level"])).min()

    @cached_property
    def _limits(self):
        """Rows that are at most their room, in the exposures and the amounts sold; and bounds."""
        loans, options = self.loans, self.options
        today = loans["exposure"].to_numpy()
        is_long = today > 0
        total = today @ is_long
        same, none = np.eye(len(today)), np.zeros(len(today))
        rows = [([*is_long, *none], total), ([*-1.0 * is_long, *none], -total)]
        if "margin" in loans:
            net = (loans["margin"] - loans["pd"] * loans["lgd"]).to_numpy()
            rows.append(([*-net, *none], -net @ today))
        for column, share in options["limits"].items():
            groups = pd.get_dummies(loans[column]).to_numpy().T
            rows += [([*group * is_long, *none], share * total) for group in groups]
        if options["turnover"] is not None:
            rows += [([*-each, *-each], -each @ today) for each in same]
            rows.append(([*none, *is_long], options["turnover"] * total))
        if options["scale_by"]:
            for members in loans[is_long].groupby(options["scale_by"]).groups.values():
                for loan in members[1:]:
                    tie = same[loan] - same[members[0]] * today[loan] / today[members[0]]
                    rows += [([*tie, *none], 0), ([*-tie, *none], 0)]
        low, high = (np.where(is_long, end, 1) * today for end in options["bounds"])
        matrix, room = map(np.array, zip(*rows, strict=True))
        return matrix, room, [*zip(low, high, strict=True), *[(0, None)] * len(today)]

    def overshoot(self, exposure):
        """The most by which it breaks a limit, as a share of the exposure."""
        matrix, room, bounds = self._limits
        today = self.loans["exposure"].to_numpy()
        low, high = np.array(bounds[: len(today)]).T
        broken = matrix @ np.append(exposure, np.maximum(today - exposure, 0)) - room
        return max(*broken, *(low - exposure), *(exposure - high)) / today.clip(0).sum()

    def random_books(self, rng, count):
        """Mixtures of random corners of the limits."""
        matrix, room, bounds = self._limits
        size = len(self.loans)
        costs = np.pad(rng.standard_normal((4, size)), ((0, 0), (0, size)))
        corners = [optimize.linprog(each, matrix, room, bounds=bounds).x[:size] for each in costs]
        return rng.dirichlet(np.full(len(corners), 0.5), count) @ corners

    @cached_property
    def least_es(self):
        """None if no book meets the limits. The last variables are VaR and each excess over it."""
        matrix, room, bounds = self._limits
        chances, losses = self._outcomes
        count = len(chances)
        found = optimize.linprog(
            [*np.zeros(matrix.shape[1]), 1, *chances / (1 - self.options["level"])],
            np.block(
                [
                    [matrix, np.zeros((len(matrix), 1 + count))],
                    [losses, 0 * losses, -np.ones((count, 1)), -np.eye(count)],
                ]
            ),
            [*room, *np.zeros(count)],
            bounds=[*bounds, (None, None), *[(0, None)] * count],
        )
        return self.es(found.x[: len(self.loans)]) if found.success else None
