"""Where two methods have split one ES, each loan gets the surer of its two shares.

They fail on different loans. Inversion cannot order the atoms about VaR, which a sampler does
with ease. A sampler rarely meets the default of a large, safe loan, which inversion has exactly.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats
from rarecredit.engine.guards import ERRORS_ALLOWED, loan_ranges_in_money
from rarecredit.measures.adding_up import Parts, with_groups
from rarecredit.measures.contributions import Shares, label_matrix
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.records import Contributions, Estimate
from rarecredit.models.base import Model


def with_surer_shares(
    model: Model, es: Estimate, own: list[Contributions], other: list[Contributions]
) -> list[Contributions]:
    """Each list holds one level's records: the loans' and then the groups'. They add up to `es`."""
    groups = label_matrix(model, [part.column for part in own if part.column])
    values, errors = _surer(_stacked(own), _stacked(other), groups)
    parts = Parts(groups, *(with_groups(end, groups) for end in loan_ranges_in_money(model)))
    values, errors = parts.adding_up(es.estimate, values, errors)
    errors = parts.tightened(errors, es.std_error)
    ends = np.cumsum([len(part.values) for part in own])[:-1]
    return [
        replace(part, values=its_values, std_errors=its_errors)
        for part, its_values, its_errors in zip(
            own, np.split(values, ends), np.split(errors, ends), strict=True
        )
    ]


def _stacked(parts: list[Contributions]) -> Shares:
    values = np.concatenate([part.values for part in parts])
    return values, np.concatenate([part.std_errors for part in parts])


def _surer(own: Shares, other: Shares, groups: sparse.csr_array) -> Shares:
    loans = groups.shape[0]
    own_values, own_errors, other_values, other_errors = (each[:loans] for each in (*own, *other))
    is_surer = other_errors < own_errors
    # If the other claims to be surer and they disagree, its error bar is the likelier to be wrong.
    apart = np.abs(own_values - other_values)
    is_disputed = is_surer & (apart > ERRORS_ALLOWED * np.hypot(own_errors, other_errors))
    by_loan = np.where(is_surer & ~is_disputed, other_values, own_values)
    errors = np.where(is_disputed, apart / NORMAL_CRITICAL, np.fmin(own_errors, other_errors))

    values = with_groups(by_loan, groups)
    # A group is as sure as either method's figure for it, but for its distance from that.
    of_groups: list[Floats] = [np.hypot(e, values - v)[loans:] for v, e in (own, other)]
    return values, np.append(errors, np.fmin(*of_groups))
