"""From a portfolio's loadings and correlated factors to loadings on independent ones."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import InputError, Key, suggest
from rarecredit.limits import MAX_FACTORS
from rarecredit.portfolio.portfolio import Portfolio

Correlation = float | list[list[float]] | dict[str, dict[str, float]]
_KEY = Key("model.factor_correlation")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Loadings:
    """Loan k has the loadings strength[k] * directions[group[k]]. A direction has length 1 or 0.

    Directions are in terms of independent factors, and so is each row of `named`, which gives the
    factor of that name among `names`.
    """

    strength: Floats
    group: Ints
    directions: Floats
    names: tuple[str, ...]
    named: Floats

    def select(self, rows: Ints) -> "Loadings":
        """Keep some loans, and only the groups and factors that they use."""
        strength, group = self.strength[rows], self.group[rows]
        exposed = group[strength != 0]
        if not exposed.size:
            return self._along(np.eye(self.named.shape[1])[0], strength)
        axis = self.directions[exposed[0]] * np.sign(self.directions[exposed[0]].sum() or 1)
        cosines = self.directions @ axis
        if (np.abs(cosines[exposed]) > 1 - 1e-14).all():
            return self._along(axis, strength * np.sign(cosines[group]))
        used, renumbered = np.unique(group, return_inverse=True)
        factors = (self.directions != 0)[exposed].any(axis=0)
        if len(used) == len(self.directions) and factors.all():
            return replace(self, strength=strength, group=group)
        directions = self.directions[np.ix_(used, factors)]
        return Loadings(strength, renumbered, directions, self.names, self.named[:, factors])

    def _along(self, axis: Floats, strength: Floats) -> "Loadings":
        group = np.zeros(len(strength), dtype=np.int64)
        return Loadings(strength, group, np.ones((1, 1)), self.names, self.named @ axis[:, None])


def basel_correlation(pd: Floats) -> Floats:
    """The asset correlation of corporate exposures in the Basel IRB formula."""
    weight = np.expm1(-50 * pd) / np.expm1(-50)
    return np.asarray(0.12 * weight + 0.24 * (1 - weight))


def resolve_loadings(
    portfolio: Portfolio,
    correlation: Correlation | None,
    asset_correlation: float | Literal["basel"] | None,
    notes: list[str],
) -> Loadings:
    """Check the factor structure, and add what it assumes to `notes`."""
    given = _given_loadings(portfolio, asset_correlation, notes)
    if given.shape[1] > 1:
        named = np.eye(given.shape[1])
        if correlation is not None:
            named = _root(_matrix(correlation, portfolio.factors, notes))
            given = given @ named
        loadings = Loadings(*_by_direction(given), portfolio.factors, named)
    elif correlation is not None and "sector" in portfolio.columns:
        loadings = _by_sector(portfolio, given[:, 0], correlation, notes)
    else:
        if isinstance(correlation, float):
            raise InputError.of(
                "missing_column",
                _KEY,
                ": needs a sector column, or several loading_<factor> columns.",
            )
        if correlation is not None:
            _root(_matrix(correlation, portfolio.factors or ("market",), []))
        notes.append("All obligors share one common factor.")
        group, one = np.zeros(len(given), dtype=np.int64), np.ones((1, 1))
        loadings = Loadings(given[:, 0], group, one, portfolio.factors or ("market",), one)
    fault = "the loadings explain more than all of the variance. Scale them down to at most 1."
    portfolio.refuse({fault: np.abs(loadings.strength) > 1 + _ROUNDING})
    return loadings


def _given_loadings(
    portfolio: Portfolio, asset_correlation: float | Literal["basel"] | None, notes: list[str]
) -> Floats:
    if bool(portfolio.factors) == (asset_correlation is not None):
        remedy = (
            "has loadings of its own. Remove the key, or the loadings"
            if portfolio.factors
            else "has no loadings. Set the key to a number or basel, or add a loading column"
        )
        raise InputError.of(
            "conflict", Key("model.asset_correlation"), f": {portfolio.name} {remedy}."
        )
    if asset_correlation is None:
        return portfolio.loadings
    if asset_correlation == "basel":
        notes.append(
            "The portfolio has no loadings, so each obligor gets the Basel corporate asset "
            "correlation for its pd (0.12 to 0.24)."
        )
        return np.sqrt(basel_correlation(portfolio.pd))[:, None]
    notes.append(f"Every obligor has asset correlation {asset_correlation:g}.")
    return np.full((len(portfolio), 1), asset_correlation**0.5)


def _by_direction(loadings: Floats) -> tuple[Floats, Ints, Floats]:
    strength = np.sqrt(np.einsum("kf,kf->k", loadings, loadings))
    divisor = np.where(strength > 0, strength, 1)
    # Two projections tell directions apart without sorting whole rows.
    probes = np.random.default_rng(0).standard_normal((loadings.shape[1], 2))
    marks = np.round(loadings @ probes / divisor[:, None], 12)
    _, first, group = np.unique(marks @ [1, 1j], return_index=True, return_inverse=True)
    # Groups in the portfolio's order let the kernels read their common terms in sequence.
    first, group = np.unique(first[group], return_inverse=True)
    directions = loadings[first]
    directions /= divisor[first, None]
    return strength, group, directions


def _by_sector(
    portfolio: Portfolio, strength: Floats, correlation: Correlation, notes: list[str]
) -> Loadings:
    names, group = sectors_of(portfolio)
    notes.append(f"Each of the {len(names)} sectors has its own factor, correlated as given.")
    root = _root(_matrix(correlation, names, notes))
    return Loadings(strength, group, root, names, root)


def sectors_of(portfolio: Portfolio) -> tuple[tuple[str, ...], Ints]:
    """The sector column's names in order of first appearance, and each loan's index among them."""
    labels = portfolio.labels("sector")
    index: dict[str, int] = {}
    group = np.array([index.setdefault(str(label), len(index)) for label in labels.tolist()])
    portfolio.refuse(
        {
            "the sector is blank. Fill it in.": labels == "",
            "the sector differs from the obligor's first loan. Give an obligor one sector.": (
                group != group[portfolio.obligor_of]
            ),
        }
    )
    if len(index) > MAX_FACTORS:
        raise InputError.of(
            "too_large", f"{portfolio.name}: has too many sectors. Give at most {MAX_FACTORS:,}."
        )
    return tuple(index), group


def _matrix(correlation: Correlation, names: tuple[str, ...], notes: list[str]) -> Floats:
    size = len(names)
    if isinstance(correlation, dict):
        folded = {key.casefold(): key for key in correlation}
        keys = [
            name if name in correlation else folded.get(name.casefold(), name) for name in names
        ]
        for key in keys:
            if key not in correlation:
                raise InputError.of(
                    "missing_value", _KEY, f": has no row for '{key}'. {suggest(key, correlation)}"
                )
            if missing := [other for other in keys if other not in correlation[key]]:
                raise InputError.of(
                    "missing_value", _KEY, f": row '{key}' lacks the column '{missing[0]}'. Add it."
                )
        matrix = np.array([[correlation[row][column] for column in keys] for row in keys])
    elif isinstance(correlation, list):
        if len(correlation) != size or any(len(row) != size for row in correlation):
            raise InputError.of(
                "wrong_size",
                _KEY,
                f": must be {size} by {size}, for the factors {', '.join(names[:20])}.",
            )
        notes.append(f"The correlation matrix is read in the order {', '.join(names)}.")
        matrix = np.array(correlation)
    else:
        matrix = np.where(np.eye(size, dtype=bool), 1.0, correlation)
    for fault, remedy in (
        (np.abs(matrix) > 1 + _ROUNDING, "must lie between -1 and 1"),
        (np.diag(np.abs(np.diag(matrix) - 1) > _ROUNDING), "is on the diagonal and must be 1"),
        (np.abs(matrix - matrix.T) > _ROUNDING, "must equal its mirror image across the diagonal"),
    ):
        if fault.any():
            row, column = np.argwhere(fault)[0]
            raise InputError.of(
                "out_of_range",
                _KEY,
                f": row {row + 1} ({names[row]}), column {column + 1} ({names[column]}) "
                f"{remedy}, not {matrix[row, column]:g}.",
            )
    return matrix


def _root(matrix: Floats) -> Floats:
    """R with R R' = matrix, by a pivoted Cholesky factorisation that allows a singular one."""
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -_ROUNDING * len(matrix):
        raise InputError.of(
            "not_a_correlation_matrix",
            _KEY,
            f": is no correlation matrix, for it has the negative eigenvalue {lowest:.3g}. "
            "Make it positive semi-definite.",
        )
    rest, columns = matrix.copy(), []
    while (diagonal := np.diag(rest)).max() > 10 * _ROUNDING:
        # Keeping the given order where it is safe keeps the factors recognisable.
        pivot = np.argmax(diagonal > 0.1 * diagonal.max())
        columns.append(rest[:, pivot] / np.sqrt(diagonal[pivot]))
        rest = rest - np.outer(columns[-1], columns[-1])
    root = np.column_stack(columns)
    root[np.abs(root) < 1e-14] = 0
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))
