"""The reasons why an estimate should not be trusted. docs/warnings.md explains each code."""

from dataclasses import dataclass, field

_WORDING = {
    "no_hit": "no hit: no replication reached the threshold",
    "no_loss_beyond_var": "no hit: no sampled loss exceeds VaR; raise replications",
    "extinction": "no hit: every path died in every run; raise effort, or use times: adaptive",
    "no_miss": "no miss: every replication reached the threshold",
    "few_replications": "too few replications for an error bar; raise replications",
    "few_effective_samples": "too few effective samples (about {count:.0f}); raise replications",
    "above_one": "sampling error has carried the estimate above 1",
    "underflow": "the probability is below {smallest:g}, too small to report",
    "far_from_reference": (
        "far from the reference (|t| = {t_value:.3g}); the error bar is not to be trusted"
    ),
    "off_reference": (
        "far from the reference (yet no sampling error); the error bar is not to be trusted"
    ),
    "below_sure_bound": (
        "too low: surely at least {bound:.6g}, so the sample misses rare large loans; use auto"
    ),
    "above_sure_bound": "too high: it is surely at most {bound:.6g}; use auto",
    "var_below_sample": "the sample lies above VaR, so VaR and ES cannot be told; use auto",
    "var_at_jump": (
        "the quantile jumps at this level, so VaR is anywhere from {low:.6g} to {high:.6g}; "
        "rely on ES"
    ),
    "var_split_erratic": (
        "VaR contributions change with the width of the window about VaR; rely on ES contributions"
    ),
    "var_without_derivative": "VaR moves in jumps here, so it has no derivative; rely on ES",
    "elasticity_of_zero": "the figure is 0, so it has no elasticity",
    "split_inconsistent": (
        "the contributions fail a check that must hold, so do not rely on them; try another method"
    ),
    "precision_not_reached": (
        "precision not reached within {cap:,.0f} replications; raise max_replications"
    ),
    "inversion_unresolved": (
        "precision not reached: the loss is too lumpy or too rare for the work that inversion may "
        "spend; the error bar says what is left"
    ),
    "too_rare": (
        "too rare to resolve within the work allowed, but surely below {bound:.2g}; "
        "raise work_limit, or lower the threshold"
    ),
    "wide_bracket": "the bracket is wide; raise the option points, or use auto",
    "approximation": "an approximation: the limit of infinitely many small loans",
    "several_modes": "a large loss has several modes, and one shift misses some; use auto",
    "too_many_modes": "the loss has too many modes to cover; the estimate may be too low",
    "factors_not_steered": "the loss needs factor values that tilting rarely draws; use auto",
    "idiosyncratic_not_steered": (
        "idiosyncratic risk drives this loss, which the method does not steer; use auto"
    ),
}
_SHORTFALLS = {"precision_not_reached", "inversion_unresolved"}
# For a shortfall that quotes the relative error that was `reached`.
_AT_WORK_LIMIT = (
    "precision not reached within the work limit, where the relative error is {reached:.2g}; "
    "raise work_limit"
)
# For one that concerns only the contributions whose relative error is `beyond` some bound.
_OF_ROUGH_SHARES = (
    "precision not reached within the work limit, where some contributions have a relative error "
    "above {beyond:g}; raise work_limit"
)


@dataclass(frozen=True)
class Caveat:
    """A warning on one estimate. `figures` are the numbers that its wording quotes."""

    code: str
    figures: dict[str, float] = field(default_factory=dict)

    @property
    def is_shortfall(self) -> bool:
        """Whether it says only that a valid error bar is wider than was asked."""
        return self.code in _SHORTFALLS

    def __str__(self) -> str:
        if "beyond" in self.figures:
            return _OF_ROUGH_SHARES.format_map(self.figures)
        wording = _AT_WORK_LIMIT if "reached" in self.figures else _WORDING[self.code]
        return wording.format_map(self.figures)


def without_shortfalls(caveats: tuple[Caveat, ...]) -> tuple[Caveat, ...]:
    return tuple(caveat for caveat in caveats if not caveat.is_shortfall)
