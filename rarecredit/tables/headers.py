"""Match a file's headers to our column names."""

import re
import unicodedata
from collections.abc import Mapping

from rarecredit.errors import InputError, suggest
from rarecredit.tables.faults import entry, listed, shown
from rarecredit.tables.notation import CURRENCY

_UNIT = re.compile(
    rf"(?:[ _]in)?(?:[ _]?(?:\([^()]*\)|\[[^\[\]]*\]|%)|[ _](?:pct|percent|bps?|{CURRENCY}))$",
    re.IGNORECASE,
)
_NAMES_A_FACTOR = re.compile(
    r"(?:loading|weight)[_ ]\w+", re.IGNORECASE
)  # loading_usd has no unit.
_LONGEST_HEADER = 200


def folded(text: str) -> str:
    """Text without its letter case, letter width and extra spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.casefold().split())


def without_unit(header: str) -> str:
    """'PD' for 'PD (%)', and 'EAD' for 'EAD in EUR'."""
    if _NAMES_A_FACTOR.fullmatch(header):
        return header
    return _UNIT.sub("", " ".join(header[:_LONGEST_HEADER].split()))


def header_key(header: str) -> str:
    """'lgd_sd' for 'LGD SD (%)'."""
    return re.sub(r"[ _.:-]+", "_", without_unit(folded(header))).strip("_")


def stated_unit(header: str) -> str | None:
    """The unit that a header gives to a fraction."""
    if _NAMES_A_FACTOR.fullmatch(header):
        return None
    words = set(re.findall(r"%|[a-z]+", folded(header)))
    if words & {"%", "pct", "percent", "percentage"}:
        return "percent"
    return "basis_points" if words & {"bp", "bps", "basis"} else None


def candidates(
    headers: list[str], aliases: Mapping[str, tuple[str, ...]], mapped: Mapping[str, str | None]
) -> dict[str, list[int]]:
    """For each of our names, the columns that could be it. `mapped` overrides the aliases."""
    found: dict[str, list[int]] = {}
    plain = [folded(header) for header in headers]
    for ours, theirs in mapped.items():
        if theirs:
            exact = [index for index, header in enumerate(headers) if header == theirs]
            found[ours] = exact or [i for i, header in enumerate(plain) if header == folded(theirs)]
    taken = {index for indices in found.values() for index in indices}
    keys = [header_key(header) for header in headers]
    for ours, names in aliases.items():
        if ours not in mapped:
            # Any column may serve as the id besides its other job.
            free = [i for i in range(len(keys)) if i not in taken or ours == "id"]
            found[ours] = [index for index in free if keys[index] in (ours, *names)]
    return {ours: indices for ours, indices in found.items() if indices}


def match_columns(
    name: str,
    headers: list[str],
    aliases: Mapping[str, tuple[str, ...]],
    mapped: Mapping[str, str | None],
) -> dict[str, int]:
    """The column for each of our names that the file has. Two for one name are refused."""
    found = candidates(headers, aliases, mapped)
    if problem := unknown_mapping(headers, mapped):
        raise InputError(f"{name}: {problem}")
    for ours, indices in found.items():
        if len(indices) > 1:
            rivals = [headers[index] for index in indices]
            remedy = "Rename or remove one"
            if len(set(rivals)) > 1:
                remedy = f"Choose one with {entry('columns', ours, 'NAME')}"
            raise InputError(
                f"{name}: the columns {listed(rivals)} could each be {ours}. {remedy}."
            )
    return {ours: indices[0] for ours, indices in found.items()}


def unknown_mapping(headers: list[str], mapped: Mapping[str, str | None]) -> str | None:
    """What to say if `columns` names a header that is not there."""
    plain = {folded(header) for header in headers}
    for ours, theirs in mapped.items():
        if theirs and folded(theirs) not in plain:
            hint = suggest(theirs, [shown(header)[1:-1] for header in headers if header])
            return f"has no column {shown(theirs)}, which `columns` gives for {ours}. {hint}"
    return None


def missing_column(headers: list[str], ours: str) -> str:
    """What to say if a column that is needed is not there."""
    return (
        f"has no {ours} column among {listed(filter(None, headers)) or 'its rows'}. "
        f"Add a header, or name the column with {entry('columns', ours, 'NAME')}."
    )
