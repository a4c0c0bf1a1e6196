"""How defaults depend on each other. To add a model, list its spec here."""

from rarecredit.models.base import ModelSpec
from rarecredit.models.kinds.archimedean import Clayton, Gumbel
from rarecredit.models.kinds.creditrisk_plus import CreditRiskPlus
from rarecredit.models.kinds.independent import Independent
from rarecredit.models.kinds.mixtures import Beta, LogitNormal, ProbitNormal
from rarecredit.models.kinds.normal_assets import Gaussian, StudentT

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
