"""Exact values to compare estimates with, where they are cheap."""

from weakref import WeakKeyDictionary

from rarecredit.measures.records import Measure, Request
from rarecredit.methods.exact.layout import Layout, choose_layout
from rarecredit.methods.exact.method import exact_outcome
from rarecredit.models.base import Model

_CHEAP_WORK = 3e9  # a few seconds at most

Values = dict[tuple[Measure, float], float]
_known: WeakKeyDictionary[Model, dict[Request, Values]] = WeakKeyDictionary()


def cheap_layout(model: Model, request: Request) -> Layout | None:
    if model.book.random_lgd:
        return None
    layout = choose_layout(model, request)
    return layout if isinstance(layout, Layout) and layout.work <= _CHEAP_WORK else None


def exact_values(model: Model, request: Request) -> Values:
    """By measure and threshold or level; empty if they would be dear. Cells share the work."""
    plain = Request(request.thresholds, request.levels)
    known = _known.setdefault(model, {})
    if plain not in known:
        layout = cheap_layout(model, plain)
        rows = (
            exact_outcome(model, plain, layout).estimates if layout and not layout.bracket else []
        )
        known[plain] = {(row.measure, row.at): row.reference for row in rows}
    return known[plain]
