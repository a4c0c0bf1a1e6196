"""How defaults depend on each other. To add a model, list its spec here."""

from rarecredit.models.archimedean import Clayton, Gumbel
from rarecredit.models.base import ModelSpec
from rarecredit.models.creditrisk_plus import CreditRiskPlus
from rarecredit.models.factor import Gaussian, StudentT
from rarecredit.models.independent import Independent
from rarecredit.models.mixtures import Beta, LogitNormal, ProbitNormal

_SPECS: tuple[type[ModelSpec], ...] = (
    Independent,
    Gaussian,
    StudentT,
    Clayton,
    Gumbel,
    Beta,
    ProbitNormal,
    LogitNormal,
    CreditRiskPlus,
)
MODELS: dict[str, type[ModelSpec]] = {spec.model_fields["kind"].default: spec for spec in _SPECS}
