"""The shares of ES and of VaR, for loans, groups and factors alike.

Let X be a loan's loss, a group's, or a factor. The pass by loan gives E[X exp(-s L)], which is
inverted as the loss's own transform is. With v for VaR and r for 1 less the level (Tasche, 2008):

    at VaR:  m = E[X given L = v]
    in ES:   (E[X; L > v] + m (r - P(L > v))) / r
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.contract import Task
from rarecredit.engine.progress import report_progress
from rarecredit.measures.contributions import (
    Shares,
    group_matrix,
    in_money,
    main_contributors,
    with_factors,
)
from rarecredit.measures.records import Contributions
from rarecredit.measures.var_window import scaled_to, split_in_window
from rarecredit.methods.inversion.errors import (
    QUADRATURES,
    RELATIVE_FLOOR,
    Deviations,
    Source,
    Variants,
    errors_by_source,
)
from rarecredit.methods.inversion.laws.law import Law, Quantile, Weights
from rarecredit.methods.inversion.passes import Pass
from rarecredit.models.book import Book
from rarecredit.models.conditional.transforms.parts import Functionals


class _Means(NamedTuple):
    """By X: its mean in ES, at VaR and in the wider window, with (sources, X) errors."""

    es: Floats
    es_errors: Floats
    at_var: Floats
    var_errors: Floats
    wide: Floats


class _Sums(NamedTuple):
    """The values of one level's `Weights`, with a last axis for X. Two are (variants, X)."""

    tail: Floats
    density: Floats
    wide_density: Floats
    shorter_tail: Complexes
    shorter_density: Complexes


def invert_contributions(
    task: Task, current: Pass, es_by_level: dict[float, float]
) -> tuple[list[Contributions], Floats]:
    """Also the relative errors by source of the least sure ES share among the main contributors."""
    report_progress("splitting by loan")
    model, law, integral = task.model, current.law, current.integral
    quantiles = [law.quantile(1 - level) for level in es_by_level]
    weights = [law.weights(quantile) for quantile in quantiles]
    functionals = _functionals(weights)
    values, variants = integral.by_loan(current.basis.s, functionals, task.executor)
    totals = functionals.applied(_merged(law, variants).T[:, None])
    by_row, by_factor = np.split(values, [integral.shares.shape[1]])
    groups = group_matrix(model, task.request)
    by_group = (groups.T @ integral.shares) @ by_row
    sums = [
        _by_level(each, variants, len(weights)) for each in (totals, by_row, by_group, by_factor)
    ]
    records, worst = [], np.zeros(len(Source))
    for (level, es), quantile, own, total, *kinds in zip(
        es_by_level.items(), quantiles, weights, *sums, strict=True
    ):
        of_rows, of_groups, of_factors = (_means(s, total, variants, quantile) for s in kinds)
        of_loans = _Means(*((integral.shares @ column.T).T for column in of_rows))
        split = _Split(task, law, quantile, groups)
        shares = split.shares(_Means(*map(np.hstack, zip(of_loans, of_groups, strict=True))))
        records += split.records(level, es, shares, split.factors(of_factors), own.window)
        worst = np.maximum(worst, _worst_errors(model.book, shares))
    return records, worst


def _functionals(weights: list[Weights]) -> Functionals:
    """A functional takes a real part, so -i times it takes the imaginary one."""
    main = [each for own in weights for each in (own.tail, own.density)]
    checks = []
    for own in weights:
        checks += [own.wide_density, own.shorter_tail, -1j * own.shorter_tail]
        checks += [own.shorter_density, -1j * own.shorter_density]
    return Functionals(np.array(main), np.array(checks))


def _by_level(values: Floats, variants: Variants, levels: int) -> Iterator[_Sums]:
    """From the (X, columns) values of `_functionals`."""
    main, checks = np.split(values.T, [2 * levels * variants.count])
    for own_main, own_checks in zip(np.split(main, levels), np.split(checks, levels), strict=True):
        tail, density = np.split(own_main, 2)
        shorter = own_checks[1::2] + 1j * own_checks[2::2]
        yield _Sums(tail, density, own_checks[0], shorter[0], shorter[1])


