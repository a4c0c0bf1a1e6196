"""Helpers for the tests of loan tapes."""

from functools import reduce
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rarecredit import InputError, read_portfolio
from rarecredit.cli.spelling import as_flag
from rarecredit.errors import Key
from rarecredit.portfolio.loan_file import LoanFile

FIELD = Path(__file__).parent / "data" / "field"
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)


def expected_loss(loans):
    return pytest.approx((loans.pd * loans.exposure * loans.lgd).sum(), rel=1e-10)


def write(**files):
    """Write each text to NAME.csv in the current folder."""
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text, encoding="utf-8")


def read(text, **options):
    write(loans=text)
    return read_portfolio("loans.csv", **options)


def refusal(text, **options):
    """The faults of a file that must be refused."""
    with pytest.raises(InputError) as error:
        read(text, **options)
    return error.value.faults


def worded(faults):
    return "\n".join(fault.worded(as_flag) for fault in faults)


def alternatives(fault):
    """The keywords of each reading that a message offers. A new one starts with "If"."""
    found = [{}]
    for part in fault.parts:
        if not isinstance(part, Key):
            found += [{}] * ("If " in part and bool(found[-1]))
        elif part.setting is not None:
            found[-1] = merged(found[-1], {part.steps[0]: part.setting})
    return found


def merged(first, later):
    """The first value of a keyword counts, but mappings add up."""
    shared = {
        key: value | later[key] | value
        for key, value in first.items()
        if isinstance(value, dict) and key in later
    }
    return later | first | shared


def advised(faults):
    """The reading options of the first reading that each of these faults offers."""
    options = reduce(merged, (alternatives(fault)[0] for fault in faults), {})
    return {key: value for key, value in options.items() if key in LoanFile.model_fields}
