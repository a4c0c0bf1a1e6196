"""From the means of the pass by loan to the records of contributions, which add up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Task
from rarecredit.engine.progress import report_progress
from rarecredit.measures.adding_up import Parts, with_groups
from rarecredit.measures.contributions import (
    Shares,
    group_matrix,
    in_money,
    main_contributors,
    with_factors,
)
from rarecredit.measures.records import Contributions
from rarecredit.measures.var_window import split_in_window
from rarecredit.methods.inversion.by_loan.means import Means, means_by_level
from rarecredit.methods.inversion.errors import (
    QUADRATURES,
    RELATIVE_FLOOR,
    Deviations,
    Source,
    errors_by_source,
)
from rarecredit.methods.inversion.laws.law import Law, Quantile
from rarecredit.methods.inversion.passes import Pass
from rarecredit.models.book import Book
from rarecredit.models.conditional.transforms.parts import Functionals


def invert_contributions(
    task: Task, current: Pass, levels: Sequence[float]
) -> tuple[list[Contributions], Floats]:
    """Also the relative errors by source of the least sure ES share among the main contributors."""
    report_progress("splitting by loan")
    groups = group_matrix(task.model, task.request)
    found = means_by_level(current, list(levels), groups, task.executor)
    records: list[Contributions] = []
    worst = np.zeros(len(Source))
    for level, means in zip(levels, found, strict=True):
        split = _Split(task, current.law, means.quantile, groups)
        shares = split.shares(means.shares)
        records += split.records(level, shares, split.factors(means.factors), means.window)
        worst = np.maximum(worst, _worst_errors(task.model.book, shares))
    return records, worst


def _worst_errors(book: Book, shares: Means) -> Floats:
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
        return with_groups(by_loan, self._groups)

    @property
    def _most_at_var(self) -> Floats:
        """If no loan can gain, none loses more than the book does."""
        is_bounded = self._task.model.smallest == 0
        return np.minimum(self._most, self._quantile.var) if is_bounded else self._most

    def shares(self, means: Means) -> Means:
        """For the loans and then the groups, with all of their errors.

        A variable of mean m between a and b has an sd of at most sqrt((m - a) (b - m)) (Bhatia and
        Davis, 2000). Without such ends, its share of the loss's sd stands in.
        """
        model = self._task.model
        least = self._least
        most = self._most_at_var
        at_var, wide = (np.clip(each, least, most) for each in (means.at_var, means.wide))
        sds = self._with_groups(np.abs(model.loan_covariances) / model.sd)
        ends = np.isfinite(least) & np.isfinite(most)
        sds[ends] = np.sqrt((at_var - least)[ends] * (most - at_var)[ends])
        means = means._replace(es=np.clip(means.es, least, self._most), at_var=at_var, wide=wide)
        overall = np.abs(self._with_groups(model.conditional.loan_means))
        return self._with_unseen_errors(means, sds, at_var - least, 0.0, overall)

    def factors(self, means: Means) -> Means:
        """A factor's unit is about its sd."""
        sds = np.maximum(np.abs(means.at_var), 1)
        return self._with_unseen_errors(means, sds, np.full(len(sds), np.inf), 1.0, sds)

    def _with_unseen_errors(
        self, means: Means, sds: Floats, heights: Floats, least_size: float, overall: Floats
    ) -> Means:
        """`sds` are those of X near VaR, `heights` its means there above its least value, and
        `overall` its sizes over all losses.

        Hidden structure moves some mass across VaR, or to it. By Cauchy and Schwarz, that moves the
        mean of X by at most that share of the mass, times its sd. Nor can it move more than all of
        X's own mass nearby, which is the lesser bound for a loan that rarely defaults. The loss's
        errors from the nodes and from rounding also apply to each X, whose variants may agree by
        chance.
        """
        quantile = self._quantile
        density = self._law.density(self._quantile.var)
        hidden_share = density.hidden / max(density.value, density.hidden, 1e-300)
        found = []
        for values, errors, reading, mass in (
            (means.es, means.es_errors, quantile.tail, quantile.rarity),
            (means.at_var, means.var_errors, density, max(density.value, 1e-300)),
        ):
            relative = np.minimum(reading.errors / mass, 1)
            unseen = np.zeros_like(errors)
            if hidden_share and reading.hidden:
                moved = min(reading.hidden / mass, 1e9)
                unseen[Source.TRUNCATION] = np.minimum(
                    min(moved, 1) * sds, moved / hidden_share * heights
                )
            unseen[QUADRATURES] = np.outer(relative[QUADRATURES], np.hypot(values, least_size))
            # A tail far rarer than the level's can still hold all of a loan's share.
            rounding = max(relative[Source.ROUNDING], RELATIVE_FLOOR)
            unseen[Source.ROUNDING] = rounding * np.hypot(values, least_size)
            unseen[Source.ROUNDING] += (rounding - RELATIVE_FLOOR) * overall
            found.append(np.hypot(errors, unseen))
        return means._replace(es_errors=found[0], var_errors=found[1])

    def records(
        self, level: float, shares: Means, factors: Means, window: float
    ) -> list[Contributions]:
        quantile = self._quantile
        model = self._task.model
        es = self._law.expected_shortfall(quantile.rarity)
        es_errors, var_errors, factor_es_errors, factor_var_errors = (
            np.linalg.norm(errors, axis=0)
            for means in (shares, factors)
            for errors in (means.es_errors, means.var_errors)
        )
        # Smoothing leaves each sum a little off.
        parts = Parts(self._groups, self._least, self._most)
        in_es, es_errors = parts.adding_up(es.value, shares.es, es_errors)
        of_es = in_es, parts.tightened(es_errors, es.error)
        parts = replace(parts, most=self._most_at_var)
        at_var, noise = parts.adding_up(quantile.var, shares.at_var, var_errors)
        wide, _ = parts.adding_up(quantile.var, shares.wide, var_errors)
        of_var, caveats = split_in_window(
            quantile.var, quantile.error, at_var, wide, noise, self._loans, is_lumpy=window > 0
        )
        records = in_money(model, self._task.request, level, of_es, of_var, window, caveats)
        moved = quantile.error / model.sd * np.abs(factors.at_var - model.factors.means)
        in_doubt = np.linalg.norm([factor_var_errors, factors.at_var - factors.wide, moved], axis=0)
        return with_factors(records, (factors.es, factor_es_errors), (factors.at_var, in_doubt))


def factors_at_least_loss(task: Task, current: Pass, level: float) -> tuple[Shares, Shares]:
    """The factors' means over the losses of ES and at VaR, where VaR is the least loss."""
    integral = current.integral
    weights = current.law.any_loss_weights[None]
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
