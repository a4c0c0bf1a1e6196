"""Each loan's share of ES and of VaR, by inverting E[L_k exp(-s L)]."""

from functools import partial

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.contract import Task
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import (
    Shares,
    group_matrix,
    in_money,
    scaled_to,
    window_caveats,
    with_factors,
    worst_share_error,
)
from rarecredit.measures.records import Contributions
from rarecredit.methods.inversion.integrals.integral import Integral, Variants
from rarecredit.methods.inversion.inverse import (
    Inverse,
    Quantile,
    quadrature_error,
    sampling_error,
)
from rarecredit.models.base import Model
from rarecredit.models.conditional.transforms.transform import Functionals
from rarecredit.models.traits import Trait

_MAIN, _CHECKS = 2, 5  # functionals for each level
_MOST_MIXED = 0.01  # of VaR, that may belong to other atoms without a warning
_RELATIVE_FLOOR = 1e-6  # a loan's share is a smaller difference than the whole tail is


def _functionals(
    inverse: Inverse, level: float, quantile: Quantile
) -> tuple[list[Complexes], list[Complexes]]:
    """The tail and the density at VaR; then the same as they might also be; then a wide window."""
    contour, var = inverse.contour, quantile.var.value
    others = [(inverse.root(1 - level, share), share) for share in quantile.shorter]
    if contour.is_whole:
        others = [(quantile.low, 1.0), (quantile.high, 1.0)]
    rough = quantile.rough
    main = [contour.tail(var, contour.taper()), contour.density(var, contour.taper(window=rough))]
    checks = []
    for x, share in others:
        checks += [
            contour.tail(x, contour.taper(share)),
            contour.density(x, contour.taper(share, window=rough)),
        ]
    return main, [
        *checks,
        contour.density(var, contour.taper(0.5 if rough else quantile.shorter[1], window=rough)),
    ]


def invert_contributions(
    task: Task,
    integral: Integral,
    inverse: Inverse,
    found: dict[float, tuple[Quantile, float]],
) -> tuple[list[Contributions], float]:
    """For each level, given its quantile and its ES. Then the worst relative error of a loan's
    share of ES that more points would leave, if any are sampled and a precision is asked for."""
    numerical = 0.0
    model, pairs = task.model, [_functionals(inverse, a, q) for a, (q, _) in found.items()]
    functionals = Functionals(
        *(np.array([w for pair in pairs for w in pair[side]]) for side in (0, 1))
    )
    by_row, variants = integral.attribute(inverse.contour, functionals, task.executor)
    by_row, by_factor = np.split(by_row, [integral.shares.shape[1]])
    by_group = (group_matrix(model, task.request).T @ integral.shares) @ by_row
    transforms, first = inverse.transforms, 1 + variants.quadratures
    if variants.scrambles:
        merged = (
            transforms[first:].reshape(-1, variants.scrambles, transforms.shape[1]).mean(axis=0)
        )
        transforms = np.vstack([transforms[:first], merged])
    totals, loans, parts = (
        functionals.applied(transforms.T[:, None])[0],
        integral.shares.shape[0],
        [],
    )
    for index, (level, (quantile, es)) in enumerate(found.items()):
        main = _MAIN * variants.count * index + np.arange(_MAIN * variants.count)
        checks = _MAIN * variants.count * len(found) + _CHECKS * index + np.arange(_CHECKS)
        columns = np.append(main, checks)
        split = partial(_split, totals[columns], variants, level, quantile)
        # E[L_k given L] lies between 0 and L, even where the density is lost in noise.
        by_loan, groups = (
            split(m[:, columns], (0, 2 * quantile.var.value)) for m in (by_row, by_group)
        )
        of_factors = split(by_factor[:, columns], (-np.inf, np.inf)).T
        es_values, es_errors, at_var, var_errors, wide, unsampled = np.vstack(
            [integral.shares @ by_loan, groups]
        ).T
        if variants.scrambles and task.effort.contribution_precision:
            numerical = max(numerical, worst_share_error(es_values[:loans], unsampled[:loans]))
        var = quantile.var.value
        window = inverse.contour.window if quantile.rough else 0.0
        narrow, wide = (scaled_to(var, values[:loans], loans) for values in (at_var, wide))
        caveats = window_caveats(narrow, wide, 0.0)
        if window:
            # One loan's change with the window can vanish by chance, so the book's is a floor.
            moved = np.abs(narrow - wide).sum() / (2 * var or np.inf)
            floor = np.minimum(narrow, moved * model.book.severities.loans.mean)
            mixed = _from_one_atom(model, narrow)
            if mixed.sum() > _MOST_MIXED * var:
                caveats = (Caveat("var_split_erratic"),)
            else:
                floor = np.maximum(floor, mixed)
            var_errors[:loans] = np.maximum(var_errors[:loans], floor)
        shares = (
            _adding_up(es, es_values, es_errors, loans),
            _adding_up(var, at_var, var_errors, loans),
        )
        records = in_money(model, task.request, level, *shares, window, caveats)
        parts += with_factors(records, tuple(of_factors[:2]), tuple(of_factors[2:4]))
    return parts, numerical


