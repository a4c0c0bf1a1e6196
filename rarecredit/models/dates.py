"""A model with a horizon, over another timeline of the same loans."""

from rarecredit.models.base import Model
from rarecredit.models.horizon import TimedSpec
from rarecredit.models.stress import stressed
from rarecredit.models.valuation.timeline import Timeline


def over(model: Model, timeline: Timeline, *, defaults_only: bool) -> Model:
    """A scenario's factors stay as it put them."""
    spec = model.spec
    assert isinstance(spec, TimedSpec)
    other = (spec.of_defaults() if defaults_only else spec).bind_over(model.portfolio, timeline)
    states = model.factor_states
    return stressed(other, states) if states and len(other.book) else other
