"""What the loans of one obligor must settle among them: credit balances, and a single pd."""

from collections.abc import Iterator

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import Key
from rarecredit.portfolio.tape.sources import Source


def refuse_negative(sources: list[Source], exposure: Floats, has_obligors: bool) -> None:
    if not (is_negative := exposure < 0).any():
        return
    source = next(each for each in sources if "exposure" in each.found)
    rows = np.isin(np.arange(len(source.table)), source.rows[is_negative])
    net = (", or net it within its obligor with ", Key("portfolio.negative", "net"))
    source.table.fault(
        source.found["exposure"],
        rows,
        "{cell} is negative. Count it as 0 with ",
        Key("portfolio.negative", "floor"),
        *(net if has_obligors else ()),
        ". If it gains in a default, as bought protection does, give ",
        Key("portfolio.negative", "short"),
        ".",
        code="negative_exposure",
    )


def settle_negative(numbers: dict[str, Floats], obligor_of: Ints, rule: str) -> Iterator[str]:
    """Apply the option `negative`, and say how. Netting lowers an obligor's loans in step."""
    exposure = numbers["exposure"]
    if not (negative := exposure < 0).any():
        return
    owed = np.maximum(exposure, 0)
    said = f"Negative exposures ({negative.sum():,}, in all {exposure[negative].sum():,.10g})"
    if rule == "short":
        yield (
            f"{said} are short positions, which gain in a default. Tranches, shares and "
            "concentration refer to the long exposure."
        )
        return
    if rule == "floor":
        numbers["exposure"] = owed
        yield f"{said} count as 0."
        return
    gross = np.bincount(obligor_of, owed)
    net = np.maximum(np.bincount(obligor_of, exposure), 0)
    # A single loan then has the net amount to the last bit, which keeps the losses on a lattice.
    shares = np.divide(owed, gross[obligor_of], out=np.zeros_like(owed), where=owed > 0)
    numbers["exposure"] = np.where((net < gross)[obligor_of], shares * net[obligor_of], owed)
    yield (
        f"{said} were netted within their obligors, down to 0. That lowers the other loans by "
        f"{(gross - net).sum():,.10g}."
    )


def settle_pds(numbers: dict[str, Floats], obligor_of: Ints, rule: str) -> Iterator[str]:
    """Give each obligor one pd, and say how. A single loading, which may follow it, goes too."""
    pd = numbers["pd"]
    differs = np.bincount(obligor_of, pd != pd[obligor_of], len(pd))[obligor_of] > 0
    if not differs.any():
        return
    if rule == "highest":
        highest = np.zeros(len(pd))
        np.maximum.at(highest, obligor_of, pd)
        candidates = np.flatnonzero(pd == highest[obligor_of])
        weights = np.zeros(len(pd))
        weights[candidates[np.unique(obligor_of[candidates], return_index=True)[1]]] = 1
    else:
        weights = np.abs(numbers["exposure"]) * numbers.get("lgd", 1.0)
        weights[np.bincount(obligor_of, weights)[obligor_of] == 0] = 1
    shares = weights / np.bincount(obligor_of, weights)[obligor_of]
    names = [name for name in ("pd", "loading") if name in numbers]
    for name in names:
        means = np.bincount(obligor_of, shares * numbers[name])[obligor_of]
        within = np.clip(means, np.fmin.reduce(numbers[name]), np.fmax.reduce(numbers[name]))
        numbers[name] = np.where(differs, within, numbers[name])
    count = len(np.unique(obligor_of[differs]))
    what = " and ".join(names)
    how = f"the {what} of their riskiest loan"
    if rule == "weighted":
        how = f"their loans' mean {what}, weighted by loss"
        if (numbers["exposure"][differs] >= 0).all():
            how += ", which keeps the expected loss"
    yield f"Obligors whose loans differ in pd ({count:,}) take {how}."


def share_loadings(loading: Floats, obligor_of: Ints) -> None:
    """A loan without a loading takes that of its obligor's other loans."""
    of_obligor = np.full(len(loading), np.nan)
    np.fmax.at(of_obligor, obligor_of, loading)
    np.copyto(loading, of_obligor[obligor_of], where=np.isnan(loading))
