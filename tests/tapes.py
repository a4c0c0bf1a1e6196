"""Helpers for the tests of loan tapes."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rarecredit import InputError, read_portfolio
from rarecredit.cli.spelling import as_flag
from rarecredit.errors import Key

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


def advised(faults):
    """The reading options that these faults tell the user to give. The first of each counts."""
    options = {}
    for key in (part for fault in faults for part in fault.parts if isinstance(part, Key)):
        if key.setting is not None and not key.path.startswith("model"):
            known = options.setdefault(key.steps[0], key.setting)
            if isinstance(known, dict):
                options[key.steps[0]] = known | key.setting | known
    return options
