"""From a portfolio's loadings and correlated factors to loadings on independent ones."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.cores import in_threads, row_blocks
from rarecredit.errors import InputError, Key
from rarecredit.limits import MAX_FACTORS
from rarecredit.models.factors.correlation import (
    KEY,
    ROUNDING,
    Correlation,
    covers,
    factor_matrix,
    holds_asset_correlations,
)
from rarecredit.numerics.runs import number_equal_rows
from rarecredit.portfolio.basel import obligor_correlations
from rarecredit.portfolio.hints.factors import other_readings
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.wording import Routine

_ASSET_KEY = Key("model.asset_correlation")
_BLOCK_ROWS = 2**13
_SPARSE_UP_TO = 0.1  # of the entries, at which a sparse product takes as long as a dense one


@dataclass(frozen=True)
class Loadings:
    """Loan k has the loadings strength[k] * directions[group[k]]. A direction has length 1 or 0.

    Directions are in terms of independent factors, and so is each row of `named`, which gives the
    factor of that name among `names`. `sparse_loadings` are as in `NormalFactors`.
    """

    strength: Floats
    group: Ints
    directions: Floats
    names: tuple[str, ...]
    named: Floats
    sparse_loadings: sparse.csr_array | None = None

    def select(self, rows: Ints) -> "Loadings":
        """Keep some loans, and only the groups and factors that they use."""
        strength = self.strength[rows]
        group = self.group[rows]
        exposed = group[strength != 0]
        if not exposed.size:
            return self._along(np.eye(self.named.shape[1])[0], strength)
        axis = self.directions[exposed[0]] * np.sign(self.directions[exposed[0]].sum() or 1)
        cosines = self.directions @ axis
        if (np.abs(cosines[exposed]) > 1 - 1e-14).all():
            return self._along(axis, strength * np.sign(cosines[group]))
        used, renumbered = np.unique(group, return_inverse=True)
        is_exposed = np.bincount(exposed, minlength=len(self.directions)) > 0
        factors = self.directions.any(axis=0, where=is_exposed[:, None])
        if len(used) == len(self.directions) and factors.all():
            return replace(self, strength=strength, group=group)
        directions = self.directions[np.ix_(used, factors)]
        named = self.named[:, factors]
        kept = None if self.sparse_loadings is None else self.sparse_loadings[used]
        return Loadings(strength, renumbered, directions, self.names, named, kept)

    def _along(self, axis: Floats, strength: Floats) -> "Loadings":
        group = np.zeros(len(strength), dtype=np.int64)
        return Loadings(strength, group, np.ones((1, 1)), self.names, self.named @ axis[:, None])


def resolve_loadings(
    portfolio: Portfolio,
    correlation: Correlation | None,
    asset_correlation: float | Literal["basel"] | None,
    repair: bool,
    notes: list[str],
) -> Loadings:
    """Check the factor structure, and add what it assumes to `notes`."""
    on_diagonal = holds_asset_correlations(correlation)
    if on_diagonal:
        _refuse_second_asset_correlation(portfolio, asset_correlation)
        given = np.ones((len(portfolio), 1))
        notes.append(
            "The matrix has no 1 on its diagonal, so it holds asset correlations: on the diagonal "
            "within a sector, and elsewhere between two."
        )
    else:
        given = _given_loadings(portfolio, asset_correlation, notes)
    if given.shape[1] > 1:
        named = np.eye(given.shape[1])
        if correlation is not None:
            named = _root(factor_matrix(correlation, portfolio.factors, repair, notes)[0])
        loadings = _by_direction(given, portfolio.factors, named)
    elif correlation is not None and "sector" in portfolio.columns:
        _point_at_sectors(portfolio, correlation, set(portfolio.groups("sector")[0]) - {""})
        names, group = sectors_of(portfolio)
        said = f"Each of the {len(names)} sectors has its own factor, correlated as given."
        notes.append(Routine(said))
        matrix, diagonal = factor_matrix(correlation, names, repair, notes)
        strength = np.sqrt(diagonal)[group] if on_diagonal else given[:, 0]
        root = _root(matrix)
        loadings = Loadings(strength, group, root, names, root)
    else:
        names = portfolio.factors or ("market",)
        strength = given[:, 0]
        if correlation is not None:
            _point_at_sectors(portfolio, correlation, set(names))
            if not _is_of_one_factor(correlation, names):
                raise InputError.of(
                    "missing_column",
                    KEY,
                    ": needs a sector column, or several loading_<factor> columns. Name the "
                    "column of sectors with ",
                    Key("portfolio.columns", "NAME", "sector"),
                    ".",
                )
            diagonal = factor_matrix(correlation, names, repair, [])[1]
            strength = strength * np.sqrt(diagonal) if on_diagonal else strength
        notes.append("All obligors share one common factor.")
        group = np.zeros(len(given), dtype=np.int64)
        one = np.ones((1, 1))
        loadings = Loadings(strength, group, one, names, one)
    if portfolio.idiosyncratic is not None and portfolio.factors:
        sd = np.hypot(loadings.strength, portfolio.idiosyncratic)
        portfolio.refuse({"all its weights are 0. Give it an idiosyncratic one.": sd == 0})
        loadings = replace(loadings, strength=loadings.strength / sd)
    fault = "the loadings explain more than all of the variance. Scale them down to at most 1."
    portfolio.refuse({fault: np.abs(loadings.strength) > 1 + ROUNDING})
    return loadings


def _is_of_one_factor(correlation: Correlation, names: tuple[str, ...]) -> bool:
    if isinstance(correlation, dict):
        return covers(correlation, set(names))
    return isinstance(correlation, list) and len(correlation) == 1


def _point_at_sectors(portfolio: Portfolio, correlation: Correlation, names: set[str]) -> None:
    """If the matrix is not about these factors, but about some other columns, say which."""
    if not isinstance(correlation, dict) or covers(correlation, set(map(str, names))):
        return
    if advice := other_readings(portfolio, correlation):
        raise InputError.of("missing_column", KEY, ": does not fit the loans as read.", *advice)


def _refuse_second_asset_correlation(portfolio: Portfolio, asset_correlation: object) -> None:
    if portfolio.factors or asset_correlation is not None:
        rival = f"the loadings of {portfolio.name}" if portfolio.factors else _ASSET_KEY
        raise InputError.of(
            "conflict",
            KEY,
            ": has asset correlations on its diagonal, which conflict with ",
            rival,
            ". Leave those out, or give a correlation matrix, whose diagonal must be 1.",
        )


def _given_loadings(
    portfolio: Portfolio, asset_correlation: float | Literal["basel"] | None, notes: list[str]
) -> Floats:
    if asset_correlation is None:
        if not portfolio.factors:
            remedy = "Set the key to a number or basel, or add a loading column"
            said = f": {portfolio.name} has no loadings. {remedy}."
            raise InputError.of("missing_value", _ASSET_KEY, said)
        return portfolio.loadings
    if column := portfolio.origin.headers.get("asset_correlation"):
        notes.append(
            f"The model has its own asset correlation, so the column '{column}' is unused."
        )
    elif portfolio.factors:
        said = f": {portfolio.name} has loadings of its own. Remove the key, or the loadings."
        raise InputError.of("conflict", _ASSET_KEY, said)
    if asset_correlation == "basel":
        each = "Each" if column else "The portfolio has no loadings, so each"
        which = "corporate asset correlation for its pd (0.12 to 0.24)"
        if "asset_class" in portfolio.columns:
            which = "asset correlation for its asset class and pd"
        notes.append(f"{each} obligor gets the Basel {which}.")
        return np.sqrt(obligor_correlations(portfolio, notes))[:, None]
    notes.append(Routine(f"Every obligor has asset correlation {asset_correlation:g}."))
    return np.full((len(portfolio), 1), asset_correlation**0.5)


def _by_direction(given: Floats, names: tuple[str, ...], named: Floats) -> Loadings:
    """From the loadings on the named factors. It goes by blocks, to spare two copies of them."""
    # Two projections tell directions apart without sorting whole rows.
    probes = np.random.default_rng(0).standard_normal((named.shape[1], 2))
    strength = np.empty(len(given))
    directions = np.empty((len(given), named.shape[1]))
    marks = np.empty((len(given), 2))

    def fill(rows: slice) -> sparse.csr_array | None:
        own = np.matmul(given[rows], named, out=directions[rows])
        strength[rows] = np.sqrt(np.einsum("kf,kf->k", own, own))
        divisor = np.where(strength[rows] > 0, strength[rows], 1)
        own /= divisor[:, None]
        marks[rows] = np.round(own @ probes, 12)
        return _if_sparse(given[rows], divisor)

    blocks = list(in_threads(fill, row_blocks(len(given), _BLOCK_ROWS), rows=len(given)))
    group, first = number_equal_rows(*marks.T)
    # Groups in the portfolio's order let the kernels read their common terms in sequence.
    is_first = np.zeros(len(given), dtype=bool)
    is_first[first] = True
    group = (np.cumsum(is_first) - 1)[first[group]]
    first = np.flatnonzero(is_first)
    for rows in row_blocks(len(first), _BLOCK_ROWS):
        directions[rows] = directions[first[rows]]  # in place, as no row moves down
    is_mostly_used = 2 * len(first) > len(given)
    directions = directions[: len(first)] if is_mostly_used else directions[: len(first)].copy()
    if any(block is None for block in blocks):
        return Loadings(strength, group, directions, names, named)
    return Loadings(strength, group, directions, names, named, sparse.vstack(blocks, "csr")[first])


def _if_sparse(loadings: Floats, divisor: Floats) -> sparse.csr_array | None:
    """Each row over its divisor, if few entries are not 0."""
    places = np.flatnonzero(loadings != 0)
    if len(places) > _SPARSE_UP_TO * loadings.size:
        return None
    row, column = np.divmod(places, loadings.shape[1])
    return sparse.csr_array((loadings[row, column] / divisor[row], (row, column)), loadings.shape)


def sectors_of(portfolio: Portfolio) -> tuple[tuple[str, ...], Ints]:
    """The sector column's names in order of first appearance, and each loan's index among them."""
    names, group = portfolio.groups("sector")
    portfolio.refuse(
        {
            "the sector is blank. Fill it in.": "" in names and group == names.index(""),
            "the sector differs from the obligor's first loan. Give an obligor one sector.": (
                group != group[portfolio.obligor_of]
            ),
        }
    )
    if len(names) > MAX_FACTORS:
        raise InputError.of(
            "too_large", f"{portfolio.name}: has too many sectors. Give at most {MAX_FACTORS:,}."
        )
    return names, group.copy()


def _root(matrix: Floats) -> Floats:
    """R with R R' = matrix, by a pivoted Cholesky factorisation that allows a singular one."""
    rest = matrix.copy()
    columns = []
    while (diagonal := np.diag(rest)).max() > 10 * ROUNDING:
        # Keeping the given order where it is safe keeps the factors recognisable.
        pivot = np.argmax(diagonal > 0.1 * diagonal.max())
        columns.append(rest[:, pivot] / np.sqrt(diagonal[pivot]))
        rest = rest - np.outer(columns[-1], columns[-1])
    root = np.column_stack(columns)
    root[np.abs(root) < 1e-14] = 0
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))
