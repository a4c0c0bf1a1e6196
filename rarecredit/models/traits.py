"""What a model can offer, and a method can need. `Model.has` tells whether one holds."""

from enum import Enum


class Trait(Enum):
    """The value completes the sentence "The method needs ..."."""

    TILT = "a loss that can be drawn under an exponential tilt"
    TRANSFORM = "a loss whose Laplace transform is known"
    RECURSION = "a loss whose law follows from a recursion"
    THRESHOLDS = "obligors that default when their own risk falls below a threshold"
    GAMMA_SECTORS = "Poisson defaults under gamma sectors"
    KNOWN_AMOUNTS = (
        "a known loss for each default, so it cannot honour a random LGD (lgd_sd); auto can"
    )
    DEFAULTS_ONLY = (
        "a loss that comes from defaults alone, with no change of rating and no short position; "
        "use auto"
    )
    UNLINKED_LGD = "an LGD that does not follow the factors, as it does under lgd_link; use auto"
    INDEPENDENCE = "independent obligors"
    NORMAL_FACTORS = "a common factor, and the model has none at zero correlation"
    NORMAL_ASSETS = "asset values that are sums of normal factors"
    ONE_STRESS = "pds that can all rise with a single factor"


class UnfitError(Exception):
    """A method cannot answer a request. The message says why."""

    @classmethod
    def lacking(cls, trait: Trait) -> "UnfitError":
        return cls(f"it needs {trait.value}")


_PLAIN_LOSSES = {Trait.KNOWN_AMOUNTS, Trait.DEFAULTS_ONLY, Trait.UNLINKED_LGD}
DEFAULT_TRAITS = frozenset({Trait.RECURSION, *_PLAIN_LOSSES})
FACTOR_TRAITS = DEFAULT_TRAITS | {Trait.THRESHOLDS, Trait.NORMAL_FACTORS}