def _merged(law: Law, variants: Variants) -> Complexes:
    """The loss's transforms, with the scrambles merged as the pass by loan has merged them."""
    first, scrambles = np.split(law.transforms, [variants.first_scramble])
    if not variants.scrambles:
        return first
    return np.vstack(
        [first, scrambles.reshape(-1, variants.scrambles, first.shape[1]).mean(axis=0)]
    )


def _means(sums: _Sums, totals: _Sums, variants: Variants, quantile: Quantile) -> _Means:
    """A variant's own VaR would differ, which trades losses of the tail for those at VaR. So to
    first order each deviation is that of the sum for X, less m times that of the total."""
    rarity = quantile.rarity
    density, wide_density = (
        float(each) if each > 0 else np.inf
        for each in (totals.density[0, 0], totals.wide_density[0])
    )
    at_var = sums.density[0] / density
    es = (sums.tail + at_var * (rarity - totals.tail)) / rarity
    of_es = Deviations((sums.shorter_tail - at_var * totals.shorter_tail) / rarity, es - es[0])
    of_var = Deviations(
        (sums.shorter_density - at_var * totals.shorter_density) / density,
        (sums.density - at_var * totals.density) / density,
    )
    return _Means(
        es[0],
        errors_by_source(es[0], of_es, variants),
        at_var,
        errors_by_source(at_var, of_var, variants),
        sums.wide_density / wide_density,
    )


def _worst_errors(book: Book, shares: _Means) -> Floats:
    """Relative to the money that a loan loses, which is less than its part of L if it can gain."""
    values = shares.es[: len(book.loan_rows)] + book.certain_by_loan[book.loan_rows] / book.unit
    main = main_contributors(values)
    relative = np.nan_to_num(shares.es_errors[:, main] / values[main])
    if not main.size:
        return np.zeros(len(Source))
    return np.asarray(relative[:, np.linalg.norm(relative, axis=0).argmax()])