def _from_one_atom(model: Model, shares: Floats) -> Floats:
    """How far each share is from a whole number of defaults, if all losses are fixed.

    VaR is then one atom. Its neighbours in the window may be other sets of loans, and where they
    are nearer than the resolution, no change of the window shows that.
    """
    amounts = model.book.severities.loans.mean
    if not model.has(Trait.KNOWN_AMOUNTS):
        return np.zeros(len(shares))
    defaults = np.divide(shares, amounts, out=np.zeros(len(shares)), where=amounts > 0)
    return np.asarray(np.abs(shares - np.rint(defaults) * amounts))


def factors_without_loss(
    task: Task, integral: Integral, inverse: Inverse, level: float
) -> tuple[Shares, Shares]:
    """The factors' means over the losses of ES and at VaR, where VaR is 0."""
    any_loss = np.append(np.zeros(inverse.contour.terms), [1, -1])[None] + 0j
    found, _ = integral.attribute(inverse.contour, Functionals(any_loss, any_loss), task.executor)
    with_loss, chance = found[integral.shares.shape[1] :], inverse.any_loss
    error = np.abs(with_loss - with_loss[:, :1]).max(axis=1)
    at_zero = (task.model.factors.means - with_loss[:, 0]) / (1 - chance.value)
    es = at_zero + (with_loss[:, 0] - chance.value * at_zero) / (1 - level)
    return (es, error / (1 - level)), (at_zero, error / (1 - chance.value))


def _adding_up(total: float, values: Floats, errors: Floats, loans: int) -> Shares:
    """Smoothing leaves the sum a little off. The gap goes to the loans that are least sure."""
    room = np.minimum(np.nan_to_num(errors), values)
    moved = room * (total - values[:loans].sum()) / (room[:loans].sum() or np.inf)
    return scaled_to(total, np.maximum(values + moved, 0), loans), np.hypot(errors, moved)


def _split(
    totals: Floats,
    variants: Variants,
    level: float,
    quantile: Quantile,
    values: Floats,
    ends: tuple[float, float],
) -> Floats:
    """Columns: the share of ES and its error, that of VaR and its error, the wide window's share
    of VaR, and the part of the first error that is not from sampling."""
    count, rarity, var = variants.count, 1 - level, quantile.var
    tails, densities, checks = np.split(values, [count, 2 * count], axis=1)
    tail, density, check = np.split(totals, [count, 2 * count])

    def given(part: Floats, whole: float) -> Floats:
        return np.clip(part / whole, *ends) if whole > 0 else np.zeros(len(part))

    at_var, wide = given(densities[:, 0], density[0]), given(checks[:, 4], check[4])
    # A variant's own VaR would differ, which trades losses of the tail for those at VaR.
    es = (tails + np.outer(at_var, rarity - tail)) / rarity
    at_vars = at_var[:, None] + (densities - np.outer(at_var, density)) / max(density[0], 1e-300)
    other_at_vars = [given(checks[:, k + 1], check[k + 1]) for k in (0, 2)]
    other_es = [
        (checks[:, k] + m * (rarity - check[k])) / rarity
        for k, m in zip((0, 2), other_at_vars, strict=True)
    ]

    def error(values: Floats, others: list[Floats], floor: float) -> Floats:
        first, value = 1 + variants.quadratures, values[:, :1]
        sources = [
            np.abs(np.column_stack(others) - value).max(axis=1),
            sampling_error(values[:, first:], axis=1),
            *quadrature_error(values[:, 1:first] - value, value, variants.gain).T,
            floor * np.abs(value[:, 0]),
        ]
        return np.asarray(np.linalg.norm(sources, axis=0))

    tail_error = float(np.linalg.norm(np.delete(quantile.tail.errors, (0, 1)))) / rarity
    es_error = error(es, other_es, _RELATIVE_FLOOR + tail_error)
    # A low level can turn out to have a VaR of 0 only once the points have been steered.
    of_var = var.error / (var.value or np.inf)
    var_error = error(at_vars, [*other_at_vars, wide], _RELATIVE_FLOOR + quantile.ripple + of_var)
    unsampled = error(es[:, : 1 + variants.quadratures], other_es, 0.0)
    share = np.maximum(es[:, 0], ends[0])
    return np.column_stack([share, es_error, at_var, var_error, wide, unsampled])
