"""What a rating's label tells: its grade and notch, its rank, or that it is no grade at all."""

import re
from collections.abc import Iterable

from rarecredit.tables.labels import label_key

_DEFAULT = {"d", "def", "default", "defaulted", "sd/d", "d/sd"}
_PARTIAL_DEFAULT = {"sd", "rd"}  # S&P's selective default, and Fitch's restricted one.
_WITHDRAWN = {"nr", "wr", "wd", "withdrawn", "notrated", "unrated", "withdrawnrating"}
_ASIDE = re.compile(r"[(\[].*|[\s_.*†%]")  # Footnotes and units.
# A sign as S&P and Fitch write it, a digit as Moody's does, or a word as DBRS does.
_NOTCH = re.compile(r"(\w+?) ?[-+\u2212\u2013]|([ABC]a{0,2})[123]|(\w+) ?\((?:high|low)\)", re.I)
# One row for all grades from this one down, as in CCC/C, Ca-C and "CCC or below".
_JOINT = re.compile(
    r"(CCC?|Caa?)(?: ?(?:[/_\u2013-]|to) ?C{1,2}a?(?:[/-]C)?| (?:and|or|&) (?:below|lower))", re.I
)
_RANKS = {
    grade: rank
    for scale in ("aaa aa a bbb bb b ccc cc c", "aaa aa a baa ba b caa ca c")
    for rank, grade in enumerate(scale.split())
}
_CCC = _RANKS["ccc"]


def _bare(label: str) -> str:
    return _ASIDE.sub("", label_key(label))


def is_default(label: str, grades: Iterable[str] = ()) -> bool:
    """D is no default on a scale that has it among its `grades`."""
    return _bare(label) in _DEFAULT and label_key(label) not in map(label_key, grades)


def is_partial_default(label: str) -> bool:
    return _bare(label) in _PARTIAL_DEFAULT


def means_default(rating: str, scale: list[str]) -> bool:
    """For a rating that the scale lacks. After A, B and C, a D may be just one more grade."""
    if _bare(rating) == "d":
        return any(len(grade_of(label)) > 1 and rank_of(label) is not None for label in scale)
    return is_default(rating) or is_partial_default(rating)


def is_withdrawn(label: str) -> bool:
    return _bare(label) in _WITHDRAWN


def grade_of(rating: str) -> str:
    """BBB for BBB+, Baa for Baa1, and CCC for CCC/C."""
    match = _JOINT.fullmatch(rating) or _NOTCH.fullmatch(rating)
    return next(filter(None, match.groups())) if match else rating


def rank_of(rating: str) -> tuple[int, int] | None:
    """An agency's rating's place from the best: that of its grade, and its notch from 1 to 3."""
    if (grade := _RANKS.get(grade_of(rating).lower())) is None:
        return None
    if not _NOTCH.fullmatch(rating):
        return grade, 2
    mark = rating.lower().rstrip(")")[-1]
    return grade, int(mark) if mark.isdigit() else 1 if mark in "+h" else 3


def _lowest_down_to(rating: str, rows: Iterable[str]) -> str | None:
    """Of the rows from CCC down, the lowest that is not of a lower grade than the rating."""
    own = rank_of(rating)
    ranks = {row: rank for row in rows if (rank := rank_of(row)) and own}
    within = [row for row, (grade, _) in ranks.items() if own and _CCC <= grade <= own[0]]
    return max(within, key=ranks.__getitem__, default=None)


def without_notch(rating: str, scale: Iterable[str]) -> str:
    """BBB for BBB+. A grade from CCC down that has no row takes the lowest row above it."""
    grade = grade_of(rating)
    rows = list(scale)
    if label_key(grade) in map(label_key, rows):
        return grade
    return _lowest_down_to(grade, rows) or grade


def find_rating(rating: str, scale: Iterable[str]) -> str | None:
    """The scale's own spelling of a rating. CCC and CCC/C stand for each other."""
    spelt = {label_key(label): label for label in scale}
    if label_key(rating) in spelt or _NOTCH.fullmatch(rating):
        return spelt.get(label_key(rating))
    joint = _lowest_down_to(rating, filter(_JOINT.fullmatch, spelt.values()))
    return joint or spelt.get(label_key(grade_of(rating)))