class _Split:
    """At one level: the errors that no variant shows, and the records."""

    def __init__(self, task: Task, law: Law, quantile: Quantile, groups: sparse.csr_array) -> None:
        self._task = task
        self._law = law
        self._quantile = quantile
        self._groups = groups
        self._loans = groups.shape[0]
        self._least, self._most = map(self._with_groups, task.model.conditional.loan_ranges)

    def _with_groups(self, by_loan: Floats) -> Floats:
        return np.append(by_loan, by_loan @ self._groups)

    @property
    def _most_at_var(self) -> Floats:
        """If no loan can gain, none loses more than the book does."""
        is_bounded = self._task.model.smallest == 0
        return np.minimum(self._most, self._quantile.var) if is_bounded else self._most

    def shares(self, means: _Means) -> _Means:
        """For the loans and then the groups, with all of their errors.

        A variable of mean m between a and b has an sd of at most sqrt((m - a) (b - m)) (Bhatia and
        Davis, 2000). Without such ends, its share of the loss's sd stands in.
        """
        model, least, most = self._task.model, self._least, self._most_at_var
        at_var, wide = (np.clip(each, least, most) for each in (means.at_var, means.wide))
        sds = self._with_groups(np.abs(model.loan_covariances) / model.sd)
        ends = np.isfinite(least) & np.isfinite(most)
        sds[ends] = np.sqrt((at_var - least)[ends] * (most - at_var)[ends])
        means = means._replace(es=np.clip(means.es, least, self._most), at_var=at_var, wide=wide)
        overall = np.abs(self._with_groups(model.conditional.loan_means))
        return self._with_unseen_errors(means, sds, 0.0, overall)

    def factors(self, means: _Means) -> _Means:
        """A factor's unit is about its sd."""
        sds = np.maximum(np.abs(means.at_var), 1)
        return self._with_unseen_errors(means, sds, 1.0, sds)

    def _with_unseen_errors(
        self, means: _Means, sds: Floats, least_size: float, overall: Floats
    ) -> _Means:
        """`sds` are those of X near VaR, and `overall` are its sizes over all losses.

        Hidden structure moves some mass across VaR, or to it. By Cauchy and Schwarz, that moves the
        mean of X by at most that share of the mass, times its sd. The loss's own errors from the
        nodes and from rounding also apply to each X, whose variants may agree by chance.
        """
        quantile, density = self._quantile, self._law.density(self._quantile.var)
        found = []
        for values, errors, reading, mass in (
            (means.es, means.es_errors, quantile.tail, quantile.rarity),
            (means.at_var, means.var_errors, density, max(density.value, 1e-300)),
        ):
            relative = np.minimum(reading.errors / mass, 1)
            unseen = np.zeros_like(errors)
            unseen[Source.TRUNCATION] = min(reading.hidden / mass, 1) * sds
            unseen[QUADRATURES] = np.outer(relative[QUADRATURES], np.hypot(values, least_size))
            unseen[Source.ROUNDING] = relative[Source.ROUNDING] * np.hypot(values, least_size)
            unseen[Source.ROUNDING] += max(relative[Source.ROUNDING] - RELATIVE_FLOOR, 0) * overall
            found.append(np.hypot(errors, unseen))
        return means._replace(es_errors=found[0], var_errors=found[1])

    def records(
        self, level: float, es: float, shares: _Means, factors: _Means, window: float
    ) -> list[Contributions]:
        quantile, model = self._quantile, self._task.model
        es_errors, var_errors, factor_es_errors, factor_var_errors = (
            np.linalg.norm(errors, axis=0)
            for means in (shares, factors)
            for errors in (means.es_errors, means.var_errors)
        )
        of_es = self._adding_up(es, shares.es, es_errors, self._most)
        at_var, noise = self._adding_up(quantile.var, shares.at_var, var_errors, self._most_at_var)
        wide, _ = self._adding_up(quantile.var, shares.wide, var_errors, self._most_at_var)
        of_var, caveats = split_in_window(
            quantile.var, quantile.error, at_var, wide, noise, self._loans, is_lumpy=window > 0
        )
        records = in_money(model, self._task.request, level, of_es, of_var, window, caveats)
        moved = quantile.error / model.sd * np.abs(factors.at_var - model.factors.means)
        in_doubt = np.linalg.norm([factor_var_errors, factors.at_var - factors.wide, moved], axis=0)
        return with_factors(records, (factors.es, factor_es_errors), (factors.at_var, in_doubt))

    def _adding_up(self, total: float, values: Floats, errors: Floats, most: Floats) -> Shares:
        """Smoothing leaves the sum a little off. The gap goes to the loans that are least sure,
        as far as their ranges allow, and counts toward their errors."""
        loans = self._loans
        gap = total - values[:loans].sum()
        doubt = np.nan_to_num(errors[:loans]) + RELATIVE_FLOOR * np.abs(values[:loans]) + 1e-200
        space = np.abs((most if gap > 0 else self._least) - values)[:loans]
        room = np.minimum(doubt * max(abs(gap) / doubt.sum(), 1), space)
        moved = self._with_groups(room * gap / (room.sum() or np.inf))
        return scaled_to(total, np.clip(values + moved, self._least, most), loans), np.hypot(
            errors, moved
        )


def factors_at_least_loss(task: Task, current: Pass, level: float) -> tuple[Shares, Shares]:
    """The factors' means over the losses of ES and at VaR, where VaR is the least loss."""
    integral, weights = current.integral, current.law.any_loss_weights[None]
    found, variants = integral.by_loan(
        current.basis.s, Functionals(weights, weights), task.executor
    )
    with_loss = found[integral.shares.shape[1] :, : variants.count].T
    deviations = Deviations(0j * with_loss[0], with_loss - with_loss[0])
    chance, chance_error = current.law.any_loss
    at_least = (task.model.factors.means - with_loss[0]) / (1 - chance)
    in_es = at_least + (with_loss[0] - chance * at_least) / (1 - level)
    errors = np.linalg.norm(errors_by_source(with_loss[0], deviations, variants), axis=0)
    errors += (chance_error + RELATIVE_FLOOR * chance) * np.maximum(np.abs(at_least), 1)
    return (in_es, errors / (1 - level)), (at_least, errors / (1 - chance))
