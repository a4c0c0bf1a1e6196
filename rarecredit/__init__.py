"""Rare, large losses of credit portfolios.

Each name is imported at its first use, so that the command's help appears without a wait.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rarecredit.errors import InputError
from rarecredit.version import __version__

__all__ = [
    "InputError",
    "MethodCheck",
    "Obligors",
    "Portfolio",
    "Results",
    "ScenarioMethod",
    "TailMethod",
    "__version__",
    "check_method",
    "estimate",
    "fit",
    "load_results",
    "optimise",
    "optimize",
    "read_portfolio",
    "risk",
    "run",
    "split",
]

_HOMES = {
    "MethodCheck": "plugins.check",
    "Obligors": "plugins.obligors",
    "Portfolio": "portfolio.portfolio",
    "Results": "results.loading",
    "ScenarioMethod": "plugins.interface",
    "TailMethod": "plugins.interface",
    "check_method": "plugins.check",
    "estimate": "api",
    "fit": "calibration",
    "load_results": "results.loading",
    "optimise": "workflows.optimise",
    "optimize": "workflows.optimise",
    "read_portfolio": "config.loans",
    "risk": "workflows.risk",
    "run": "api",
    "split": "methods.splitting.functions",
}

if TYPE_CHECKING:
    from rarecredit.api import estimate, run
    from rarecredit.calibration import fit
    from rarecredit.config.loans import read_portfolio
    from rarecredit.methods.splitting.functions import split
    from rarecredit.plugins.check import MethodCheck, check_method
    from rarecredit.plugins.interface import ScenarioMethod, TailMethod
    from rarecredit.plugins.obligors import Obligors
    from rarecredit.portfolio.portfolio import Portfolio
    from rarecredit.results.loading import Results, load_results
    from rarecredit.workflows.optimise import optimise, optimize
    from rarecredit.workflows.risk import risk
else:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'rarecredit' has no attribute '{name}'")
        return getattr(import_module(f"rarecredit.{_HOMES[name]}"), name)

    def __dir__():
        return list(__all__)
