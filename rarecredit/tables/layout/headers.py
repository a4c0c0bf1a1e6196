"""Match a file's headers to our column names."""

import re
import unicodedata
from collections.abc import Mapping, Set
from functools import lru_cache

from rarecredit.errors import Fault, InputError
from rarecredit.tables.faults import Parts, column_key, listed, nearest, shown
from rarecredit.tables.numbers.notation import CURRENCY

_UNIT = re.compile(
    rf"(?:[ _]in)?(?:[ _]?(?:\([^()]*\)|\[[^\[\]]*\]|[%‰])|[ _](?:pct|percent|bps?|{CURRENCY}))$",
    re.IGNORECASE,
)
_STATED_UNITS = {
    unit: re.compile(rf"{sign}(?<![a-z])(?:{words})(?![a-z])")
    for unit, sign, words in (
        ("percent", "%|", "pct|(?:per[ _]?|pour[ _]?|pro)[cz]ent(?:age)?"),
        ("per_mille", "‰|", "(?:per[ _]?|pro)mille?"),
        ("basis_points", "", "bps?|basis[ _-]?(?:points?|pts?|punkten?)"),
    )
}
# The floor in "PD (floor 3 bp)" is no unit. A closing sign is one, as in "PD 12 %" for 12 months.
_QUOTED_FIGURE = re.compile(r"(?<![\w.,])\d{1,3}(?:[.,]\d+)?(?: (?!\S+(?<![])])$))?(?:[%‰]|bps?)")
_IDENTIFIER = re.compile(
    r"(?:^|_)(?:id|no|nr|num|ref|reference|key|name|isin|cusip|identifier)$"
    r"|(?:number|nummer)$|^id_|^#$|_#$"
)
_BETWEEN_WORDS = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[A-Za-z])(?=\d)"
_HEADERS_LISTED = 40
_LONGEST_HEADER = 200
_KEYS_KEPT = 4096  # The search for the header asks several times about each cell of a row.


def folded(text: str) -> str:
    """Text without its letter case, letter width and extra spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.casefold().split())


def without_unit(header: str) -> str:
    """'PD' for 'PD (%)', and 'EAD' for 'EAD in EUR'."""
    return _UNIT.sub("", " ".join(header[:_LONGEST_HEADER].split()))


@lru_cache(maxsize=_KEYS_KEPT)
def header_key(header: str) -> str:
    """'lgd_sd' for 'LGD SD (%)'."""
    return re.sub(r"[ _.:-]+", "_", without_unit(folded(header))).strip("_")


def header_words(header: str) -> list[str]:
    """['loan', 'id'] for 'LoanID', and ['lgd', '2'] for 'LGD2 (%)'."""
    spaced = re.sub(_BETWEEN_WORDS, " ", header[:_LONGEST_HEADER])
    return header_key(spaced).split("_")


def is_identifier(header: str) -> bool:
    """Whether a header says that its column names the rows, as "Account No." does."""
    return _IDENTIFIER.search("_".join(header_words(header))) is not None


def stated_unit(header: str) -> str | None:
    """The unit that a header gives to a fraction."""
    text = _QUOTED_FIGURE.sub("", folded(header[:_LONGEST_HEADER]))
    return next((unit for unit, pattern in _STATED_UNITS.items() if pattern.search(text)), None)


def candidates(
    headers: list[str], aliases: Mapping[str, tuple[str, ...]], mapped: Mapping[str, str | None]
) -> dict[str, list[int]]:
    """For each of our names, the columns that could be it. `mapped` overrides the aliases."""
    found: dict[str, list[int]] = {}
    for ours, theirs in mapped.items():
        if theirs:
            plain = map(folded, headers)
            exact = [index for index, header in enumerate(headers) if header == theirs]
            found[ours] = exact or [i for i, header in enumerate(plain) if header == folded(theirs)]
    taken = {index for indices in found.values() for index in indices}
    of_key: dict[str, list[int]] = {}
    for index, header in enumerate(headers):
        of_key.setdefault(header_key(header), []).append(index)
    for ours, names in aliases.items():
        if ours not in mapped and (ours in of_key or not of_key.keys().isdisjoint(names)):
            named = sorted(index for key in {ours, *names} for index in of_key.get(key, ()))
            # Any column may serve as the id besides its other job.
            found[ours] = [index for index in named if index not in taken or ours == "id"]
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
        raise InputError.of(problem.code, f"{name}: ", *problem.parts)
    for ours, indices in found.items():
        if len(indices) > 1:
            rivals = [headers[index] for index in indices]
            remedy: Parts = ("Rename or remove one",)
            if len(set(rivals)) > 1:
                remedy = ("Choose one with ", column_key(ours))
            said = f"{name}: the columns {listed(rivals)} could each be {ours}. "
            raise InputError.of("ambiguous_column", said, *remedy, ".")
    return {ours: indices[0] for ours, indices in found.items()}


def unknown_mapping(headers: list[str], mapped: Mapping[str, str | None]) -> Fault | None:
    """What to say if `columns` names a header that is not there."""
    plain = {folded(header) for header in headers}
    for ours, theirs in mapped.items():
        if theirs and folded(theirs) not in plain:
            said = f"has no column {shown(theirs)}, which "
            hint = nearest(theirs, headers)
            return Fault("missing_column", (said, column_key(ours, theirs), f" names. {hint}"))
    return None


def missing_column(headers: list[str], ours: str, telling: Set[str] = frozenset()) -> Fault:
    """What to say if a column is needed and not there. Headers with a `telling` word come first."""
    named = sorted(filter(None, headers), key=lambda each: telling.isdisjoint(header_words(each)))
    said = f"has no {ours} column among {listed(named, _HEADERS_LISTED) or 'its rows'}. "
    return Fault(
        "missing_column", (said, "Add a header, or name the column with ", column_key(ours), ".")
    )
