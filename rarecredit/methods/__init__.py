"""The estimators. To add one, list its class here."""

from rarecredit.engine.contract import Method
from rarecredit.methods.asymptotic import Asymptotic
from rarecredit.methods.auto import Auto
from rarecredit.methods.crude import Crude
from rarecredit.methods.exact.method import Exact
from rarecredit.methods.factors.conditional import Conditional
from rarecredit.methods.factors.cross_entropy.method import CrossEntropy
from rarecredit.methods.factors.mixture import Mixture
from rarecredit.methods.factors.shifts import FactorShift, TwoStep
from rarecredit.methods.guided import formulas, guides
from rarecredit.methods.inversion.method import Inversion
from rarecredit.methods.splitting.method import Splitting
from rarecredit.methods.tilting import Tilting

_CLASSES: tuple[type[Method], ...] = (
    Auto,
    Exact,
    Inversion,
    Crude,
    formulas.Fixed,
    formulas.FixedClosed,
    formulas.OneTerm,
    formulas.TwoTerm,
    formulas.Basic,
    guides.MeanGuide,
    guides.VarianceGuide,
    guides.HybridGuide,
    guides.NormalGuide,
    guides.PoissonGuide,
    guides.SaddlepointGuide,
    guides.LatticeGuide,
    guides.AdaptiveGuide,
    Tilting,
    FactorShift,
    TwoStep,
    CrossEntropy,
    Mixture,
    Conditional,
    Splitting,
    Asymptotic,
)
METHODS: dict[str, type[Method]] = {method.name: method for method in _CLASSES}
