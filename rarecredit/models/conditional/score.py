"""The conditional pd of a threshold model, which is a link applied to a score."""

from typing import NamedTuple, TypeVar

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.jit import inlined

_Values = TypeVar("_Values", float, Floats)


def score_of(offset: _Values, slope: _Values, scale: _Values | float, common: _Values) -> _Values:
    """An obligor defaults when its idiosyncratic risk, whose cdf is the link, is below this."""
    return offset * scale - slope * common


score = inlined(score_of)  # the same, inside kernels


class Classes(NamedTuple):
    """Interchangeable obligors, gathered into classes of rising mean loss.

    Class j holds `members[starts[j]:starts[j + 1]]`, and `count[j]` obligors in all. Classes of
    one `kind` have the same severity.
    """

    offset: Floats
    slope: Floats
    group: Ints
    loss: Floats
    kind: Ints
    count: Floats  # type: ignore[assignment]
    starts: Ints
    members: Ints

    @property
    def first(self) -> Ints:
        """One obligor of each class."""
        return self.members[self.starts[:-1]]
