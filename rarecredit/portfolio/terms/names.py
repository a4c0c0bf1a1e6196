"""Which text columns give a loan's terms, and what the reading options say of them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from rarecredit.tables.layout.headers import folded, header_key, without_unit

CUMULATIVE = "cumulative_pd"
IMPLY_A_PD = ("hazard_rate", "cds_spread")
IMPLIED = "implied_pds"  # among the reading options that acted, if some loan took its pd so
_ALIASES = {
    "amortisation": ("amortization",),
    "coupon": ("coupon_rate",),
    "frequency": ("coupon_frequency", "payment_frequency"),
    "hazard_rate": (),
    "cds_spread": (),
    "maturity_date": (),
}
_OURS = {alias: ours for ours, others in _ALIASES.items() for alias in (ours, *others)}
_CUMULATIVE = re.compile(
    r"cum(?:ulative)?[ _]pd[ _]?(\d{1,3}(?:[.,_]\d{1,9})?)[ _]?(?:y|yrs?|years?|(m|months?))?"
)


def term_name(header: str) -> str | None:
    """Our name for the column that has this header, if it gives one of a loan's terms."""
    if dated := _CUMULATIVE.fullmatch(without_unit(folded(header))):
        years = float(re.sub("[,_]", ".", dated[1])) / (12 if dated[2] else 1)
        return f"{CUMULATIVE}_{years!r}".removesuffix(".0") if years else None
    return _OURS.get(header_key(header))


def is_term(name: str) -> bool:
    """For a name under `columns`, `units` or `constants`. One unit may serve all cumulative pds."""
    return name == CUMULATIVE or term_name(name) is not None


def years_of(name: str | None) -> float | None:
    """The date of a cumulative pd, by our name for it."""
    if name is None or not name.startswith(f"{CUMULATIVE}_"):
        return None
    return float(name.removeprefix(f"{CUMULATIVE}_"))


@dataclass(frozen=True)
class TermOptions:
    """`headers` and `units` are the entries of `columns` and `units` that concern the terms."""

    as_of: date | None = None
    date_order: str | None = None
    headers: Mapping[str, str | None] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def name_of(self, header: str) -> str | None:
        """As `term_name`, unless `columns` says otherwise."""
        for ours, theirs in self.headers.items():
            if theirs and folded(theirs) == folded(header):
                return ours
        usual = term_name(header)
        return None if usual in self.headers else usual

    def implies_pd(self, header: str) -> bool:
        ours = self.name_of(header)
        return ours in IMPLY_A_PD or years_of(ours) is not None

    def is_cumulative(self, header: str) -> bool:
        return years_of(self.name_of(header)) is not None
