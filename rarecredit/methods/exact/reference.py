"""Exact values to compare estimates with, where they are cheap."""

from weakref import WeakKeyDictionary

from rarecredit.engine.contract import UnfitError
from rarecredit.measures.records import Quantity, Request
from rarecredit.methods.exact.layout import Layout, choose_layout
from rarecredit.methods.exact.method import exact_outcome
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait

_CHEAP_WORK = 3e9  # a few seconds at most

Values = dict[Quantity, float]
_known: WeakKeyDictionary[Model, dict[Request, Values]] = WeakKeyDictionary()


def cheap_layout(model: Model, request: Request) -> Layout | None:
    if not model.has(Trait.RECURSION):
        return None
    try:
        layout = choose_layout(model, request)
    except UnfitError:
        return None
    return layout if layout.work <= _CHEAP_WORK else None


def exact_values(model: Model, request: Request) -> Values:
    """Empty if they would be dear. Cells share the work."""
    plain = Request(request.thresholds, request.levels, tranches=request.tranches)
    known = _known.setdefault(model, {})
    if plain not in known:
        layout = cheap_layout(model, plain)
        rows = (
            exact_outcome(model, plain, layout).estimates if layout and not layout.bracket else []
        )
        known[plain] = {row.quantity: row.reference for row in rows}
    return known[plain]
