"""From default history to model parameters."""

from rarecredit.calibration.fitting import Fit, fit
from rarecredit.calibration.history import History, RateHistory
from rarecredit.calibration.sectors import SectorFit

__all__ = ["Fit", "History", "RateHistory", "SectorFit", "fit"]
